"""What can go wrong within groups."""

from collections.abc import Iterator

import numpy as np

from jaxgof._check.diagnostics.evidence import Diagnostic, Evidence
from jaxgof._check.diagnostics.pattern import notable
from jaxgof._check.diagnostics.serial import HARMLESS_INFLATION, SERIAL_ALARMS, sorted_by_response
from jaxgof._check.inputs.data import MIN_ROWS, Grouping
from jaxgof._check.numerics.ranks import normal_scores, standardised
from jaxgof._core.inference.refit import Null, Refit
from jaxgof._core.runtime.tracing import Values
from jaxgof._core.wording import option

# The refits that show what correlation the fit alone gives hold so many rows together.
_ROWS_OF_REFITS = 4000
# In smaller groups unequal variances often go unseen; in larger ones a scale each hides little.
_SMALL_GROUP, _LARGE_GROUP = 8, 15


def dependence_within(evidence: Evidence, groups: Grouping) -> Iterator[Diagnostic]:
    """Unlike `along_the_rows`, it allows for the strong correlation that a group's terms induce."""
    rows = np.flatnonzero(evidence.kept)
    rows = rows[np.argsort(groups.codes[rows], kind="stable")]
    alike = np.diff(groups.codes[rows]) == 0
    if alike.sum() < MIN_ROWS or sorted_by_response(evidence, rows, alike):
        return

    def correlation(residuals: np.ndarray) -> float:
        scores = standardised(normal_scores(residuals[rows]))
        return float(np.mean((scores[1:] * scores[:-1])[alike]))

    hypothesis = evidence.plan.hypothesis
    null = Null(hypothesis.tables, evidence.chosen.model, hypothesis.standardiser, evidence.fit)
    refits = Refit(_as_they_are).many(null, 1 + _ROWS_OF_REFITS // len(rows), 0)
    found, expected = correlation(evidence.residuals), np.mean(list(map(correlation, refits)))
    harmless = (HARMLESS_INFLATION / 2) ** (1 / 3)
    if found - expected > max(notable(SERIAL_ALARMS, alike.sum()), harmless):
        message = (
            "within a group the errors look serially dependent (successive rows correlate by "
            f"{found:.2f}, where the fit alone would give {expected:.2f})"
        )
        yield Diagnostic("dependence", message, f"add {option('dependent', True)}", True)


def _as_they_are(_null: Null, residuals: Values) -> Values:
    return residuals


def pairs(evidence: Evidence, groups: Grouping) -> Iterator[Diagnostic]:
    paired_rows = 2 * np.sum(np.bincount(groups.codes) == 2)
    if paired_rows > evidence.kept.sum() / 2:
        message = "the two residuals of a pair mirror each other, so pairs cannot show skew"
        remedy = "read the verdict as one on the differences within pairs"
        yield Diagnostic("pairs", message, remedy)


def on_their_scales(evidence: Evidence, groups: Grouping) -> Iterator[Diagnostic]:
    size = np.median(np.bincount(groups.codes)[groups.codes])
    if evidence.chosen.group_scales:
        hidden = "much" if size < _LARGE_GROUP else "a little"
        message = (
            f"the groups differ in spread, so each has its own scale; in groups of {size:.0f} that "
            f"hides {hidden} of any heavy tails or outliers"
        )
        remedy = f"if the groups should be alike, use {option('scale', 'constant')}"
        yield Diagnostic("group_scales", message, remedy)
    elif evidence.rejected and evidence.description.like_mixed_scales and size < _SMALL_GROUP:
        message = (
            f"in groups of {size:.0f}, heavy tails can hardly be told from unequal variances "
            "of the groups"
        )
        yield Diagnostic("tails_or_variances", message, "only larger groups can tell which it is")

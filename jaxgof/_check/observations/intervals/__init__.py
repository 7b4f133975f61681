"""Responses that are censored or rounded, and so known only to lie in intervals."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from jaxgof._check.description import Description
from jaxgof._check.diagnostics.diagnostic import Diagnostic
from jaxgof._check.display.records import Mark, Panels, Summary
from jaxgof._check.display.result_report import row_count
from jaxgof._check.findings import Findings
from jaxgof._check.fitting import Fitted
from jaxgof._check.inputs.data import Data
from jaxgof._check.inputs.intervals import censored_counts
from jaxgof._check.numerics.ranks import neighbour_correlation
from jaxgof._check.problem import Observation, Problem, Rows
from jaxgof._check.refusals import refuse
from jaxgof._core.inference.plan import Plan
from jaxgof._core.inference.refit import Null
from jaxgof._core.law.sketch import sketch

from .coarsening import coarsened
from .diagnostics import little_information
from .imputation import impute, impute_each
from .observed import describe_intervals, ends_on_the_law, unseen_shares
from .panels import as_observed

# Rows are taken to be sorted by whether they are censored, if neighbours correlate so much in that.
_SORTED = 0.8
_WORTH_SAYING = 0.005  # a share of the law that the data could not see


@dataclass(frozen=True, eq=False)
class Censored(Observation):
    bounds: np.ndarray  # (n, 2)
    # A regression's pooled scores have a long lower tail: without this, 7.5% of true laws fail.
    left_in_the_tail = 0.55

    def on_rows(self, rows: np.ndarray, data: Data) -> Self:
        bounds = coarsened(self.bounds[rows], data.y[None], np.random.default_rng(0))
        return replace(self, bounds=bounds[0])

    def exact_rows(self, n: int) -> np.ndarray:
        return np.equal(*self.bounds.T)

    def ends(self, data: Data) -> np.ndarray:
        return self.bounds.T

    def fit(self, problem: Problem, plan: Plan) -> Fitted:
        if plan.hypothesis.edge:
            refuse({"intervals", "edge"})
        return impute(problem, self.bounds, plan)

    def imputed(
        self, fitted: Fitted, null: Null, y: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        bounds = coarsened(self.bounds, fitted.chosen.units.restored(y), rng)
        return impute_each(fitted, bounds, rng)

    def described(self, found: Findings, usual: Description) -> Description:
        law, ends = sketch(found.hypothesis.law), self._ends(found)
        return describe_intervals(usual, law, ends, found.kept, found.mean_leverage)

    def hides_the_order(self, found: Findings) -> bool:
        return is_sorted_by_censoring(self.bounds)

    def diagnostics(self, found: Findings) -> Iterator[Diagnostic]:
        yield from little_information(found, self._ends(found)[:, found.kept])

    def rows(self, found: Findings, usual: Rows) -> Rows:
        return usual._replace(residuals=found.description.residuals)

    def record(self, found: Findings) -> dict[str, Any]:
        below, above = unseen_shares(
            sketch(found.plan.hypothesis.law), self._ends(found)[:, found.kept]
        )
        unseen = {"below": below, "above": above}
        return {"censored": censored_counts(self.bounds) | {"unseen": unseen}}

    def aic(self, found: Findings, shapes: int) -> float:
        """By the likelihood of the intervals, at each law's own fit."""
        law, (lower, upper) = sketch(found.plan.hypothesis.law), self._ends(found)
        exact, scale = lower == upper, found.chosen.units.unit * found.fit.scale
        likelihood = np.sum(law.logpdf(lower[exact]) - np.log(scale[exact]))
        likelihood += np.sum(law.log_mass(lower[~exact], upper[~exact]))
        parameters = (found.chosen.mean.degrees_of_freedom or 1) + 1 + shapes
        return float(2 * (parameters - likelihood))

    def report_lines(self, found: Findings, summary: Summary) -> dict[str, str]:
        censored, parts = (
            summary.figures["censored"],
            [summary.lines.get("Rows") or row_count(summary.figures)],
        )
        names = {
            "left": "left-censored",
            "right": "right-censored",
            "interval": "known to an interval",
        }
        parts += [f"{censored[key]:,} {name}" for key, name in names.items() if censored[key]]
        for end, share in zip(("lowest", "highest"), censored["unseen"].values(), strict=True):
            if share >= _WORTH_SAYING:
                parts.append(f"the data could not see the {end} {share:.0%} of the law")
        return {"Rows": "; ".join(parts), "Departs most": ""}

    def panels(self, found: Findings, usual: Panels) -> Panels:
        at_most, at_least = np.isinf(self.bounds).T
        marks = Mark("censored: at most", "v", at_most), Mark("censored: at least", "^", at_least)
        marked = usual._replace(scatter=usual.scatter._replace(marks=marks))
        return as_observed(marked, sketch(found.hypothesis.law), self._ends(found)[:, found.kept])

    def _ends(self, found: Findings) -> np.ndarray:
        return ends_on_the_law(self.bounds, found.chosen.units, found.fit, found.hypothesis)


def is_sorted_by_censoring(bounds: np.ndarray) -> bool:
    return neighbour_correlation(np.isinf(bounds).any(axis=1).astype(float)) > _SORTED

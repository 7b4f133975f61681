"""A shape that changes with a covariate. The paper assumes errors that are independent of x."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from jaxgof._check.findings import Findings
from jaxgof._check.numerics.ranks import chi_squared_tail, contrasts, normal_scores
from jaxgof._check.refusals import to_take_a_likelihood
from jaxgof._core.law.sketch import sketch

from .diagnostic import Diagnostic

_FALSE_ALARMS = 0.004
_HARMLESS = 0.01  # a squared correlation, which a skewness that runs from -0.4 to 0.4 gives
_FEWEST_ROWS = 100  # in fewer, no such change could be seen
_FURTHEST = 2.8  # a normal score, past which a few rows would decide
_CONTRASTS = 2  # a trend and a bend


def changing_shape(found: Findings) -> Iterator[Diagnostic]:
    data, rows, problem = found.data, found.scanned_rows, found.problem
    is_plain = problem.structure.has_independent_errors and problem.observation.is_exact
    if "check" not in problem.features:
        return
    if not data.x_names or len(rows) < _FEWEST_ROWS or not is_plain or found.hypothesis.edge:
        return
    scores, best = _shape_scores(found, found.deviations[rows]), (1.0, "", "")
    for name, values, is_factor in zip(data.x_names, data.x[rows].T, data.factors, strict=True):
        if not np.ptp(values):
            continue
        columns = contrasts(values, is_factor, _CONTRASTS)
        for kind, explained in zip(
            ("skew", "tails"), np.sum((scores @ columns) ** 2, axis=1), strict=True
        ):
            if explained - columns.shape[1] > _HARMLESS * len(rows):
                best = min(best, (float(chi_squared_tail(explained, columns.shape[1])), name, kind))
    if best[0] * 2 * len(data.x_names) < _FALSE_ALARMS:
        message = (
            f"the shape of the errors changes with {best[1]}, in its {best[2]}, so no one law holds"
        )
        remedy = f"let the law's shape depend on {best[1]}, in a jaxgof.Likelihood"
        remedy += to_take_a_likelihood(problem.features)
        yield Diagnostic("changing_shape", message, remedy, True, _along=best[1])


def _shape_scores(found: Findings, deviations: np.ndarray) -> np.ndarray:
    """An odd and an even score of variance 1, which a shift or a stretch leaves alone."""
    law, n = sketch(found.hypothesis.residual_law), len(deviations)
    z = np.clip(normal_scores(deviations), -_FURTHEST, _FURTHEST)
    e = law.quantile(ndtr(z))
    score = np.interp(e, law.points, law.scores)
    known = np.column_stack([np.ones(n), score, e * score])
    known /= np.linalg.norm(known, axis=0)
    wanted = np.column_stack([z**3 - 3 * z, z**4 - 6 * z**2])
    left = wanted - known @ np.linalg.lstsq(known, wanted)[0]
    return (left / (left.std(axis=0) + 1e-12)).T

"""From a statistic to its p-value."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._law.shape_fit import REFIT_STEPS
from .._numerics.batches import replicate
from .._regression.kernel_smoothers import thinned
from .._regression.regression import Fit, Regression, freedom_used
from .limit_calibration import limit_test
from .plan import Plan
from .ranking import pool
from .refit import Outcome, Refit

# "auto" always refits up to this many rows.
MAX_AUTO_REFIT = 20_000
# The fit's own error blurs a kink, which makes the limit law conservative.
_SHARE_THAT_BLURS_A_KINK = 1e-4


class Calibrated(NamedTuple):
    method: str
    statistic: float
    pvalue: float
    null_distribution: np.ndarray | None


def choose_method(plan: Plan, regression: Regression, rows: int, dimension: int) -> str:
    if plan.calibration.method != "auto":
        return plan.calibration.method
    has_limit = plan.statistic.has_limit and regression.custom is None
    # Beside an end of the support, the score is too steep for the limit to be near.
    if rows <= MAX_AUTO_REFIT or not has_limit or plan.tables.forward.bounded:
        return "refit"
    share = freedom_used(regression)
    if plan.hypothesis.law.kinks and share > _SHARE_THAT_BLURS_A_KINK:
        return "refit"
    # The limit law ignores a term of the order of the degrees of freedom over root n.
    return "limit" if dimension * share * np.sqrt(rows) < 1 else "refit"


def calibrate(
    plan: Plan, method: str, regression: Regression, fit: Fit, observed: Outcome
) -> Calibrated:
    """`method` has been settled by `choose_method`."""
    calibration = plan.calibration
    if method == "limit":
        # No refits show how far out the fit can push a residual, so the law's spread stands in.
        if observed.overshoot > plan.hypothesis.law._table.spread:
            return Calibrated(method, np.inf, 0.0, None)
        return Calibrated(method, *limit_test(plan, observed.statistics), None)
    fit = fit.padded(regression.kept)
    if regression.standardiser.robust:  # each refit smooths sixteen times
        regression = replace(regression, smoother=thinned(regression.smoother))
    null = replicate(
        Refit((plan.statistic,)),
        (plan.tables, regression, fit),
        calibration.replications,
        calibration.seed,
        elements=len(fit.fitted),
        work=len(fit.fitted) * (1 if plan.tables.shape is None else REFIT_STEPS),
    )
    if np.isnan(null.statistics).any():
        culprit = "the smoother or the statistic" if plan.statistic.function else "the smoother"
        raise ValueError(f"{culprit} returned NaN on data drawn from the law")
    (values,) = pool((plan.statistic,), observed, null)
    return Calibrated(method, float(values[0]), float(np.mean(values >= values[0])), values[1:])

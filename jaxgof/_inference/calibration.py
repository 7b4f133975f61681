"""From a statistic to its p-value."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._numerics.batches import replicate
from .._numerics.rows import pad
from .._numerics.threads import alongside
from .._numerics.tracing import Values, to_host
from .._regression.kernel_smoothers import thinned
from .._regression.regression import Fit, Regression
from .._transform.scan import Tables
from .._transform.statistics import Statistic
from .limit_calibration import limit_test
from .plan import Plan
from .ranking import pool
from .refit import Outcome, Refit, compiled_measure

# "auto" always refits up to this many rows.
MAX_AUTO_REFIT = 20_000
# The fit's own error blurs a kink, which makes the limit law conservative.
_SHARE_THAT_BLURS_A_KINK = 1e-4


class Calibrated(NamedTuple):
    method: str
    statistic: float
    pvalue: float
    null_distribution: np.ndarray | None
    outside_support: bool  # whether any residual is


def choose_method(plan: Plan, rows: int, freedom: float, dimension: int, custom: bool) -> str:
    """`freedom` is the fit's mean leverage, which a `custom` smoother does not tell."""
    if plan.calibration.method != "auto":
        return plan.calibration.method
    has_limit = plan.statistic.has_limit and not custom
    # Beside an end of the support, the score is too steep for the limit to be near.
    if rows <= MAX_AUTO_REFIT or not has_limit or plan.tables.forward.bounded:
        return "refit"
    if plan.hypothesis.law.kinks and freedom > _SHARE_THAT_BLURS_A_KINK:
        return "refit"
    # The limit law ignores a term of the order of the degrees of freedom over root n.
    return "limit" if dimension * freedom * np.sqrt(rows) < 1 else "refit"


def calibrate(plan: Plan, method: str, regression: Regression, fit: Fit) -> Calibrated:
    """The statistic and its p-value, by `choose_method`'s method."""
    fit = fit.padded(regression.kept)
    with alongside(partial(observe, plan.statistic, plan.tables, fit, regression.kept)) as pending:
        null = _refits(plan, regression, fit) if method == "refit" else None
    observed = pending.result()
    outside = bool(observed.overshoot >= 0)

    if null is None:
        # No refits show how far out the fit can push a residual, so the law's spread stands in.
        if observed.overshoot > plan.hypothesis.law._table.spread:
            return Calibrated(method, np.inf, 0.0, None, outside)
        return Calibrated(method, *limit_test(plan, observed.statistics), None, outside)
    if np.isnan(null.statistics).any():
        culprit = "the smoother or the statistic" if plan.statistic.function else "the smoother"
        raise ValueError(f"{culprit} returned NaN on data drawn from the law")
    (values,) = pool((plan.statistic,), observed, null)
    pvalue = float(np.mean(values >= values[0]))
    return Calibrated(method, float(values[0]), pvalue, values[1:], outside)


def observe(statistic: Statistic, tables: Tables, fit: Fit, kept: Values | None) -> Outcome:
    """The statistic of the data. A family's residuals are at their best member already."""
    residuals = pad(fit.residuals, kept)
    observed = to_host(compiled_measure((statistic,), tables._replace(shape=None), residuals, kept))
    if np.isnan(observed.statistics).any():
        raise ValueError("the statistic returned NaN on the residuals")
    return observed


def _refits(plan: Plan, regression: Regression, fit: Fit) -> Outcome:
    if regression.standardiser.robust:  # each refit smooths sixteen times
        regression = replace(regression, smoother=thinned(regression.smoother))
    return replicate(
        Refit((plan.statistic,)),
        (plan.tables, regression, fit),
        plan.calibration.replications,
        plan.calibration.seed,
        elements=len(fit.fitted),
        work=len(fit.fitted) * (1 if plan.tables.shape is None else 2),
    )

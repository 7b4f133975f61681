"""From a statistic to its p-value."""

from typing import NamedTuple

import numpy as np

from .._law.law import table_of
from .._models import Chosen
from .._models.own import Own
from .._regression.standardising import Fit
from .._runtime.tracing import Values
from .._transform.scan import Tables
from .._transform.statistics import Statistic
from .limit_calibration import limit_test
from .plan import Plan
from .ranking import pool
from .refit import Measure, Null, Outcome, Refit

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


def choose_method(plan: Plan, chosen: Chosen, rows: int) -> str:
    if plan.calibration.method != "auto":
        return plan.calibration.method
    has_limit = plan.statistic.has_limit and not isinstance(chosen.model, Own)
    freedom, dimension = chosen.freedom, np.size(chosen.bandwidth)
    # Beside an end of the support, the score is too steep for the limit to be near.
    if rows <= MAX_AUTO_REFIT or not has_limit or plan.tables.forward.bounded:
        return "refit"
    if plan.hypothesis.law.kinks and freedom > _SHARE_THAT_BLURS_A_KINK:
        return "refit"
    # The limit law ignores a term of the order of the degrees of freedom over root n.
    return "limit" if dimension * freedom * np.sqrt(rows) < 1 else "refit"


def calibrate(plan: Plan, method: str, chosen: Chosen, fit: Fit) -> Calibrated:
    """The statistic and its p-value, by `choose_method`'s method."""
    observed = observe(plan.statistic, plan.tables, fit, chosen.model.kept)
    outside = bool(observed.overshoot >= 0)
    if method == "limit":
        # No refits show how far out the fit can push a residual, so the law's spread stands in.
        if observed.overshoot > table_of(plan.hypothesis.law).spread:
            return Calibrated(method, np.inf, 0.0, None, outside)
        return Calibrated(method, *limit_test(plan, observed.statistics), None, outside)
    null = Refit(Measure((plan.statistic,))).many(
        Null(plan.tables, chosen.model, plan.hypothesis.how, fit),
        plan.calibration.replications,
        plan.calibration.seed,
    )
    if np.isnan(null.statistics).any():
        culprit = "the smoother or the statistic" if plan.statistic.function else "the smoother"
        raise ValueError(f"{culprit} returned NaN on data drawn from the law")
    (values,) = pool((plan.statistic,), observed, null)
    pvalue = float(np.mean(values >= values[0]))
    return Calibrated(method, float(values[0]), pvalue, values[1:], outside)


def observe(statistic: Statistic, tables: Tables, fit: Fit, kept: Values | None) -> Outcome:
    """The statistic of the data. A family's residuals are at their best member already."""
    observed = Measure((statistic,))(tables._replace(shape=None), fit.residuals, kept)
    if np.isnan(observed.statistics).any():
        raise ValueError("the statistic returned NaN on the residuals")
    return observed

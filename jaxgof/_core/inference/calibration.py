"""From a statistic to its p-value."""

from typing import NamedTuple

import numpy as np

from jaxgof._core.law.law import table_of
from jaxgof._core.models import Model, mean_leverage
from jaxgof._core.models.own import Own
from jaxgof._core.transform.statistics import Statistic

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
    null_distribution: np.ndarray | None = None
    outside_support: bool = False  # whether any residual is
    inflation: float = 1.0  # the rows over the effective rows
    refits: Outcome | None = None  # the parts that `null_distribution` is made of


def choose_method(plan: Plan, model: Model, rows: int, dimension: int = 1) -> str:
    """What "auto" stands for: "limit" only where the limit law is known to be near."""
    if plan.calibration.method != "auto":
        return plan.calibration.method
    has_limit = plan.statistic.has_limit and not plan.hypothesis.edge and not isinstance(model, Own)
    if plan.hypothesis.known_location and plan.hypothesis.free_scale:
        return "refit"
    # Beside an end of the support, the score is too steep for the limit to be near.
    if rows <= MAX_AUTO_REFIT or not has_limit or plan.tables.forward.bounded:
        return "refit"
    leverage = mean_leverage(model)
    if plan.hypothesis.law.kinks and leverage > _SHARE_THAT_BLURS_A_KINK:
        return "refit"
    # The limit law ignores a term of the order of the degrees of freedom over root n.
    return "limit" if dimension * leverage * np.sqrt(rows) < 1 else "refit"


def calibrate(plan: Plan, method: str, null: Null) -> Calibrated:
    """The statistic and its p-value, by `choose_method`'s method."""
    measure = Measure((plan.statistic,))
    observed = observe(measure, null)
    if method == "refit":
        return ranked(plan.statistic, observed, simulate(measure, null, plan))
    if is_impossible(plan, observed):
        return Calibrated(method, np.inf, 0.0, outside_support=True)
    statistic, pvalue = limit_test(plan, observed.statistics)
    return Calibrated(method, statistic, pvalue, outside_support=bool(observed.overshoot >= 0))


def observe(measure: Measure, null: Null) -> Outcome:
    observed = measure.of_data(null)
    if np.isnan(observed.statistics).any():
        raise ValueError("the statistic returned NaN on the residuals")
    return observed


def simulate(measure: Measure, null: Null, plan: Plan) -> Outcome:
    refits = Refit(measure).many(null, plan.calibration.replications, plan.calibration.seed)
    if np.isnan(refits.statistics).any():
        culprit = "the smoother or the statistic" if plan.statistic.function else "the smoother"
        raise ValueError(f"{culprit} returned NaN on data drawn from the law")
    return refits


def ranked(statistic: Statistic, observed: Outcome, refits: Outcome) -> Calibrated:
    """The Monte Carlo p-value, (1 + the refits that reach the statistic) / (1 + refits)."""
    values = np.asarray(pool((statistic,), observed, refits)[0])
    pvalue = float(np.mean(values >= values[0]))
    outside = bool(observed.overshoot >= 0)
    return Calibrated("refit", float(values[0]), pvalue, values[1:], outside, refits=refits)


def is_impossible(plan: Plan, observed: Outcome) -> bool:
    """With no refits to show how far out a fit can push a residual, the law's spread stands in."""
    return bool(observed.overshoot > table_of(plan.hypothesis.law).spread)

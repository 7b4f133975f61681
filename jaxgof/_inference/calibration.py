"""From a statistic to its p-value."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jax import Array

from .._numerics.batches import replicate
from .._regression.regression import Fit, Regression
from .._transform.scan import Tables
from .._transform.statistics import Statistic
from .limit_calibration import limit_pvalues
from .plan import Plan
from .refit import Outcome, at_least_as_extreme, refit

# "auto" always refits up to this many rows.
MAX_AUTO_REFIT = 20_000
# The fit's own error blurs a kink, which makes the limit law conservative.
_SHARE_THAT_BLURS_A_KINK = 1e-4


class Calibrated(NamedTuple):
    method: str
    statistic: float
    pvalue: float
    null_distribution: np.ndarray | None


@dataclass(frozen=True)
class _Refit:
    statistic: Statistic

    def __call__(self, operands: tuple[Tables, Regression, Fit], key: Array) -> Outcome:
        return refit((self.statistic,), *operands, key)


def choose_method(plan: Plan, regression: Regression, x: np.ndarray) -> str:
    if plan.calibration.method != "auto":
        return plan.calibration.method
    rows, covariates = x.shape
    has_limit = plan.statistic.definition.transformed and regression.custom is None
    if rows <= MAX_AUTO_REFIT or not has_limit:
        return "refit"
    share = np.mean(np.asarray(regression.smoother.leverage))  # of the degrees of freedom
    if plan.hypothesis.law.kinks and share > _SHARE_THAT_BLURS_A_KINK:
        return "refit"
    # The limit law ignores a term of the order of the degrees of freedom over root n.
    return "limit" if covariates * share * np.sqrt(rows) < 1 else "refit"


def calibrate(
    plan: Plan, method: str, regression: Regression, fit: Fit, observed: Outcome
) -> Calibrated:
    """`method` has been settled by `choose_method`."""
    value, calibration = float(observed.statistics[0]), plan.calibration
    if method == "limit":
        pvalue = float(limit_pvalues(plan.hypothesis, plan.statistic, value))
        return Calibrated(method, value, pvalue, None)
    null = replicate(
        _Refit(plan.statistic),
        (plan.hypothesis.tables, regression, fit),
        calibration.replications,
        calibration.seed,
        elements=len(fit.fitted),
    )
    if np.isnan(null.statistics).any():
        raise ValueError("the smoother returned NaN on data drawn from the law")
    exceedances = int(at_least_as_extreme(null, observed)[:, 0].sum())
    pvalue = (1 + exceedances) / (1 + calibration.replications)
    return Calibrated(method, value, pvalue, null.statistics[:, 0])

"""From a statistic to its p-value."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from .._numerics.batches import default_device, replicate
from .._numerics.tracing import to_host
from .._regression.kernel_smoothers import thinned
from .._regression.regression import Fit, Regression, freedom_used
from .._transform.statistics import PAPER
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
    plan: Plan, method: str, regression: Regression, fit: Fit
) -> tuple[Outcome, Calibrated]:
    """The chosen statistic and the paper's, and the p-value, by `choose_method`'s method."""
    fit, device = fit.padded(regression.kept), default_device()

    def observe() -> Outcome:
        tables = plan.tables._replace(shape=None)  # a family's residuals are at their best member
        with jax.enable_x64(True), jax.default_device(device):  # settings belong to a thread
            # Apart, so that the chosen one is traced once for the data and the refits.
            paper, own = (
                to_host(compiled_measure((each,), tables, fit.residuals, regression.kept))
                for each in (PAPER, plan.statistic)
            )
        return own._replace(statistics=np.append(own.statistics, paper.statistics))

    # In a first call, the two then compile side by side.
    with ThreadPoolExecutor(1) as helper:
        pending = helper.submit(observe)
        null = _refits(plan, regression, fit) if method == "refit" else None
    observed = pending.result()

    if np.isnan(observed.statistics).any():
        raise ValueError("the statistic returned NaN on the residuals")
    if null is None:
        # No refits show how far out the fit can push a residual, so the law's spread stands in.
        if observed.overshoot > plan.hypothesis.law._table.spread:
            return observed, Calibrated(method, np.inf, 0.0, None)
        return observed, Calibrated(method, *limit_test(plan, observed.statistics), None)
    if np.isnan(null.statistics).any():
        culprit = "the smoother or the statistic" if plan.statistic.function else "the smoother"
        raise ValueError(f"{culprit} returned NaN on data drawn from the law")
    (values,) = pool((plan.statistic,), observed, null)
    pvalue = float(np.mean(values >= values[0]))
    return observed, Calibrated(method, float(values[0]), pvalue, values[1:])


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

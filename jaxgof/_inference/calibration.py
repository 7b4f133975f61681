"""From a statistic to its p-value."""

from dataclasses import astuple
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .._inputs.data import Data
from .._law.law import table_of
from .._models import Chosen
from .._models.own import Own
from .._regression.standardising import Fit
from .._runtime.blocks import BLOCK
from .._transform.statistics import PAPER
from . import long_run
from .limit_calibration import limit_test
from .long_run import Dependence
from .plan import Plan
from .ranking import combine, pool
from .refit import Measure, Null, Outcome, Refit

# "auto" always refits up to this many rows.
MAX_AUTO_REFIT = 20_000
# The fit's own error blurs a kink, which makes the limit law conservative.
_SHARE_THAT_BLURS_A_KINK = 1e-4
# The more completions reject, the less they differ. This undoes that, for each unit of their score.
_AGREEMENT = 0.5
_LEAST_LEFT = 0.3  # of a score's variance, however much the completions of intervals differ


class Calibrated(NamedTuple):
    method: str
    statistic: float
    pvalue: float
    null_distribution: np.ndarray | None = None
    outside_support: bool = False  # whether any residual is
    inflation: float = 1.0  # the rows over the effective rows


def choose_method(plan: Plan, chosen: Chosen, rows: int) -> str:
    if plan.calibration.method != "auto":
        return plan.calibration.method
    has_limit = plan.statistic.has_limit and not isinstance(chosen.model, Own)
    has_limit = has_limit and not plan.hypothesis.edge
    freedom, dimension = chosen.freedom, 1 if chosen.bandwidth is None else len(chosen.bandwidth)
    # Beside an end of the support, the score is too steep for the limit to be near.
    if rows <= MAX_AUTO_REFIT or not has_limit or plan.tables.forward.bounded:
        return "refit"
    if plan.hypothesis.law.kinks and freedom > _SHARE_THAT_BLURS_A_KINK:
        return "refit"
    # The limit law ignores a term of the order of the degrees of freedom over root n.
    return "limit" if dimension * freedom * np.sqrt(rows) < 1 else "refit"


def null_of(data: Data, plan: Plan, chosen: Chosen, fit: Fit) -> Null:
    dependence = (
        Dependence.of(fit.residuals, data.groups and data.groups.codes) if data.dependent else None
    )
    return Null(plan.tables, chosen.model, plan.hypothesis.how, fit, dependence)


def calibrate(plan: Plan, method: str, null: Null) -> Calibrated:
    """The statistic and its p-value, by `choose_method`'s method."""
    measure, (_, replications, seed, _) = Measure((plan.statistic,)), astuple(plan.calibration)
    observed = measure.of_data(null)
    if np.isnan(observed.statistics).any():
        raise ValueError("the statistic returned NaN on the residuals")
    found = partial(Calibrated, method, outside_support=bool(observed.overshoot >= 0))
    if null.dependence is not None:
        n, inflation = len(null.fit.residuals), observed.statistics[len(long_run.WEIGHTS) :]
        found = partial(
            found, inflation=max(null.dependence.copula.inflation(n), inflation.mean(), 1)
        )
        observed = _in_the_long_run(observed)

    if method == "limit":
        # No refits show how far out the fit can push a residual, so the law's spread stands in.
        if observed.overshoot > table_of(plan.hypothesis.law).spread:
            return found(np.inf, 0.0)
        if null.dependence is None:
            return found(*limit_test(plan, observed.statistics))
        draws = long_run.limit_sample(null.dependence.blocks.contrasts, inflation, seed)
        return found(
            observed.statistics.item(),
            float((1 + np.sum(draws >= observed.statistics)) / (1 + len(draws))),
        )

    refits, statistic = Refit(measure).many(null, replications, seed), plan.statistic
    if np.isnan(refits.statistics).any():
        culprit = "the smoother or the statistic" if statistic.function else "the smoother"
        raise ValueError(f"{culprit} returned NaN on data drawn from the law")
    if null.dependence is not None:
        refits, statistic = _in_the_long_run(refits), PAPER  # any statistic of one part
    (values,) = pool((statistic,), observed, refits)
    return found(float(values[0]), float(np.mean(values >= values[0])), values[1:])


def calibrate_completions(plan: Plan, method: str, null: Null, responses: np.ndarray) -> Calibrated:
    """One p-value from many completions of censored data.

    Under the law the normal score of each one's p-value has variance 1. A part of that comes from
    the draws, and shows between the completions. Their mean score has the rest.
    """
    measure, (_, replications, seed, _) = Measure((plan.statistic,)), astuple(plan.calibration)
    batches = np.array_split(
        responses, -(-responses.size // BLOCK) if len(responses[0]) < BLOCK else len(responses)
    )
    with np.errstate(all="ignore"):
        parts = np.concatenate(
            [measure(null, null.model.fit(y, null.how).residuals).statistics for y in batches]
        )
    if method == "limit":
        (values, pvalues), others = np.array([limit_test(plan, each) for each in parts]).T, None
    else:
        refits, shares = (
            Refit(measure).many(null, replications, seed).statistics,
            plan.statistic.definition.shares,
        )
        values, others = (
            combine(shares, parts, refits, True),
            combine(shares, refits, refits, False),
        )
        pvalues = (np.sum(others >= values[:, None], axis=1) + 0.5) / (replications + 1)
    scores = ndtri(np.clip(pvalues, 1e-300, 1 - 1e-6))
    between = scores.var(ddof=1) * (1 - _AGREEMENT * np.clip(scores.mean(), -1, 1))
    left = 1 - between if scores.mean() > -4 else 1.0
    pvalue = ndtr(scores.mean() / np.sqrt(max(left, _LEAST_LEFT)))
    least = 0.0 if others is None else 1 / (1 + replications)
    return Calibrated(method, float(np.median(values)), max(float(pvalue), least), others)


def _in_the_long_run(outcome: Outcome) -> Outcome:
    return outcome._replace(
        statistics=long_run.statistic(*np.split(outcome.statistics, 2, axis=-1))[..., None]
    )

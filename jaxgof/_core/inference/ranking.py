"""Where the data stand among the null samples, in NumPy or under a trace."""

import numpy as np

from jaxgof._core.runtime import cpu
from jaxgof._core.runtime.tracing import Values, namespace
from jaxgof._core.transform.statistics import Statistic, split_parts

from .refit import Outcome


def combine(shares: tuple[float, ...], parts: Values, among: Values, joins: bool) -> Values:
    """The sum of share / p over the parts, each p being a rank `among` null samples.

    `joins` says that the samples are not among those already, and must be counted in.
    """
    xp = namespace(parts, among)
    sort = np.sort if xp is np else cpu.sort
    total = len(among) + joins
    terms = [
        share * total / (total - xp.searchsorted(sort(among[..., j]), parts[..., j]))
        for j, share in enumerate(shares)
    ]
    return sum(terms[1:], terms[0])


def least_pvalue_calibrated(values: np.ndarray) -> float:
    """One p-value for several tests, by the min-p method of Westfall and Young (1993).

    `values` has a row for each test: its statistic in the data, and then in every refit. Each
    column gets its least p-value, and the data's is ranked among those. The mean p-value breaks
    ties, which are common among the least and would make the result conservative.
    """
    exceeded_by = np.array([len(row) - np.searchsorted(np.sort(row), row) for row in values])
    scores = exceeded_by.min(axis=0) + exceeded_by.mean(axis=0) / (values.shape[1] + 1)
    return float(np.mean(scores <= scores[0]))


def _impossible(observed: Outcome, null: Outcome) -> Values:
    """Data are impossible under the law if they lie well beyond the refit furthest outside it."""
    xp = namespace(observed, null)
    overshoots = xp.maximum(null.overshoot, -1e30)
    return observed.overshoot > xp.maximum(2 * xp.max(overshoots) - xp.mean(overshoots), 0)


def pvalues_among(shares: tuple[float, ...], samples: Outcome, null: Outcome) -> np.ndarray:
    """The Monte Carlo p-value of each of many samples, against the same refits."""
    values, refits = samples.statistics[:, 0], null.statistics[:, 0]
    if null.statistics.shape[1] > 1:
        values = combine(shares, samples.statistics, null.statistics, joins=True)
        refits = combine(shares, null.statistics, null.statistics, joins=False)
    values = np.where(_impossible(samples, null), np.inf, values)
    reaching = len(refits) - np.searchsorted(np.sort(refits), values)
    return (1 + reaching) / (1 + len(refits))


def pool(chosen: tuple[Statistic, ...], observed: Outcome, null: Outcome) -> list[Values]:
    """For each statistic, its value in the data and then in every refit.

    Parts are ranked with the data among the refits, which keeps all of them exchangeable.
    """
    xp = namespace(observed, null)
    together = xp.concatenate([observed.statistics[None], null.statistics])
    impossible = _impossible(observed, null) & (xp.arange(len(together)) == 0)
    pooled = []
    for statistic, parts in zip(chosen, split_parts(chosen, together), strict=True):
        values = parts[:, 0]
        if statistic.combined:
            values = combine(statistic.definition.shares, parts, parts, joins=False)
        pooled.append(xp.where(impossible, np.inf, values))
    return pooled


def exceedances(statistics: tuple[Statistic, ...], observed: Outcome, null: Outcome) -> Values:
    """For each statistic, how many refits reach its value in the data."""
    values = namespace(observed, null).stack(pool(statistics, observed, null))
    return (values[:, 1:] >= values[:, :1]).sum(axis=1, dtype=np.int32)

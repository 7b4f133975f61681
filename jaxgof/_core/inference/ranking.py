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


def against_refits(
    shares: tuple[float, ...], samples: Outcome, null: Outcome
) -> tuple[np.ndarray, np.ndarray]:
    """The statistic of each of many samples, and of each refit. Parts are ranked among those."""
    if len(shares) == 1:
        return np.asarray(samples.statistics[:, 0]), np.asarray(null.statistics[:, 0])
    values = combine(shares, samples.statistics, null.statistics, joins=True)
    refits = combine(shares, null.statistics, null.statistics, joins=False)
    return np.asarray(values), np.asarray(refits)


def pvalues_among(shares: tuple[float, ...], samples: Outcome, null: Outcome) -> np.ndarray:
    """The Monte Carlo p-value of each of many samples, against the same refits."""
    values, refits = against_refits(shares, samples, null)
    values = np.where(_impossible(samples, null), np.inf, values)
    reaching = len(refits) - np.searchsorted(np.sort(refits), values)
    return (1 + reaching) / (1 + len(refits))


def among_refits(shares: tuple[float, ...], observed: Outcome, null: Outcome) -> Values:
    """The statistic in the data, and then in every refit.

    Parts are ranked with the data among the refits, which keeps all of them exchangeable.
    """
    xp = namespace(observed, null)
    parts = xp.concatenate([observed.statistics[None], null.statistics])
    values = combine(shares, parts, parts, joins=False) if len(shares) > 1 else parts[:, 0]
    return xp.where(_impossible(observed, null) & (xp.arange(len(parts)) == 0), np.inf, values)


def exceedances(statistics: tuple[Statistic, ...], observed: Outcome, null: Outcome) -> Values:
    """For each statistic, how many refits reach its value in the data."""
    in_data, in_refits = (split_parts(statistics, each.statistics) for each in (observed, null))
    values = namespace(observed, null).stack(
        [
            among_refits(
                each.definition.shares,
                observed._replace(statistics=own),
                null._replace(statistics=refits),
            )
            for each, own, refits in zip(statistics, in_data, in_refits, strict=True)
        ]
    )
    return (values[:, 1:] >= values[:, :1]).sum(axis=1, dtype=np.int32)

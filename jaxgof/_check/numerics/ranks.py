"""Ranks, and scans along an ordering of the rows. NumPy only."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtri

from jaxgof._core.runtime.tracing import Values


def order_of(values: np.ndarray) -> np.ndarray:
    """Ties are shuffled, so that the order of a file, which may be sorted by y, shows nowhere."""
    shuffled = np.random.default_rng(0).permutation(len(values))
    return shuffled[np.argsort(values[shuffled], kind="stable")]


def shares_below(values: Values) -> np.ndarray:
    """Mid-ranks in (0, 1)."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return ((np.cumsum(counts) - counts / 2) / len(values))[inverse]


def standardised(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean()
    centred /= np.max(abs(centred)) + 1e-300  # or the squares could overflow
    return centred / (centred.std() + 1e-300)


def running_median(values: np.ndarray) -> np.ndarray:
    """Of five. The two values at each end share the nearest whole window."""
    a, b, c, d, e = (values[j : len(values) - 4 + j] for j in range(5))
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    inner = np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), e))
    return np.concatenate([inner[[0, 0]], inner, inner[[-1, -1]]])


def window_sums(values: np.ndarray, lengths: Iterable[int]) -> Iterator[tuple[int, np.ndarray]]:
    """For each length up to a quarter of the rows, the sum from every start."""
    sums = np.concatenate([[0], np.cumsum(values)])
    return ((k, sums[k:] - sums[:-k]) for k in lengths if 4 * k <= len(values))


def neighbour_correlation(values: np.ndarray) -> float:
    scores = standardised(values)
    return float(np.mean(scores[1:] * scores[:-1]))


def contrasts(values: np.ndarray, factor: bool, degree: int) -> np.ndarray:
    """Orthonormal columns free of the constant: polynomials in the ranks, or the main levels."""
    if factor:
        counts = np.bincount(values.astype(int))
        common = np.argsort(-counts, kind="stable")[
            : min(np.count_nonzero(counts) - 1, 10 * degree)
        ]
        columns = np.column_stack([np.ones(len(values)), values[:, None] == common])
    else:
        shares = shares_below(values)
        size = min(degree + 1, len(np.unique(shares)))
        columns = np.vander(2 * shares - 1, size, increasing=True)
    return np.linalg.qr(columns)[0][:, 1:]


def chi_squared_tail(value: Any, degrees_of_freedom: Any) -> Any:
    return np.where(degrees_of_freedom > 0, chdtrc(np.maximum(degrees_of_freedom, 1), value), 1.0)


def follows_the_rows(x: np.ndarray) -> bool:
    """Whether a covariate changes slowly from row to row, as time does."""
    return any(neighbour_correlation(column) > 0.8 for column in x.T)


def normal_scores(values: Values) -> np.ndarray:
    return ndtri(shares_below(values))

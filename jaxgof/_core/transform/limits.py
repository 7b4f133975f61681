"""The laws of functionals of Brownian motion on [0, 1], accurate far into the upper tail."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfc

from jaxgof._core.runtime.tracing import Values

_SMALLEST = 1e-100  # the series divide by their argument
_TERMS = np.arange(12)
_SIGNS = (-1.0) ** _TERMS
_ODD = 2 * _TERMS + 1


def _normal_sf(x: Values) -> Values:
    return erfc(x / np.sqrt(2)) / 2


def sup_survival(x: Values) -> Values:
    """sup |B|: the theta series for small x, the reflection series for large x."""
    small = 1 - 4 / np.pi * np.sum(_SIGNS / _ODD * np.exp(-((_ODD * np.pi / x) ** 2) / 8))
    return np.where(x < 1, small, 4 * np.sum(_SIGNS * _normal_sf(_ODD * x)))


def range_survival(x: Values) -> Values:
    """sup B - inf B: Feller's series, and its theta transform."""
    rate = (_ODD * np.pi) ** 2
    small = 1 - np.sum((8 / rate + 8 / x**2) * np.exp(-rate / (2 * x**2)))
    return np.where(x < 1, small, 8 * np.sum(_SIGNS * (_TERMS + 1) * _normal_sf((_TERMS + 1) * x)))


def cvm_survival(x: Values) -> Values:
    """The integral of B^2: Cameron and Martin's series for small x, Smirnov's integrals after."""
    binomials = np.cumprod(np.concatenate([[1.0], (0.5 - _TERMS[1:]) / _TERMS[1:]]))
    small = 1 - np.sqrt(2) * np.sum(binomials * erfc((4 * _TERMS + 1) / np.sqrt(8 * x)))
    # Chebyshev nodes absorb the inverse square roots at the zeros of the cosine.
    angles = (np.arange(128) + 0.5) * np.pi / 128
    t = np.pi * (_ODD[:3, None] - np.cos(angles) / 2)
    weights = _SIGNS[:3, None] * np.pi / 128 * np.sin(angles) / (t * np.sqrt(-np.cos(t)))
    return np.where(x < 1, small, np.sum(weights * np.exp(-x * t**2 / 2)))


def linear_survival(x: Values) -> Values:
    """|B(1)|."""
    return 2 * _normal_sf(x)


def survival(of_one: Callable[[Values], Values], values: ArrayLike) -> np.ndarray:
    """One of the functions above, at any array of values."""
    with np.errstate(all="ignore"):
        return np.vectorize(of_one, otypes=[float])(np.maximum(values, _SMALLEST))


def critical_value(of_one: Callable[[Values], Values], level: ArrayLike) -> np.ndarray:
    """The value at which one of them equals the level, by bisection."""
    low = np.zeros(np.shape(level))
    for stride in 1024 * 0.5 ** np.arange(1, 65):
        low += stride * (survival(of_one, low + stride) > level)
    return low

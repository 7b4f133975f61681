"""The laws of functionals of Brownian motion on [0, 1], accurate far into the upper tail.

Each function takes values along a last axis of length 1, which the terms of its series then fill.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxgof._core.runtime.tracing import Values, is_traced, namespace, repeat, special

_SMALLEST = 1e-3  # every survival function is 1 to rounding here, but for that of |B(1)|
_TERMS = np.arange(12)
_SIGNS = (-1.0) ** _TERMS
_ODD = 2 * _TERMS + 1
_AT_ONCE = 1000  # known values; each takes some hundreds of terms


def _erfc(x: Values) -> Values:
    return special(x).erfc(x)


def _normal_sf(x: Values) -> Values:
    return _erfc(x / 2**0.5) / 2


def _by_size(
    x: Values, small: Callable[[Values], Values], large: Callable[[Values], Values]
) -> Values:
    """The sum of one series below 1, and of another above. Neither sees the other's range."""
    xp = namespace(x)
    below = 1 - small(xp.where(x < 1, xp.maximum(x, _SMALLEST), 1)).sum(axis=-1)
    return xp.where(x[..., 0] < 1, below, large(xp.where(x < 1, 1, x)).sum(axis=-1))


def sup_survival(x: Values) -> Values:
    """sup |B|: the theta series for small x, the reflection series for large x."""
    return _by_size(
        x,
        lambda x: 4 / np.pi * _SIGNS / _ODD * namespace(x).exp(-((_ODD * np.pi / x) ** 2) / 8),
        lambda x: 4 * _SIGNS * _normal_sf(_ODD * x),
    )


def range_survival(x: Values) -> Values:
    """sup B - inf B: Feller's series, and its theta transform."""
    rate = (_ODD * np.pi) ** 2
    return _by_size(
        x,
        lambda x: (8 / rate + 8 / x**2) * namespace(x).exp(-rate / (2 * x**2)),
        lambda x: 8 * _SIGNS * (_TERMS + 1) * _normal_sf((_TERMS + 1) * x),
    )


def cvm_survival(x: Values) -> Values:
    """The integral of B^2: Cameron and Martin's series for small x, Smirnov's integrals after."""
    binomials = np.cumprod(np.concatenate([[1.0], (0.5 - _TERMS[1:]) / _TERMS[1:]]))
    # Chebyshev nodes absorb the inverse square roots at the zeros of the cosine.
    angles = (np.arange(128) + 0.5) * np.pi / 128
    t = np.pi * (_ODD[:3, None] - np.cos(angles) / 2)
    weights = _SIGNS[:3, None] * np.pi / 128 * np.sin(angles) / (t * np.sqrt(-np.cos(t)))
    return _by_size(
        x,
        lambda x: 2**0.5 * binomials * _erfc((4 * _TERMS + 1) / (8 * x) ** 0.5),
        lambda x: weights.ravel() * namespace(x).exp(-x * t.ravel() ** 2 / 2),
    )


def linear_survival(x: Values) -> Values:
    """|B(1)|."""
    return 2 * _normal_sf(x[..., 0])


def survival(series: Callable[[Values], Values], values: Any) -> Any:
    """One of the functions above, at any array of values."""
    if is_traced(values):
        return series(values[..., None])
    flat = np.asarray(values, float).reshape(-1, 1)
    with np.errstate(all="ignore"):
        parts = [series(part) for part in np.array_split(flat, len(flat) // _AT_ONCE + 1)]
    return np.concatenate(parts).reshape(np.shape(values))


def critical_value(series: Callable[[Values], Values], level: Any) -> Any:
    """The value at which one of them equals the level, by bisection."""
    xp = namespace(level)
    held = level if xp is np else jax.lax.stop_gradient(level)

    def halve(state: tuple[Values, Values]) -> tuple[Values, Values]:
        low, stride = state
        return low + stride * (survival(series, low + stride) > held), stride / 2

    zeros = xp.zeros_like(held, dtype=float)
    found = repeat(64, halve, (zeros, zeros + 512))[0]
    if xp is np:
        return found
    # The derivative in the level, by the implicit function theorem. This adds 0.
    slope = jax.jvp(lambda x: survival(series, x), (found,), (xp.ones_like(found),))[1]
    return found + (level - held) / xp.where(slope < 0, slope, -1)

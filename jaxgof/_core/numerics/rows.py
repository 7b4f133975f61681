"""Sums over the rows, which lie along the last axis. Of several samples, that axis is kept.

A mask is boolean, or None for all rows. It sets rows aside, and pads to a few compiled sizes.
"""

import math

import jax.numpy as jnp
import numpy as np

from jaxgof._core.runtime import cpu
from jaxgof._core.runtime.tracing import Real, Values, is_traced, namespace

# Round sizes, which people choose, are on the ladder. So is the largest smoother kept as a matrix.
_LADDER = (32, 50, 70, 100, 140, 200, 280, 400, 560, 750, 1000, 1400, 2048, 3000, 4096, 5000)
_STEPS_PER_DOUBLING = 4


def padded_size(rows: int) -> int:
    if rows <= _LADDER[-1]:
        return next(size for size in _LADDER if size >= rows)
    steps = math.ceil(_STEPS_PER_DOUBLING * math.log2(rows / _LADDER[-1]))
    return math.ceil(_LADDER[-1] * 2 ** (steps / _STEPS_PER_DOUBLING))


def padded_mask(flags: np.ndarray) -> np.ndarray:
    return np.pad(flags, (0, padded_size(len(flags)) - len(flags)))


def pad(values: Values, mask: Values | None) -> Values:
    """Repeat the first row up to the mask's length, so that padding is as tame as the data."""
    if mask is None or not np.ndim(values) or len(values) == len(mask):
        return values
    return np.concatenate([values, np.repeat(values[:1], len(mask) - len(values), axis=0)])


def count(values: Values, mask: Values | None) -> Real:
    return len(values) if mask is None else mask.sum(dtype=float)


def only(values: Values, mask: Values | None, otherwise: float = 0.0) -> Values:
    return values if mask is None else namespace(values, mask).where(mask, values, otherwise)


def mean(values: Values, mask: Values | None) -> Values:
    total = only(values, mask).sum(axis=-1, keepdims=values.ndim > 1)
    return total / (values.shape[-1] if mask is None else count(values, mask))


def median(values: Values, mask: Values | None) -> Values:
    if not is_traced(values, mask):
        values = np.array(values) if mask is None else np.compress(mask, values, axis=-1)
        half, odd = divmod(values.shape[-1], 2)
        values.partition(half)
        lower = values[..., : half + odd].max(axis=-1, keepdims=values.ndim > 1)
        return (lower + values[..., half].reshape(lower.shape)) / 2
    if len(values) == 1:
        return values[0]
    size = len(values) if mask is None else jnp.sum(mask)
    if mask is not None:  # masked rows go to both ends, so that the median stays in the middle
        below = jnp.cumsum(~jnp.asarray(mask)) <= len(values) // 2 - size // 2
        values = jnp.where(mask, values, jnp.where(below, -jnp.inf, jnp.inf))
    lower, upper = cpu.middle_pair(values)
    return jnp.where(size % 2, upper, (lower + upper) / 2)

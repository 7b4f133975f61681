"""Each replication's uniform numbers: the same from a JAX key, and elementwise."""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from .tracing import Values

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


class Streams(NamedTuple):
    """Stands for the keys `fold_in(key(seed), index)`."""

    seed: int
    indices: np.ndarray

    def cells(self, size: int) -> tuple[np.ndarray, ...]:
        """What `uniform_at` takes, for so many numbers from each stream."""
        seed = np.array(divmod(self.seed, 2**32), np.uint32)
        keys = _threefry(seed[:1], seed[1:], self.indices.astype(np.uint32)[:, None])
        return *keys, np.arange(size, dtype=np.uint32)


def uniform(key: Array, shape: tuple[int, ...]) -> Array:
    """Inside (0, 1)."""
    return jax.random.uniform(
        key, shape, minval=np.finfo(jax.dtypes.canonicalize_dtype(float)).eps / 2
    )


def uniform_at(*cells: Values) -> Values:
    """The same in float64, elementwise."""
    high, low = _threefry(*cells)
    return (high.astype(float) * 2.0**-32 + (low >> 12).astype(float) * 2.0**-52) * (
        1 - 2.0**-53
    ) + 2.0**-53


def _threefry(first: Values, second: Values, counts: Values) -> tuple[Values, Values]:
    """JAX's generator, Threefry-2x32 of Salmon et al. (2011), which JAX compiles for each size."""
    keys = first, second, first ^ second ^ np.uint32(0x1BD11BDA)
    right = counts + second
    left = 0 * right + first
    for turn in range(1, 6):
        for bits in _ROTATIONS[(turn - 1) % 2]:
            left += right
            carried = right >> (32 - bits)
            right <<= bits
            right |= carried
            right ^= left
        left += keys[turn % 3]
        right += keys[(turn + 1) % 3] + turn
    return left, right

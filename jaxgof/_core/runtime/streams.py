"""Each replication's uniform numbers, from Threefry-2x32 of Salmon et al. (2011).

They are those of JAX's default generator. Written out here, they are elementwise, so that one
compiled block serves every n; they run several times faster on a CPU; and no JAX setting changes
them.
"""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from .tracing import Values, namespace, x64_enabled

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


class Streams(NamedTuple):
    """The two words of a key: of one traced replication, or (replications, 1) of known ones."""

    first: Values
    second: Values

    @classmethod
    def of_seed(cls, seed: int) -> "Streams":
        """Stands for `jax.random.key(seed)`."""
        words = np.array(divmod(int(seed), 2**32), np.uint32)
        return cls(words[:1], words[1:])

    def fold_in(self, indices: Values) -> "Streams":
        return Streams(*_threefry(*self, indices))

    def counters(self, size: int) -> tuple[Values, ...]:
        """What `logistic_at` takes, for so many numbers from each stream."""
        return *self, namespace(self).arange(size, dtype=np.uint32)


def as_stream(key: Array) -> Streams | Array:
    """The stream that gives the same numbers as the key; the key itself if none does."""
    default = jax.random.key_impl(key) == "threefry2x32" and jax.threefry_partitionable.value
    return Streams(*jax.random.key_data(key)) if default else key


def logistic(key: Array, shape: tuple[int, ...]) -> Array:
    """logit u, for JAX's uniform numbers u kept inside (0, 1)."""
    least = np.finfo(jax.dtypes.canonicalize_dtype(float)).eps / 2
    u = jax.random.uniform(key, shape, minval=least)
    return jax.numpy.log(u / (1 - u))


def logistic_at(first: Values, second: Values, counts: Values) -> Values:
    """The same as in float64, elementwise; in float32, those numbers rounded."""
    high, low = _threefry(first, second, counts)
    xp = namespace(high)
    if xp is not np and not x64_enabled():  # 1 - u from its own bits, or that tail would be cut
        return xp.log((high.astype(float) + 0.5) / ((~high).astype(float) + 0.5))
    u = _uniform(high, low)
    return xp.log(u / (1 - u))


def uniform_at(first: Values, second: Values, counts: Values) -> np.ndarray:
    """The numbers u themselves, of a known stream, in parts that stay in the cache."""
    parts = np.array_split(counts, len(counts) // 2**15 + 1)
    return np.concatenate([_uniform(*_threefry(first, second, part)) for part in parts])


def _uniform(high: Values, low: Values) -> Values:
    u = high.astype(float) * 2.0**-32 + (low >> 12).astype(float) * 2.0**-52
    return u * (1 - 2.0**-53) + 2.0**-53


def _threefry(first: Values, second: Values, counts: Values) -> tuple[Values, Values]:
    keys = first, second, first ^ second ^ np.uint32(0x1BD11BDA)
    right = counts + second
    left = namespace(right).zeros_like(right) + first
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

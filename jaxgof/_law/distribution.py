"""A law's cdf, quantiles and draws, from one table of logit F.

The logit keeps relative accuracy in both tails. Only arrays are held, so one compiled function
serves every law.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.mesh import Cells, Mesh, interpolate
from .._runtime.blocks import elementwise
from .._runtime.folds import take
from .._runtime.streams import Streams, uniform, uniform_at
from .._runtime.tracing import Values, namespace, repeat


class Distribution(NamedTuple):
    mesh: Mesh
    cells: Cells
    logit: Values  # (4, cells, 1) cubics
    lower: Values
    upper: Values


@jax.jit
def logit_cdf(law: Distribution, x: Array) -> Array:
    inside = interpolate(law.mesh, law.logit, x)[..., 0]
    return jnp.where(x <= law.lower, -jnp.inf, jnp.where(x >= law.upper, jnp.inf, inside))


@jax.jit
def cdf(law: Distribution, x: Array) -> Array:
    return jax.nn.sigmoid(logit_cdf(law, x))


@elementwise
def logit_quantile(law: Distribution, logit: Values) -> Values:
    """The point at which logit F takes a value: a binary search, then Newton in the cell."""
    xp, cubics = namespace(law, logit), law.logit[..., 0]
    cells = cubics.shape[1]
    bits = (cells - 1).bit_length()

    def descend(state: tuple[Values, Values]) -> tuple[Values, Values]:
        cell, stride = state
        further = xp.minimum(cell + stride, cells - 1)
        return xp.where(take(cubics[0], further) <= logit, further, cell), stride // 2

    cell, _ = repeat(bits, descend, (xp.zeros(logit.shape, np.int32), np.int32(1 << bits - 1)), law)
    c0, c1, c2, c3 = (take(coefficients, cell) for coefficients in cubics)
    t = xp.clip((logit - c0) / xp.maximum(c1 + c2 + c3, 1e-30), 0, 1)
    for _ in range(3):
        slope = xp.maximum(c1 + t * (2 * c2 + 3 * t * c3), 1e-30)
        t = xp.clip(t - (c0 - logit + t * (c1 + t * (c2 + t * c3))) / slope, -0.01, 1.01)
    anchor, offset, width = (take(column, cell) for column in law.cells)
    return anchor + (offset + width * t)


@jax.jit
def quantile(law: Distribution, p: Array) -> Array:
    safe = jnp.where((p == 0) | (p == 1), 0.5, p)
    inside = logit_quantile(law, jnp.log(safe) - jnp.log1p(-safe))
    return jnp.where(p == 0, law.lower, jnp.where(p == 1, law.upper, inside))


def draw(law: Distribution, source: Streams | Array, shape: tuple[int, ...]) -> Values:
    """Streams give a sample each."""
    if isinstance(source, Streams):
        return _draw_at(law, *source.cells(*shape))
    return _inverse(law, uniform(source, shape))


@elementwise
def _draw_at(law: Distribution, *cells: Values) -> Values:
    return _inverse(law, uniform_at(*cells))


def _inverse(law: Distribution, p: Values) -> Values:
    return logit_quantile(law, namespace(p).log(p / (1 - p)))

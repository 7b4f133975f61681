"""A law's cdf, quantiles and draws, from one table of logit F.

The logit keeps relative accuracy in both tails. Only arrays are held, so one compiled function
serves every law.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._numerics.folds import take
from .._numerics.mesh import Cells, Mesh, interpolate
from .._numerics.tracing import Values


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


@jax.jit
def logit_quantile(law: Distribution, logit: Array) -> Array:
    """The point at which logit F takes a value: a binary search, then Newton in the cell."""
    cubics = law.logit[..., 0]
    cells = cubics.shape[1]
    bits = (cells - 1).bit_length()

    def descend(step: Array, cell: Array) -> Array:
        further = jnp.minimum(cell + (1 << (bits - 1) >> step).astype(jnp.int32), cells - 1)
        return jnp.where(take(cubics[0], further) <= logit, further, cell)

    cell = jax.lax.fori_loop(0, bits, descend, jnp.zeros(logit.shape, jnp.int32))
    c0, c1, c2, c3 = (take(coefficients, cell) for coefficients in cubics)
    t = jnp.clip((logit - c0) / jnp.maximum(c1 + c2 + c3, 1e-30), 0, 1)
    for _ in range(3):
        slope = jnp.maximum(c1 + t * (2 * c2 + 3 * t * c3), 1e-30)
        t = jnp.clip(t - (c0 - logit + t * (c1 + t * (c2 + t * c3))) / slope, -0.01, 1.01)
    anchor, offset, width = (take(column, cell) for column in law.cells)
    return anchor + (offset + width * t)


@jax.jit
def quantile(law: Distribution, p: Array) -> Array:
    safe = jnp.where((p == 0) | (p == 1), 0.5, p)
    inside = logit_quantile(law, jnp.log(safe) - jnp.log1p(-safe))
    return jnp.where(p == 0, law.lower, jnp.where(p == 1, law.upper, inside))


def draw(law: Distribution, key: Array, shape: tuple[int, ...]) -> Array:
    smallest = jnp.finfo(jnp.result_type(float)).eps / 2
    p = jax.random.uniform(key, shape, minval=smallest)
    return logit_quantile(law, jnp.log(p / (1 - p)))

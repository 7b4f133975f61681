"""The local linear fit from one product of the kernel's weights with the covariates' powers.

No row of the smoother is formed, so a search over bandwidths, and its gradient, take a few passes
over the n-by-n weights. Moments about the median are moved to each row by the binomial theorem.
That costs two digits for each tenfold that a row is further from the median than from its
neighbours: plenty remain to choose a bandwidth, and the chosen fit is then built exactly.
"""

from typing import NamedTuple

import jax.numpy as jnp

from jaxgof._core.numerics.elimination import solve_kept
from jaxgof._core.runtime.tracing import Real, Values

from .local_polynomial import LocalPolynomial


class FromMoments(NamedTuple):
    """S_ij = W_ij (level_i + tilts_i . (x_j - x_i))."""

    weights: Values  # W, with its diagonal of ones left out
    x: Values  # (n, d), in bandwidths
    leverage: Values  # the level
    tilts: Values  # (n, d)

    def __call__(self, y: Values) -> Values:
        sums = self.weights @ jnp.column_stack([y, self.x * y[:, None]])
        moved = sums[:, 1:] - self.x * sums[:, :1]
        return self.leverage * (y + sums[:, 0]) + jnp.sum(self.tilts * moved, axis=1)


def smoother_from_moments(
    method: LocalPolynomial, x: Values, median: Values, bandwidth: Values, counts: Real
) -> FromMoments:
    """For a degree of 0 or 1. `counts` are 1, or 0 for padding."""
    n, floats = len(x), jnp.finfo(x.dtype)
    weights = method.weights([column - column[:, None] for column in x.T], bandwidth)
    weights = jnp.where(jnp.eye(n, dtype=bool), 0, weights * counts)
    x = ((x - median) / bandwidth)[:, : method.degree * x.shape[1]]
    axes = range(x.shape[1])
    pairs = [(a, b) for a in axes for b in range(a + 1)]

    powers = [jnp.ones(n), *x.T, *(x[:, a] * x[:, b] for a, b in pairs)]
    total, *sums = (weights @ jnp.column_stack(powers)).T
    first, second = sums[: len(axes)], dict(zip(pairs, sums[len(axes) :], strict=True))
    matrix = [[1 + total]]
    for a in axes:
        moved = first[a] - x[:, a] * total
        products = [second[a, b] - x[:, a] * first[b] - x[:, b] * moved for b in range(a + 1)]
        matrix.append([moved, *products])

    def determined(j: int, pivot: Values, _: list[Values]) -> Values:
        rounding = 64 * floats.eps * second[j - 1, j - 1] if j else 0
        return pivot > floats.eps**0.7 * matrix[j][j] + floats.tiny**0.25 + rounding

    inverse = jnp.column_stack(
        solve_kept(matrix, [jnp.ones(n), *[jnp.zeros(n)] * len(axes)], determined)[0]
    )
    return FromMoments(weights, x, inverse[:, 0], inverse[:, 1:])

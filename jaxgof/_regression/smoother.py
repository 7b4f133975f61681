"""What the regression asks of a linear smoother, fitted = S y."""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from .._numerics import rows
from .._numerics.tracing import Values

# A row counts as isolated when the fit leaves less than this share of its error in its residual.
ISOLATED = 1 / 3
# The leverage correction at most doubles a residual's variance. Where the fit nearly passes
# through a row, its residual is mostly bias and its neighbours' errors: blown up, it would pass
# for an outlier.
VARIANCE_FLOOR = 1 / 2


class Smoother(Protocol):
    """A pytree that applies S to a vector."""

    def __call__(self, y: Array) -> Array: ...

    @property
    def leverage(self) -> Values:
        """The diagonal of S."""

    @property
    def variance(self) -> Values:
        """The squared norms of its rows."""


class Mean(NamedTuple):
    """No covariate: the location model of the paper's section 3."""

    leverage: Values
    variance: Values
    present: Values | None = None

    def __call__(self, y: Array) -> Array:
        return jnp.full_like(y, rows.mean(y, self.present))


def residual_variance(smoother: Smoother) -> Array:
    """The squared norms of the rows of I - S."""
    return 1 - 2 * smoother.leverage + smoother.variance


def presence(smoother: Smoother, size: int) -> Array:
    """From 1 down to 0 for an isolated row, whose residual is small whatever its scale."""
    variance = jnp.broadcast_to(residual_variance(smoother), (size,))
    return jnp.minimum(variance / VARIANCE_FLOOR, 1) ** 2

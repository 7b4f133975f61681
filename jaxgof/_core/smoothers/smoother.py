"""What the regression asks of a linear smoother, fitted = S y."""

from typing import NamedTuple, Protocol

import numpy as np

from jaxgof._core.numerics import rows
from jaxgof._core.runtime.tracing import Real, Values, namespace

# A row counts as isolated when the fit leaves less than this share of its error in its residual.
ISOLATED = 1 / 3
# The leverage correction at most doubles a residual's variance. Where the fit nearly passes
# through a row, its residual is mostly bias and its neighbours' errors: blown up, it would pass
# for an outlier.
VARIANCE_FLOOR = 1 / 2


class Smoother(Protocol):
    """A pytree that applies S along the last axis: of one traced sample, or of known ones."""

    def __call__(self, y: Values) -> Values: ...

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

    @classmethod
    def of(cls, n: int) -> "Mean":
        return cls(np.array(1 / n), np.array(1 / n))

    def __call__(self, y: Values) -> Values:
        return namespace(y).broadcast_to(rows.mean(y, None), y.shape)


def residual_variance(smoother: Smoother) -> Values:
    """The squared norms of the rows of I - S."""
    return 1 - 2 * smoother.leverage + smoother.variance


def correction(smoother: Smoother, wanted: bool, floor: Real = VARIANCE_FLOOR) -> Real:
    """What gives every residual the variance of its error."""
    return (
        namespace(smoother).maximum(residual_variance(smoother), floor) ** -0.5 if wanted else 1.0
    )


def presence(smoother: Smoother, size: int) -> Values:
    """From 1 down to 0 for an isolated row, whose residual is small whatever its scale."""
    xp = namespace(smoother)
    return (
        xp.minimum(xp.broadcast_to(residual_variance(smoother), (size,)) / VARIANCE_FLOOR, 1) ** 2
    )

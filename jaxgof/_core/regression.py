"""From responses to standardised residuals, by a linear smoother or its robust iteration."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from . import cpu
from .centring import Centring, influence, moment_scale, robust_scale, typical_size
from .smoothers import Smoother
from .spread import SpreadSmoother
from .tracing import Values

# A row counts as isolated when the fit leaves less than this share of its error in its residual.
ISOLATED = 1 / 3
# The leverage correction at most doubles a residual's variance. Where the fit nearly passes
# through a row, its residual is mostly bias and its neighbours' errors: blown up, it would pass
# for an outlier.
_VARIANCE_FLOOR = 1 / 2
# Below 2, the robust iteration contracts; above 1, it does so faster.
_RELAXATION = 1.5

# Under the law, `local_size` is about 1.2 (normal) to 1.6 (Cauchy).
_USUAL_SIZE = 1.7

CustomSmoother = Callable[[Array, Array], Array]


def as_users_write(x: Values) -> Values:
    """Covariates as a user's function expects them: (n,) for one, and else (n, d)."""
    return x[:, 0] if x.shape[1] == 1 else x


class Fit(NamedTuple):
    fitted: Values  # the regression function, centred as the smoother centres it
    scale: Values  # one number, or one a row
    residuals: Values  # on the law's own axis


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Model:
    """Everything about a fit except the responses."""

    smoother: Smoother
    centring: Centring
    known_scale: Values | None = None
    spread_smoother: SpreadSmoother | None = None
    x: Values | None = None  # for `custom`, which runs before `smoother`
    custom: CustomSmoother | None = field(default=None, metadata={"static": True})
    robust: bool = field(default=False, metadata={"static": True})
    heavy_tails: bool = field(default=False, metadata={"static": True})
    leverage: bool = field(default=True, metadata={"static": True})

    def fit(self, y: Array) -> Fit:
        if self.custom is not None:
            trend = self.custom(as_users_write(self.x), y)
            rest = replace(self, custom=None).fit(y - trend)
            return rest._replace(fitted=trend + rest.fitted)

        fitted = self._robust_fit(y) if self.robust else self.smoother(y)
        residuals = (y - fitted) * self._correction()
        spread = self._relative_spread(residuals)
        if self.known_scale is not None:
            scale = self.known_scale
        else:
            estimate = robust_scale if self.robust or self.heavy_tails else moment_scale
            scale = spread * estimate(self.centring, residuals / spread)
        return Fit(fitted, scale, self.centring.location + residuals / scale)

    def pseudo_responses(self, y: Array, fit: Fit) -> Array:
        """Responses with bounded errors whose linear smooth is, to first order, the robust fit."""
        width = fit.scale * self.centring.median_deviation
        u = (y - fit.fitted) / width
        return fit.fitted + width * influence(u) / jnp.mean((1 + u**2) ** -1.5)

    def _correction(self) -> Array | float:
        if not self.leverage:
            return 1.0
        return jax.lax.rsqrt(jnp.maximum(residual_variance(self.smoother), _VARIANCE_FLOOR))

    def _robust_fit(self, y: Array) -> Array:
        """A local M-estimate: smooth, again and again, the fit plus its bounded residuals."""
        smoother = self.smoother
        leverage = smoother.leverage
        room = jnp.maximum(1 - leverage, ISOLATED)

        def local_size(residuals: Array, typical: Array) -> Array:
            """Roughly the neighbours' |residual| / typical, the row's own left out."""
            own = jnp.log(jnp.minimum(abs(residuals) / typical, 100) + 0.3)
            size = smoother(own)
            return jnp.exp(jnp.clip(size - (own - size) * leverage / room, -1, 5))

        def approach(_: int, fitted: Array) -> Array:
            # With a bound that follows the residuals, a fit that starts far off closes in fast.
            residuals = y - fitted
            typical = typical_size(residuals)
            width = 2 * typical * local_size(residuals, typical)
            return smoother(fitted + width * influence(residuals / width))

        def settle(_: int, fitted: Array) -> Array:
            return smoother(fitted + _RELAXATION * width * influence((y - fitted) / width))

        fitted = jax.lax.fori_loop(0, 5, approach, jnp.full_like(y, cpu.median(y)))
        residuals = (y - fitted) * self._correction()
        spread = self._relative_spread(residuals)
        width = spread * typical_size(residuals / spread)
        # Where the smoother's bias exceeds the bound, each pass would flatten the fit further.
        width *= jnp.maximum(local_size(residuals, width) / _USUAL_SIZE, 1)
        return jax.lax.fori_loop(0, 6, settle, fitted)

    def _relative_spread(self, residuals: Array) -> Array | float:
        """sigma(x) up to a constant factor, by smoothing softened logarithms of the residuals."""
        smoother = self.spread_smoother
        if smoother is None:
            return 1.0

        say = presence(self.smoother, len(residuals))

        def improve(_: int, log_spread: Array) -> Array:
            sizes = log_sizes(residuals * jnp.exp(-log_spread))
            return smoother(log_spread + _RELAXATION * say * sizes)

        start = smoother.trend(log_sizes(residuals), say)
        return jnp.exp(jax.lax.fori_loop(0, 3, improve, start))


def residual_variance(smoother: Smoother) -> Array:
    """The squared norms of the rows of I - S."""
    return 1 - 2 * smoother.leverage + smoother.variance


def presence(smoother: Smoother, rows: int) -> Array:
    """From 1 down to 0 for an isolated row, whose residual is small whatever its scale."""
    variance = jnp.broadcast_to(residual_variance(smoother), (rows,))
    return jnp.minimum(variance / _VARIANCE_FLOOR, 1) ** 2


def log_sizes(residuals: Array) -> Array:
    """Centred log |residuals|, softened so that a residual near zero is no outlier."""
    sizes = jnp.log((residuals / typical_size(residuals)) ** 2 + 0.25) / 2
    return sizes - jnp.mean(sizes)

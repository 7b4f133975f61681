"""From responses to standardised residuals, by a linear smoother or its robust iteration."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._law.centring import Centring, influence, moment_scale, robust_scale, typical_size
from .._numerics import cpu
from .._numerics.tracing import STATIC, Values
from .smoother import ISOLATED, VARIANCE_FLOOR, Smoother, presence, residual_variance
from .spread import SpreadSmoother

# Below 2, the robust iteration contracts; above 1, it does so faster.
_RELAXATION = 1.5

# Under the law, `local_size` is about 1.2 (normal) to 1.6 (Cauchy).
_USUAL_SIZE = 1.7
# Passes of the robust fit and of the spread, after which further ones change little.
_APPROACHES, _SETTLINGS, _SPREAD_PASSES = 5, 6, 3
# A row's size, in typical residuals, is capped and raised from zero before its log is taken, so
# that neither an outlier nor a near-perfect fit decides its neighbours' bound.
_LARGEST_SIZE, _SIZE_OFFSET = 100, 0.3
# Half a typical residual, squared: below it, residuals count as about equally small.
_SOFTENING = 0.25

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
class Standardiser:
    """How residuals are put on the law's axis, whatever the smoother."""

    centring: Centring
    known_scale: Values | None
    robust: bool = field(metadata=STATIC)
    heavy_tails: bool = field(metadata=STATIC)
    leverage: bool = field(metadata=STATIC)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Regression:
    """Everything about a fit except the responses. The data and every refit go through `fit`."""

    smoother: Smoother
    standardiser: Standardiser
    spread_smoother: SpreadSmoother | None = None
    x: Values | None = None  # for `custom`, which runs before `smoother`
    custom: CustomSmoother | None = field(default=None, metadata=STATIC)

    @property
    def centring(self) -> Centring:
        return self.standardiser.centring

    def fit(self, y: Array) -> Fit:
        if self.custom is not None:
            trend = self.custom(as_users_write(self.x), y)
            rest = replace(self, custom=None).fit(y - trend)
            return rest._replace(fitted=trend + rest.fitted)

        how = self.standardiser
        fitted = self._robust_fit(y) if how.robust else self.smoother(y)
        residuals = (y - fitted) * self._correction()
        spread = self._relative_spread(residuals)
        if how.known_scale is not None:
            scale = how.known_scale
        else:
            estimate = robust_scale if how.robust or how.heavy_tails else moment_scale
            scale = spread * estimate(self.centring, residuals / spread)
        return Fit(fitted, scale, self.centring.location + residuals / scale)

    def pseudo_responses(self, y: Array, fit: Fit) -> Array:
        """Responses with bounded errors whose linear smooth is, to first order, the robust fit."""
        width = fit.scale * self.centring.median_deviation
        u = (y - fit.fitted) / width
        return fit.fitted + width * influence(u) / jnp.mean((1 + u**2) ** -1.5)

    def _correction(self) -> Array | float:
        if not self.standardiser.leverage:
            return 1.0
        return jax.lax.rsqrt(jnp.maximum(residual_variance(self.smoother), VARIANCE_FLOOR))

    def _robust_fit(self, y: Array) -> Array:
        """A local M-estimate: smooth, again and again, the fit plus its bounded residuals."""
        smoother = self.smoother
        leverage = smoother.leverage
        room = jnp.maximum(1 - leverage, ISOLATED)

        def local_size(residuals: Array, typical: Array) -> Array:
            """Roughly the neighbours' |residual| / typical, the row's own left out."""
            own = jnp.log(jnp.minimum(abs(residuals) / typical, _LARGEST_SIZE) + _SIZE_OFFSET)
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

        fitted = jax.lax.fori_loop(0, _APPROACHES, approach, jnp.full_like(y, cpu.median(y)))
        residuals = (y - fitted) * self._correction()
        spread = self._relative_spread(residuals)
        width = spread * typical_size(residuals / spread)
        # Where the smoother's bias exceeds the bound, each pass would flatten the fit further.
        width *= jnp.maximum(local_size(residuals, width) / _USUAL_SIZE, 1)
        return jax.lax.fori_loop(0, _SETTLINGS, settle, fitted)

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
        return jnp.exp(jax.lax.fori_loop(0, _SPREAD_PASSES, improve, start))


def log_sizes(residuals: Array) -> Array:
    """Centred log |residuals|, softened so that a residual near zero is no outlier."""
    sizes = jnp.log((residuals / typical_size(residuals)) ** 2 + _SOFTENING) / 2
    return sizes - jnp.mean(sizes)

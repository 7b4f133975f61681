"""From responses to standardised residuals, by a linear smoother or its robust iteration."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._law.centring import Centring, influence, moment_scale, robust_scale, typical_size
from .._numerics import compiled, rows
from .._numerics.snapshot import Snapshot
from .._numerics.tracing import STATIC, Values
from .smoother import ISOLATED, VARIANCE_FLOOR, Smoother, presence, residual_variance
from .spread import SpreadSmoother

# Below 2, the robust iteration contracts; above 1, it does so faster.
RELAXATION = 1.5

# Under the law, `local_size` is about 1.2 (normal) to 1.6 (Cauchy).
_USUAL_SIZE = 1.7
# Passes of the robust fit and of the spread, after which further ones change little.
_APPROACHES, _SETTLINGS, _SPREAD_PASSES = 5, 6, 3
# A row's size, in typical residuals, is capped and raised from zero before its log is taken, so
# that neither an outlier nor a near-perfect fit decides its neighbours' bound.
_LARGEST_SIZE, _SIZE_OFFSET = 100, 0.3
# Half a typical residual, squared: below it, residuals count as about equally small.
SOFTENING = 0.25

CustomSmoother = Callable[[Any, Any], Array]


def as_users_write(x: Values) -> Values:
    """Covariates as a user's function expects them: (n,) for one, and else (n, d)."""
    return x[:, 0] if x.shape[1] == 1 else x


class Fit(NamedTuple):
    fitted: Values  # the regression function, centred as the smoother centres it
    scale: Values  # one number, or one a row
    residuals: Values  # on the law's own axis

    def first(self, size: int) -> "Fit":
        """Without the padding."""
        return Fit(*(part[:size] if np.ndim(part) else part for part in self))

    def padded(self, kept: Values | None) -> "Fit":
        return Fit(*(rows.pad(part, kept) for part in self))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Standardiser:
    """How residuals are put on the law's axis, whatever the smoother."""

    centring: Centring
    known_scale: Values | None
    robust: bool = field(metadata=STATIC)
    heavy_tails: bool = field(metadata=STATIC)
    leverage: bool = field(metadata=STATIC)


class Pilot(NamedTuple):
    """A robust fit to the data. Their own fit and every refit start from it."""

    fitted: Values
    log_spread: Values  # relative to any error bars
    fence: Values  # responses pull on the fit only this far, which the law never reaches


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Regression:
    """Everything about a fit except the responses. The data and every refit go through `fit`."""

    smoother: Smoother
    standardiser: Standardiser
    spread_smoother: SpreadSmoother | Smoother | None = None
    x: Values | None = None  # for `custom`, which runs before `smoother`
    custom: CustomSmoother | None = field(default=None, metadata=STATIC)
    kept: Values | None = None  # the rows that count in the scale and the statistic
    pilot: Pilot | None = None
    error_bars: Values = 1.0  # one number, or one a row, to which the scale is relative

    @property
    def centring(self) -> Centring:
        return self.standardiser.centring

    def fit(self, y: Array) -> Fit:
        if self.custom is not None:
            trend = self.custom(as_users_write(self.x), y)
            rest = replace(self, custom=None).fit(y - trend)
            return rest._replace(fitted=trend + rest.fitted)

        how = self.standardiser
        if self.pilot is not None:
            fitted = self._fit_from(self.pilot, y)
        else:
            fitted = self._robust_fit(y) if how.robust else self.smoother(y)
        residuals = (y - fitted) * (self._correction() / self.error_bars)
        spread = self._relative_spread(residuals)
        if how.known_scale is not None:
            scale = how.known_scale
        else:
            estimate = robust_scale if how.robust or how.heavy_tails else moment_scale
            scale = spread * estimate(self.centring, residuals / spread, self.kept)
        return Fit(fitted, scale * self.error_bars, self.centring.location + residuals / scale)

    def pseudo_responses(self, y: Array, fit: Fit) -> Array:
        """Responses with bounded errors whose linear smooth is, to first order, the robust fit."""
        width = fit.scale * self.centring.median_deviation
        u = (y - fit.fitted) / width
        return fit.fitted + width * influence(u) / rows.mean((1 + u**2) ** -1.5, self.kept)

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
            typical = typical_size(residuals, self.kept)
            width = 2 * typical * local_size(residuals, typical)
            return smoother(fitted + width * influence(residuals / width))

        level = jnp.full_like(y, rows.median(y, self.kept))
        fitted = jax.lax.fori_loop(0, _APPROACHES, approach, level)
        residuals = (y - fitted) * self._correction()
        spread = self._relative_spread(residuals)
        width = spread * typical_size(residuals / spread, self.kept)
        # Where the smoother's bias exceeds the bound, each pass would flatten the fit further.
        width *= jnp.maximum(local_size(residuals, width) / _USUAL_SIZE, 1)
        return self._settle(y, fitted, width, _SETTLINGS)

    def _fit_from(self, pilot: Pilot, y: Array) -> Array:
        if not self.standardiser.robust:
            return self.smoother(
                jnp.clip(y, pilot.fitted - pilot.fence, pilot.fitted + pilot.fence)
            )
        spread = self.error_bars * jnp.exp(pilot.log_spread)

        def improve(_: int, fitted: Array) -> Array:
            typical = typical_size((y - fitted) * self._correction() / spread, self.kept)
            return self._settle(y, fitted, typical * spread, _SETTLINGS // 2)

        return jax.lax.fori_loop(0, 2, improve, pilot.fitted)

    def _settle(self, y: Array, fitted: Array, width: Array, passes: int) -> Array:
        def once(_: int, fitted: Array) -> Array:
            return self.smoother(fitted + RELAXATION * width * influence((y - fitted) / width))

        return jax.lax.fori_loop(0, passes, once, fitted)

    def _relative_spread(self, residuals: Array) -> Array | float:
        """sigma(x) up to a constant factor, by smoothing softened logarithms of the residuals."""
        smoother = self.spread_smoother
        if smoother is None:
            return 1.0

        say = rows.only(presence(self.smoother, len(residuals)), self.kept)

        def improve(_: int, log_spread: Array) -> Array:
            sizes = log_sizes(residuals * jnp.exp(-log_spread), self.kept)
            return smoother(log_spread + RELAXATION * say * sizes)

        if isinstance(smoother, SpreadSmoother):
            start, passes = smoother.trend(log_sizes(residuals, self.kept), say), _SPREAD_PASSES
        else:
            # No pass is made if the spread is constant, yet both cases share their compiled code.
            assert self.pilot is not None
            start = self.pilot.log_spread
            passes = _SPREAD_PASSES * jnp.any(start != 0)  # type: ignore[assignment]
        return jnp.exp(jax.lax.fori_loop(0, passes, improve, start))


compiled_fit = compiled.jit(Regression.fit)


def log_sizes(residuals: Array, kept: Values | None) -> Array:
    """Centred log |residuals|, softened so that a residual near zero is no outlier."""
    sizes = jnp.log((residuals / typical_size(residuals, kept)) ** 2 + SOFTENING) / 2
    return sizes - rows.mean(sizes, kept)


def as_custom(smoother: Any, shape: tuple[int, ...], name: str = "smoother") -> Snapshot | None:
    """The user's function as it is now, for covariates of this shape."""
    if smoother is None:
        return None
    if not callable(smoother):
        raise TypeError(f"{name} must be a JAX function (x, y) -> fitted, not {smoother!r}")
    x = np.broadcast_to(0.0, shape)
    try:
        snapshot = Snapshot(smoother, (as_users_write(x), x[:, 0]))
    except jax.errors.JAXTypeError as error:
        raise ValueError(
            f"JAX cannot trace the {name}: write it with jax.numpy, or pass its residuals to "
            "residual_test"
        ) from error
    if getattr(snapshot.result, "shape", None) != shape[:1]:
        raise ValueError(f"the {name} must return fitted values of shape {shape[:1]}")
    return snapshot


def freedom_used(regression: Regression) -> float:
    """The mean leverage of the rows that count."""
    leverage, kept = np.asarray(regression.smoother.leverage), regression.kept
    return float(
        np.mean(leverage[np.asarray(kept)] if leverage.ndim and kept is not None else leverage)
    )

"""From residuals to the law's own axis, whatever the model."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax

from jaxgof._core.law.centring import Centring, moment_scale, robust_scale
from jaxgof._core.runtime.tracing import STATIC, Real, Values, namespace


class Fit(NamedTuple):
    fitted: Values  # the regression function, centred as the model centres it
    scale: Values  # one number, or one a row
    residuals: Values  # on the law's own axis


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Standardiser:
    """What the hypothesis asks of a fit."""

    centring: Centring
    known_scale: float | None  # in the user's units
    robust: bool = field(metadata=STATIC)
    heavy_tails: bool = field(metadata=STATIC)
    leverage: bool = field(metadata=STATIC)

    def scale_of(self, residuals: Values, spread: Real, kept: Values | None, unit: Real) -> Values:
        """`spread` is the scale up to a factor, and `unit` that of the residuals."""
        if self.known_scale is not None:
            return namespace(self, unit).asarray(self.known_scale / unit)
        estimate = robust_scale if self.robust or self.heavy_tails else moment_scale
        return spread * estimate(self.centring, residuals / spread, kept)

    def responses(self, fit: Fit, errors: Values) -> Values:
        """The way back: from errors on the law's axis to new data."""
        return fit.fitted + fit.scale * (errors - self.centring.location)

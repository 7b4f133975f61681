"""No covariates: a plain sample, with its location estimated."""

from typing import Any, NamedTuple

from .._inputs.data import Data
from .._law.law import Law
from .._regression.robust import robust_fit
from .._regression.smoother import Mean, correction
from .._regression.standardising import Fit, Standardiser
from .._runtime.tracing import Values
from . import Chosen, Units


class Constant(NamedTuple):
    smoother: Mean
    unit: Values
    kept: None = None

    def fit(self, y: Values, how: Standardiser) -> Fit:
        fitted = (
            robust_fit(self.smoother, y, None, how.leverage) if how.robust else self.smoother(y)
        )
        residuals = (y - fitted) * correction(self.smoother, how.leverage)
        scale = how.scale_of(residuals, 1.0, None, self.unit)
        return Fit(fitted, scale, how.centring.location + residuals / scale)


class ConstantChoice:
    @property
    def method(self) -> dict[str, Any]:
        return {"smoother": "constant"}

    def __call__(self, data: Data, how: Standardiser, law: Law) -> Chosen:
        units, share = Units.of(data.y), 1 / len(data.y)
        return Chosen(Constant(Mean(share, share), units.unit), units, self.method)

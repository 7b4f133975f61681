"""A plain sample whose location is known: y = location + scale * e."""

from typing import NamedTuple

from jaxgof._core.law.centring import typical_size
from jaxgof._core.runtime.tracing import Real, Values, namespace
from jaxgof._core.smoothers.smoother import Mean
from jaxgof._core.smoothers.standardising import Fit, Standardiser


class KnownLocation(NamedTuple):
    smoother: Mean  # which takes nothing
    location: Real
    relative_scales: Values  # one a row
    unit: Real  # of y
    median_size: Real  # of |e| under the law
    kept: None = None

    def fit(self, y: Values, standardiser: Standardiser) -> Fit:
        xp, deviations = namespace(self, y), (y - self.location) / self.relative_scales
        if standardiser.known_scale is None:
            scale = typical_size(deviations) / self.median_size
        else:
            scale = xp.asarray(standardiser.known_scale / self.unit)
        scales = scale * self.relative_scales
        return Fit(
            self.location + scales * standardiser.centring.location, scales, deviations / scale
        )

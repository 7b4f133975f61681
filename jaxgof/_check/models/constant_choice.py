"""The model of a plain sample, in which there is nothing to choose."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxgof._check.inputs.data import Data
from jaxgof._check.numerics.units import Units
from jaxgof._core.law.law import Law
from jaxgof._core.law.sketch import sketch
from jaxgof._core.models.constant import Constant
from jaxgof._core.models.located import KnownLocation
from jaxgof._core.smoothers.smoother import Mean
from jaxgof._core.smoothers.standardising import Standardiser

from .chosen import Chosen


class ConstantChoice:
    follows_spread = False

    @property
    def method(self) -> dict[str, Any]:
        return {"smoother": "constant"}

    def __call__(self, data: Data, standardiser: Standardiser, law: Law) -> Chosen:
        units = Units.of(data.y)
        return Chosen(Constant(Mean.of(len(data.y)), units.unit), units, self.method)


@dataclass(frozen=True)
class KnownLocationChoice(ConstantChoice):
    location: float

    def __call__(self, data: Data, standardiser: Standardiser, law: Law) -> Chosen:
        units, n = Units(self.location, Units.of(data.y).unit), len(data.y)
        median_size = np.median(abs(sketch(law).quantile((np.arange(1000) + 0.5) / 1000)))
        scales = np.ones(n) if data.error_bars is None else data.error_bars
        nothing = Mean(np.array(0.0), np.array(0.0))
        model = KnownLocation(nothing, np.float64(0), scales, units.unit, float(median_size))
        method = {"known_location": self.location, "error_bars": data.error_bars is not None}
        return Chosen(model, units, self.method | method)

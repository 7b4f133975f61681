"""The model of a plain sample, in which there is nothing to choose."""

from typing import Any

from jaxgof._check.inputs.data import Data
from jaxgof._check.numerics.units import Units
from jaxgof._core.law.law import Law
from jaxgof._core.models.constant import Constant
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

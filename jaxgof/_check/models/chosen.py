"""What choosing a model gives, and what chooses one."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxgof._check.inputs.data import Data
from jaxgof._core.law.law import Law
from jaxgof._core.models import Model
from jaxgof._core.runtime.tracing import Values
from jaxgof._core.smoothers.standardising import Standardiser


class Units(NamedTuple):
    """A model sees (y - offset) / unit, so that y's own offset and units cost no digits."""

    offset: float = 0.0
    unit: float = 1.0

    @classmethod
    def of(cls, y: np.ndarray) -> "Units":
        offset = float(np.median(y))
        deviations = abs(y - offset)
        return cls(offset, 2.0 ** np.round(np.log2(np.median(deviations[deviations > 0]))))

    def responses(self, y: np.ndarray) -> np.ndarray:
        return (y - self.offset) / self.unit

    def restored(self, values: Values) -> np.ndarray:
        return self.offset + self.unit * np.asarray(values)


@dataclass(frozen=True, eq=False)
class Chosen:
    """A model, and what choosing it showed. Only the model and its units reach the p-value."""

    model: Model
    units: Units
    method: dict[str, Any]  # for the result's record
    bandwidth: np.ndarray | None = None
    box_radius: float = 0.0  # how far rows lie from the centres of their boxes, in bandwidths
    robust_errors: np.ndarray | None = None  # by a fit that outliers cannot pull, over its spread
    searched: bool = False  # whether its terms were searched for, and not stated by the caller
    saturated_rows: int = 0  # those with a parameter of their own, which is no fault of the fit
    crowded: float = 0.0  # the share of rows among which large residuals gather
    autocorrelation_evidence: float = 0.0  # that such errors explain the fit's detail
    induced_correlation: float = 0.0  # what the fit alone gives to successive residuals


class Chooser(Protocol):
    """A kind of model, with the caller's options."""

    @property
    def method(self) -> dict[str, Any]:
        """What the result's record can say before anything is fitted."""

    @property
    def follows_spread(self) -> bool:
        """Whether the scale may change from row to row."""

    def __call__(self, data: Data, standardiser: Standardiser, law: Law) -> Chosen: ...

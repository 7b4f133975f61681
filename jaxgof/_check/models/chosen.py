"""What choosing a model gives, and what chooses one."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from jaxgof._check.inputs.data import Data
from jaxgof._check.numerics.units import Units
from jaxgof._core.law.law import Law
from jaxgof._core.models import Model
from jaxgof._core.smoothers.standardising import Standardiser


@dataclass(frozen=True, eq=False)
class Chosen:
    """A model, and what choosing it showed. Only the model and its units reach the p-value."""

    model: Model
    units: Units
    method: dict[str, Any]  # for the result's record
    bandwidth: np.ndarray | None = None
    box_radius: float = 0.0  # how far rows lie from the centres of their boxes, in bandwidths
    robust_errors: np.ndarray | None = None  # by a fit that outliers cannot pull, over its spread
    # Along which the test allows for a further change of spread: (n, k), times their prior sd.
    open_directions: np.ndarray | None = None
    fitted_bars: np.ndarray | None = None  # quoted error bars, with their factor and floor
    group_scales: bool = False  # whether each group has its own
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

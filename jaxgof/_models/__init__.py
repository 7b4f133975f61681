"""Models, a file each. One is chosen once, and the data and all refits go through it."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._inputs.data import Data
from .._law.law import Law
from .._regression.smoother import Smoother
from .._regression.standardising import Fit, Standardiser
from .._runtime.tracing import Values


class Model(Protocol):
    """A pytree with everything about a fit except the responses."""

    @property
    def smoother(self) -> Smoother:
        """The linear part of the fit."""

    @property
    def kept(self) -> Values | None:
        """The rows that count in the scale and the statistic; None for all."""

    def fit(self, y: Values, how: Standardiser) -> Fit:
        """Residuals from y. `how.responses` gives y from errors."""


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

    def restored(self, values: np.ndarray) -> np.ndarray:
        return self.offset + self.unit * values


@dataclass(frozen=True, eq=False)
class Chosen:
    """A model, and what choosing it showed. Only the model and its units reach the p-value."""

    model: Model
    units: Units
    method: dict[str, Any]  # for the result's record
    bandwidth: np.ndarray | None = None
    blur: float = 0.0  # how far rows lie from the centres of their boxes, in bandwidths
    robust_errors: np.ndarray | None = None  # by a fit that outliers cannot pull, over its spread
    crowded: float = 0.0  # the share of rows among which large residuals gather
    memory: float = 0.0  # the evidence that autoregressive errors explain the fit's detail
    neighbours: Values = 0.0  # the correlation that the fit gives successive residuals

    @property
    def freedom(self) -> float:
        """The mean leverage of the rows that count."""
        leverage, kept = self.model.smoother.leverage, self.model.kept
        return float(np.mean(leverage if kept is None else leverage[kept]))


class Chooser(Protocol):
    """A kind of model, with the caller's options."""

    @property
    def method(self) -> dict[str, Any]:
        """What the result's record can say before anything is fitted."""

    def __call__(self, data: Data, how: Standardiser, law: Law) -> Chosen: ...

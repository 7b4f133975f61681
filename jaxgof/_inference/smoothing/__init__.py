"""Ways of fitting the regression. Each is one file, with a `Smoothing` that a public call names."""

from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._inputs.data import Data
from ..._law.law import Law
from ..._regression.regression import Fit, Regression, Standardiser


class Units(NamedTuple):
    """The fit sees (y - offset) / unit, so that y's own offset and units cost no digits."""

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

    def adapt(self, standardiser: Standardiser) -> Standardiser:
        if standardiser.known_scale is None:
            return standardiser
        return replace(standardiser, known_scale=standardiser.known_scale / self.unit)


class Review(NamedTuple):
    doubts: list[str | None]  # signs that the fit, and not the law, may decide the verdict
    remarks: list[str | None]
    robust_errors: np.ndarray | None  # by a fit that outliers cannot pull, over any local spread


class Tuned(Protocol):
    """A smoothing settled on one data set. Results keep it, so it holds no large matrix."""

    @property
    def units(self) -> Units: ...

    @property
    def bandwidth(self) -> np.ndarray | None: ...

    @property
    def dimension(self) -> int:
        """How many covariates the smoother takes at once."""

    def regression(self) -> Regression: ...

    def review(self, data: Data, regression: Regression, fit: Fit, rejected: bool) -> Review: ...

    def describe(self, data: Data) -> dict[str, Any]:
        """Further entries for the result's record of its method."""


class Smoothing(Protocol):
    def tune(self, data: Data, standardiser: Standardiser, law: Law) -> Tuned: ...

    def describe(self, data: Data) -> dict[str, Any]:
        """Entries for the result's record of its method."""

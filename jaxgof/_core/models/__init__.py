"""Models: what turns responses into residuals, for the data and every refit alike."""

from typing import Protocol

import numpy as np

from jaxgof._core.runtime.tracing import Values
from jaxgof._core.smoothers.smoother import Smoother
from jaxgof._core.smoothers.standardising import Fit, Standardiser


class Model(Protocol):
    """A pytree with everything about a fit except the responses."""

    @property
    def smoother(self) -> Smoother:
        """The linear part of the fit."""

    @property
    def kept(self) -> Values | None:
        """The rows that count in the scale and the statistic; None for all."""

    def fit(self, y: Values, standardiser: Standardiser) -> Fit:
        """Residuals from y. `standardiser.responses` gives y from errors."""


def mean_leverage(model: Model) -> float:
    """Over the rows that count: the share of their degrees of freedom that the fit uses."""
    leverage, kept = model.smoother.leverage, model.kept
    return float(np.mean(leverage if kept is None or not np.ndim(leverage) else leverage[kept]))

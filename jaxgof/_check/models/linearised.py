"""A nonlinear model that has been fitted already, as the linear one that touches it there."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxgof._check.inputs.data import Data
from jaxgof._core.law.law import Law
from jaxgof._core.models import Model
from jaxgof._core.runtime.tracing import Values
from jaxgof._core.smoothers.smoother import Smoother
from jaxgof._core.smoothers.standardising import Fit, Standardiser

from .additive_choice import AdditiveChoice
from .additive_limits import check_limits
from .chosen import Chosen


class Offset(NamedTuple):
    """A model of what a fixed trend leaves."""

    trend: Values
    rest: Model

    @property
    def smoother(self) -> Smoother:
        return self.rest.smoother

    @property
    def kept(self) -> Values | None:
        return self.rest.kept

    def fit(self, y: Values, standardiser: Standardiser) -> Fit:
        rest = self.rest.fit(y - self.trend, standardiser)
        return rest._replace(fitted=self.trend + rest.fitted)


def choose_linearised(
    data: Data, trend: np.ndarray, derivatives: np.ndarray, scale: str, law: Law
) -> Chosen:
    """Refits then repeat the error in its parameters, to first order.

    `derivatives` are the trend's in the parameters, (n, p). A spread follows the data's covariates.
    """
    count = derivatives.shape[1]
    names, dates, levels = ("a parameter",) * count, (False,) * count, (None,) * count
    linear = replace(data, x=derivatives, x_names=names, dates=dates, levels=levels)
    check_limits(linear, "linear")
    choice = AdditiveChoice("linear", scale, intercept=False, trend=trend)
    chosen = choice.assemble(linear, choice.search(linear, spread_on=data), law)
    return replace(chosen, model=Offset(trend, chosen.model))

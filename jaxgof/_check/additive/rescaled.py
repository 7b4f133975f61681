"""A model whose residuals are divided by a further spread."""

from typing import NamedTuple, Protocol

from jaxgof._core.models import Model
from jaxgof._core.runtime.tracing import Values
from jaxgof._core.smoothers.smoother import Smoother
from jaxgof._core.smoothers.standardising import Fit, Standardiser


class Spread(Protocol):
    """A pytree."""

    def __call__(self, deviations: Values) -> Values:
        """Each row's factor, from residuals that are centred and have the law's scale."""


def rescaled(fit: Fit, spread: Spread, standardiser: Standardiser) -> Fit:
    location = standardiser.centring.location
    deviations = fit.residuals - location
    factors = spread(deviations)
    return Fit(fit.fitted, fit.scale * factors, location + deviations / factors)


class Rescaled(NamedTuple):
    inner: Model
    further_spread: Spread

    @property
    def kept(self) -> Values | None:
        return self.inner.kept

    @property
    def smoother(self) -> Smoother:
        return self.inner.smoother

    def fit(self, y: Values, standardiser: Standardiser) -> Fit:
        return rescaled(self.inner.fit(y, standardiser), self.further_spread, standardiser)

"""The model of a series' innovations: linear in its past, with a spread that may change."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxgof._check.additive.ridge import Ridge
from jaxgof._check.additive.terms import constant, linear
from jaxgof._check.additive.working import robust_sd
from jaxgof._check.inputs.data import Data
from jaxgof._check.models.additive_choice import AdditiveChoice, Found
from jaxgof._check.models.chosen import Chosen
from jaxgof._check.numerics.autoregression import lagged, recursion
from jaxgof._core.law.law import Law
from jaxgof._core.smoothers.standardising import Standardiser

from .filtering import LONG_SERIES, Filter


@dataclass(frozen=True, eq=False)
class SeriesChoice:
    common: AdditiveChoice
    filter: Filter

    @property
    def method(self) -> dict[str, Any]:
        return self.common.method

    @property
    def follows_spread(self) -> bool:
        return self.common.follows_spread

    def __call__(self, data: Data, standardiser: Standardiser, law: Law) -> Chosen:
        found = self.common.search(data, spread_on=self.filter.spread_on)
        # A short series can hide a volatility that matters.
        if self.filter.open_volatility and len(data.y) <= LONG_SERIES:
            found = _with_volatility_open(found)
        return self.common.assemble(data, found, law)


def _with_volatility_open(found: Found) -> Found:
    """An error in the volatility mixes scales. So its main parts are fitted, in refits too."""
    shocks = np.clip(found.errors / robust_sd(found.errors), -4, 4)
    pushes = [shocks, abs(shocks) - np.mean(abs(shocks))]
    recent = [
        lagged(recursion(np.array([persistence]), each), 1)
        for each in pushes
        for persistence in (0, 0.88)
    ]
    x = np.column_stack([found.spread_x, np.log(found.error_bars), *recent])
    terms = [
        *(found.spread.terms if found.spread else [constant()]),
        linear(x, list(range(found.spread_x.shape[1], x.shape[1])), True),
    ]
    spread = Ridge.of(x, found.log_spread, np.ones(len(x)), terms)
    if found.spread is not None:
        spread = replace(
            spread, prior=np.r_[found.spread.prior, spread.prior[len(found.spread.prior) :]]
        )
    return found._replace(spread=spread, spread_x=x)

"""The model of a series' innovations: linear in its past, with a spread that may change."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._inputs.data import Data
from .._law.law import Law
from .._numerics.autoregression import lagged, recursion
from .._regression.additive.low_rank import MAX_DENSE
from .._regression.additive.ridge import Ridge
from .._regression.additive.terms import constant, linear
from .._regression.additive.working import robust_sd
from .._regression.standardising import Standardiser
from . import Chosen
from .additive_choice import AdditiveChoice, Found


@dataclass(frozen=True)
class SeriesChoice:
    common: AdditiveChoice

    @property
    def method(self) -> dict[str, Any]:
        return self.common.method

    def __call__(self, data: Data, how: Standardiser, law: Law) -> Chosen:
        assert data.series is not None
        found = self.common.search(data, spread_on=data.series.spread_on)
        # A short series can hide a volatility that matters.
        if data.series.open_volatility and len(data.y) <= MAX_DENSE:
            found = _with_volatility_open(found)
        return self.common.assemble(data, found, law)


def _with_volatility_open(found: Found) -> Found:
    """An error in the volatility mixes scales. So its main parts are fitted, in refits too."""
    shocks = np.clip(found.errors / robust_sd(found.errors), -4, 4)
    pushes = [shocks, abs(shocks) - np.mean(abs(shocks))]
    recent = [
        lagged(recursion(np.array([memory]), each), 1) for each in pushes for memory in (0, 0.88)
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

"""The model of a series' innovations: linear in its past, with a spread that may change."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxgof._check.additive.found import Found
from jaxgof._check.additive.working import robust_sd
from jaxgof._check.inputs.data import Data
from jaxgof._check.models.additive_choice import AdditiveChoice
from jaxgof._check.models.chosen import Chosen
from jaxgof._check.numerics.autoregression import lagged, recursion
from jaxgof._check.spread.terms import with_open_terms
from jaxgof._core.law.law import Law
from jaxgof._core.smoothers.standardising import Standardiser

from .filtering import LONG_SERIES, Filter

_LARGEST_SHOCK = 4  # in robust sd
_PERSISTENCES = (0, 0.88)  # of ARCH, and of a typical GARCH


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
            found = with_open_terms(found, _recent_shocks(found))
        chosen = self.common.assemble(data, found, law)
        if data.error_bars is not None and not self.filter.is_users:  # a change has been found
            method = chosen.method | {"change_allowed_for": False}
            chosen = replace(chosen, method=method, open_directions=None)
        if self.filter.is_users:  # rows that the user's model leaves out are no fault of the fit
            chosen = replace(chosen, saturated_rows=int(np.sum(~np.asarray(data.testable))))
        return chosen


def _recent_shocks(found: Found) -> list[np.ndarray]:
    """An error in the volatility mixes scales. So its main parts are fitted, in refits too."""
    shocks = np.clip(found.errors / robust_sd(found.errors), -_LARGEST_SHOCK, _LARGEST_SHOCK)
    pushes = [shocks, abs(shocks) - np.mean(abs(shocks))]
    recent = [
        lagged(recursion(np.array([persistence]), each), 1)
        for each in pushes
        for persistence in _PERSISTENCES
    ]
    return [np.log(found.error_bars), *recent]

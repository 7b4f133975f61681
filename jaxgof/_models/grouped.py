"""Groups with levels and slopes of their own, as fixed effects, beside a common model."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import fdtrc

from .._inputs.data import Data
from .._law.law import Law
from .._numerics.scans import standardised
from .._regression.additive.changing_spread import has_small_levels
from .._regression.additive.selection import first_fit
from .._regression.standardising import Fit, Standardiser
from .._regression.sweeps import Swept, Within
from .._runtime.threads import one_thread
from .._runtime.tracing import Values
from . import Chosen
from .additive import Additive
from .additive_choice import AdditiveChoice, sample_of
from .additive_limits import MAX_LEVELS

_SHAPES = ("slope", "curvature", "cubic term")
# A term is called for at this level of its F test, if it leaves this share of the rows' freedom.
_CALLED_FOR, _LEAST_LEFT = 0.02, 0.25


class Grouped(NamedTuple):
    within: Within
    whole: Additive  # with a pilot of the common part alone

    @property
    def smoother(self) -> Swept:
        return self.whole.smoother  # type: ignore[return-value]

    @property
    def kept(self) -> Values | None:
        return self.whole.kept

    def fit(self, y: Values, how: Standardiser) -> Fit:
        # Each sample starts from its own levels. From the data's, a refit would start at the truth.
        pilot = self.whole.pilot
        start = pilot._replace(fitted=pilot.fitted + self.within(y - pilot.fitted))
        return self.whole._replace(pilot=start).fit(y, how)


@dataclass(frozen=True)
class GroupedChoice:
    common: AdditiveChoice

    @property
    def method(self) -> dict[str, Any]:
        return self.common.method

    def __call__(self, data: Data, how: Standardiser, law: Law) -> Chosen:
        groups = data.groups
        assert groups is not None
        with one_thread():
            own = self._own_slopes(data) if groups.slopes is None else groups.slopes
        columns, spread_on = [np.ones(len(data.y)), *own.values()], data
        if (
            not groups.are_cells
            and len(groups.levels) <= MAX_LEVELS
            and not has_small_levels(groups.index)
        ):
            spread_on = data.with_column(groups.name, groups.index, groups.levels)
        found = self.common.search(data, Within.of(groups.index, columns), spread_on)
        within = Within.of(groups.index, columns, found.sigma**-2)
        chosen = self.common.assemble(data, found, law, within)
        assert isinstance(chosen.model, Additive)
        sizes = np.bincount(groups.index)
        record = {
            "name": groups.name,
            "count": len(sizes),
            "single_rows": int(np.sum(sizes == 1)),
            "pairs": int(np.sum(sizes == 2)),
            "own_terms": ["level", *own],
        }
        return replace(
            chosen, model=Grouped(within, chosen.model), method=chosen.method | {"groups": record}
        )

    def _own_slopes(self, data: Data) -> dict[str, np.ndarray]:
        """Powers of the covariates, one at a time, while the groups clearly differ in one."""
        assert data.groups is not None
        units, _, bars = self.common.start(data)
        rows, seen = sample_of(data, Within.of(data.groups.index, [np.ones(len(bars))]))
        index, y, bars = data.groups.index[rows], units.responses(data.y)[rows], bars[rows]
        most = len(_SHAPES) if self.common.model == "smooth" else 1
        powers = {j: 1 for j, levels in enumerate(data.levels) if len(levels or ()) <= 2}
        own, columns = {}, [np.ones(len(y))]
        while powers:
            within = Within.of(index, columns)
            seen = replace(seen, sweep=within)
            fit = first_fit(seen, y, self.common.first_terms(seen), bars)
            left = len(y) - within.leverage.sum() - fit.freedom.sum()
            terms = {j: standardised(data.x[:, j]) ** power for j, power in powers.items()}
            chances = {
                j: _chance(Within.of(index, [*columns, term[rows]]), within, fit.residuals, left)
                for j, term in terms.items()
            }
            best = min(chances, key=lambda j: chances[j])
            if chances[best] > _CALLED_FOR:
                break
            own[f"{_SHAPES[powers[best] - 1]} in {data.x_names[best]}"] = terms[best]
            columns.append(terms[best][rows])
            powers[best] += 1
            powers = {j: power for j, power in powers.items() if power <= most}
        return own


def _chance(wider: Within, narrower: Within, residuals: np.ndarray, left: float) -> float:
    added = np.sum(wider.leverage - narrower.leverage)
    if added < 1.5 or left - added < max(_LEAST_LEFT * len(residuals), 10):
        return 1.0
    gain = np.sum(wider(residuals) ** 2)
    rest = residuals @ residuals - gain + 1e-300
    return float(fdtrc(added, left - added, gain / added / rest * (left - added)))

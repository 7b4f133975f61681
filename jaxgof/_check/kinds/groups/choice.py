"""Groups with levels and slopes of their own, as fixed effects, beside a common model."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import fdtrc

from jaxgof._check.additive.found import Found
from jaxgof._check.additive.selection import first_fit
from jaxgof._check.additive.spread_search import has_small_levels
from jaxgof._check.additive.sweeps import Swept, Within
from jaxgof._check.additive.working import bounded_residuals
from jaxgof._check.inputs.data import Data, Grouping
from jaxgof._check.models.additive import Additive
from jaxgof._check.models.additive_choice import AdditiveChoice
from jaxgof._check.models.additive_limits import MAX_LEVELS
from jaxgof._check.models.chosen import Chosen
from jaxgof._check.models.sample import sample_of
from jaxgof._check.numerics.ranks import standardised
from jaxgof._check.spread.allowance import open_directions
from jaxgof._check.spread.groups import GroupScales, WithGroupScales, own_scales
from jaxgof._core.law.centring import Centring
from jaxgof._core.law.law import Law
from jaxgof._core.models import Model
from jaxgof._core.runtime.threads import one_thread
from jaxgof._core.runtime.tracing import Values
from jaxgof._core.smoothers.standardising import Fit, Standardiser

_SHAPES = ("slope", "curvature", "cubic term")
_MOST_LEVELS = 6  # of a factor whose effects may differ between groups
# A term is called for at this level of its F test, if it leaves this share of the rows' freedom.
_CALLED_FOR, _LEAST_LEFT = 0.01, 0.25


class Grouped(NamedTuple):
    within: Within
    whole: Additive  # with a pilot of the common part alone

    @property
    def smoother(self) -> Swept:
        return self.whole.smoother  # type: ignore[return-value]

    @property
    def kept(self) -> Values | None:
        return self.whole.kept

    def fit(self, y: Values, standardiser: Standardiser) -> Fit:
        # Each sample starts from its own levels. From the data's, a refit would start at the truth.
        pilot = self.whole.pilot
        start = pilot._replace(fitted=pilot.fitted + self.within(y - pilot.fitted))
        return self.whole._replace(pilot=start).fit(y, standardiser)


@dataclass(frozen=True, eq=False)
class GroupedChoice:
    common: AdditiveChoice
    groups: Grouping

    @property
    def method(self) -> dict[str, Any]:
        return self.common.method

    @property
    def follows_spread(self) -> bool:
        return self.common.follows_spread

    def __call__(self, data: Data, standardiser: Standardiser, law: Law) -> Chosen:
        groups = self.groups
        with one_thread():
            own = self._own_slopes(data) if groups.slopes is None else groups.slopes
        columns, spread_on = list(np.vstack([np.ones(len(data.y)), *own.values()])), data
        if (
            not groups.are_cells
            and len(groups.levels) <= MAX_LEVELS
            and not has_small_levels(groups.codes)
        ):
            spread_on = data.with_column(groups.name, groups.codes, groups.levels)
        found = self.common.search(data, Within.of(groups.codes, columns), spread_on)
        within = Within.of(groups.codes, columns, found.sigma**-2)
        chosen = self.common.assemble(data, found, law, within)
        assert isinstance(chosen.model, Additive)
        sizes = np.bincount(groups.codes)
        record = {
            "name": groups.name,
            "count": len(sizes),
            "single_rows": int(np.sum(sizes == 1)),
            "pairs": int(np.sum(sizes == 2)),
            "own_terms": ["level", *own],
        }
        model: Model = Grouped(within, chosen.model)
        followed = groups.are_cells or groups.name in chosen.method["spread_follows"]
        if self.follows_spread and not followed:
            fit = model.fit(chosen.units.responses(data.y), standardiser)
            if scales := _own_scales(model, within, fit, standardiser.centring):
                model = WithGroupScales.of(model, scales, fit, standardiser, law)
                record["own_terms"] = ["level", *own, "scale"]
                follows = [*chosen.method["spread_follows"], groups.name]
                method = chosen.method | {"spread_follows": follows, "change_allowed_for": False}
                chosen = replace(chosen, method=method, open_directions=None, group_scales=True)
            elif chosen.open_directions is not None:
                chosen = replace(chosen, open_directions=_directions_but_the_groups(data, found))
        return replace(
            chosen,
            model=model,
            method=chosen.method | {"groups": record},
            saturated_rows=int(np.sum(sizes[sizes <= (2 if chosen.group_scales else 1)])),
        )

    def _own_slopes(self, data: Data) -> dict[str, np.ndarray]:
        """Terms in the covariates, one at a time, while the groups clearly differ in one."""
        units, _, bars = self.common.start(data)
        rows, seen = sample_of(data, Within.of(self.groups.codes, [np.ones(len(bars))]))
        index, y, bars = self.groups.codes[rows], units.responses(data.y)[rows], bars[rows]
        most = len(_SHAPES) if self.common.model == "smooth" else 1
        # What each covariate can add next, in turn.
        queues = [
            _own_terms(data, j)[: most if levels is None else 1]
            for j, levels in enumerate(data.levels)
        ]
        own, columns = {}, [np.ones(len(y))]
        while queues := [queue for queue in queues if queue]:
            within = Within.of(index, columns)
            seen = replace(seen, sweep=within)
            fit = first_fit(seen, y, self.common.first_terms(seen), bars)
            residuals = within.swept(bounded_residuals(fit, bars))  # an outlier calls for nothing
            left = len(y) - within.leverage.sum() - fit.degrees_of_freedom.sum()
            wider = ([*columns, *np.atleast_2d(queue[0][1])[:, rows]] for queue in queues)
            pvalues = [_pvalue(Within.of(index, each), within, residuals, left) for each in wider]
            if min(pvalues) > _CALLED_FOR:
                break
            name, term = queues[np.argmin(pvalues)].pop(0)
            own[name] = term
            columns += list(np.atleast_2d(term)[:, rows])
        return own


def _own_terms(data: Data, column: int) -> list[tuple[str, np.ndarray]]:
    name, levels, values = data.x_names[column], data.levels[column], data.x[:, column]
    if levels is None:
        return [
            (f"{shape} in {name}", standardised(values) ** power)
            for power, shape in enumerate(_SHAPES, 1)
        ]
    return (
        [(f"effect of {name}", (values == np.arange(1, len(levels))[:, None]).astype(float))]
        if len(levels) <= _MOST_LEVELS
        else []
    )


def _pvalue(wider: Within, narrower: Within, residuals: np.ndarray, left: float) -> float:
    added = np.sum(wider.leverage - narrower.leverage)
    if added < 1.5 or left - added < max(_LEAST_LEFT * len(residuals), 10):
        return 1.0
    gain = np.sum(wider(residuals) ** 2)
    rest = residuals @ residuals - gain + 1e-300
    return float(fdtrc(added, left - added, gain / added / rest * (left - added)))


def _directions_but_the_groups(data: Data, found: Found) -> np.ndarray:
    """What the allowance for an unseen change of spread may follow: the covariates and the fit.

    The groups' variances have had their own test, and allowing for them too would halve the power.
    """
    fitted = found.spread_x[:, -1]
    return open_directions(np.column_stack([data.x, fitted]), (*data.factors, False))


def _own_scales(model: Model, within: Within, fit: Fit, centring: Centring) -> GroupScales | None:
    deviations = np.asarray(fit.residuals - centring.location)
    kept = np.ones(len(deviations), bool) if model.kept is None else np.asarray(model.kept)
    unweighted = Within.of(within.index, list(np.asarray(within.basis)))
    return own_scales(unweighted, deviations, kept, float(centring.median_deviation))

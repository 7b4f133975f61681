"""From data to residuals on the law's axis."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxgof._check.inputs.data import Data
from jaxgof._check.models.chosen import Chooser, Chosen
from jaxgof._check.models.with_bars import choose_model
from jaxgof._check.spread.allowance import Allowance
from jaxgof._check.spread.rescaled import Rescaled, rescaled
from jaxgof._core.inference.edges import settle_edges
from jaxgof._core.inference.plan import Hypothesis
from jaxgof._core.inference.refit import Null
from jaxgof._core.inference.shape import Shape, fit_shape
from jaxgof._core.models import mean_leverage
from jaxgof._core.progress import stage
from jaxgof._core.smoothers.standardising import Fit, Standardiser
from jaxgof._core.transform.statistics import Statistic


@dataclass(frozen=True, eq=False)
class Fitted:
    data: Data
    hypothesis: Hypothesis  # with a family's member, or the blur of an edge, settled
    chosen: Chosen
    fit: Fit  # in the model's units
    shape: Shape | None

    @cached_property
    def kept(self) -> np.ndarray:
        """The rows that are tested."""
        kept = self.chosen.model.kept
        return np.ones(len(self.data.y), bool) if kept is None else np.asarray(kept)

    def null(self, *statistics: Statistic) -> Null:
        """With the tables that these statistics read, and any allowance for a further spread."""
        hypothesis, model, fit = self.hypothesis, self.chosen.model, self.fit
        tables, standardiser = hypothesis.tables_for(*statistics), hypothesis.standardiser
        if (directions := self.chosen.open_directions) is not None:
            allowance = Allowance.of(directions, hypothesis.law, standardiser.centring, model.kept)
            model, fit = (
                Rescaled(model, allowance),
                rescaled(fit, allowance, standardiser),
            )
            if tables.shape is not None:
                with np.errstate(all="ignore"):
                    at_best_member = tables.shape.onto_base(fit.residuals[None], model.kept)
                fit = fit._replace(residuals=at_best_member[0])
        return Null(tables, model, standardiser, fit)

    def without_allowance(self) -> "Fitted":
        return replace(self, chosen=replace(self.chosen, open_directions=None))


def fit_model(data: Data, choose: Chooser, hypothesis: Hypothesis) -> Fitted:
    """Choose a model, fit it, and settle what the fit decides about the law."""
    chosen = choose_model(choose, data, hypothesis)
    fit, kept, shape = fit_data(data, chosen, hypothesis.standardiser), chosen.model.kept, None
    if hypothesis.edge:
        hypothesis, fit = settle_edges(hypothesis, fit, kept, mean_leverage(chosen.model))
    elif hypothesis.family is not None:
        stage("fitting the shape")
        hypothesis, fit, shape = fit_shape(hypothesis, fit, kept)
    return Fitted(data, hypothesis, chosen, fit, shape)


def fit_data(data: Data, chosen: Chosen, standardiser: Standardiser) -> Fit:
    units = chosen.units
    y = units.responses(data.y)
    with np.errstate(all="ignore"):
        fit = chosen.model.fit(y, standardiser)
    if not np.isfinite(fit.fitted).all():
        raise ValueError("the smoother returned NaN or infinite values")
    resolution = 1e-11 * np.median(abs(y)) + 1e-15 * abs(units.offset) / units.unit
    tested = slice(None) if chosen.model.kept is None else chosen.model.kept
    if np.median(abs(y - fit.fitted)[tested]) <= resolution + 1e-70:
        raise ValueError(
            f"most residuals are zero: the fit reproduces {data.y_name} exactly, which "
            "leaves no errors to test"
        )
    if np.isnan(fit.residuals).any() or not np.all(np.isfinite(fit.scale)):
        raise ValueError(f"{data.y_name} spans too many orders of magnitude for float64")
    return fit

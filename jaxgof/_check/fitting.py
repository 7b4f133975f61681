"""From data to residuals on the law's axis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxgof._check.inputs.data import Data
from jaxgof._check.models.chosen import Chooser, Chosen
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
        """With the tables that these statistics read."""
        tables = self.hypothesis.tables_for(*statistics)
        return Null(tables, self.chosen.model, self.hypothesis.standardiser, self.fit)


def fit_model(data: Data, choose: Chooser, hypothesis: Hypothesis) -> Fitted:
    """Choose a model, fit it, and settle what the fit decides about the law."""
    chosen = choose(data, hypothesis.standardiser, hypothesis.law)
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

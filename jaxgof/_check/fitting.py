"""From data to residuals on the law's axis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxgof._check.additive.allowance import Allowance
from jaxgof._check.additive.centre import Recentring, is_skewed
from jaxgof._check.additive.rescaled import Adjusted, Rescaling
from jaxgof._check.chosen import Chosen
from jaxgof._check.inputs.data import Data
from jaxgof._check.problem import Problem
from jaxgof._core.inference.by_quantiles import fit_family
from jaxgof._core.inference.edges import settle_edges
from jaxgof._core.inference.plan import Hypothesis
from jaxgof._core.inference.refit import Null
from jaxgof._core.inference.shape import Shape
from jaxgof._core.models import mean_leverage
from jaxgof._core.progress import stage
from jaxgof._core.smoothers.standardising import Fit, Standardiser
from jaxgof._core.transform.statistics import Statistic


@dataclass(frozen=True, eq=False)
class Fitted:
    problem: Problem  # its data hold the responses that the model was chosen on
    hypothesis: Hypothesis  # with a family's member, or the blur of an edge, settled
    chosen: Chosen
    fit: Fit  # in the model's units
    shape: Shape | None
    imputations: np.ndarray | None  # of responses that are not exact: (imputations, n), likewise

    @property
    def data(self) -> Data:
        return self.problem.data

    @cached_property
    def kept(self) -> np.ndarray:
        """The rows that are tested."""
        kept = self.chosen.model.kept
        return np.ones(len(self.data.y), bool) if kept is None else np.asarray(kept)

    def null(self, *statistics: Statistic, allowance: bool = True) -> Null:
        """What refits draw from, with the tables that these statistics read.

        `allowance` is for what the fit may have missed: the law's centre, a further change of
        spread, and its own bias. Only the test makes it.
        """
        hypothesis, model, fit = self.hypothesis, self.chosen.model, self.fit
        tables, standardiser = hypothesis.tables_for(*statistics), hypothesis.standardiser
        if allowance and self.chosen.has_free_centre and is_skewed(hypothesis.law):
            recentring = Recentring.of(model, np.asarray(fit.scale))
            model, fit = Adjusted(model, recentring), recentring(fit, standardiser)
        if allowance and (directions := self.chosen.spread.open_directions) is not None:
            further = Allowance.of(directions, hypothesis.law, standardiser.centring, model.kept)
            rescaling = Rescaling(further)
            model, fit = Adjusted(model, rescaling), rescaling(fit, standardiser)
            if tables.shape is not None:
                with np.errstate(all="ignore"):
                    at_best_member = tables.shape.onto_base(fit.residuals[None], model.kept)
                fit = fit._replace(residuals=at_best_member[0])
        if allowance and self.chosen.bias is not None:
            fit = self.chosen.bias.added_to(fit, standardiser.centring)
        return Null(tables, model, standardiser, fit, self.problem.structure.errors(self))


def fit_model(problem: Problem, hypothesis: Hypothesis) -> Fitted:
    """Choose a model, fit it, and settle what the fit decides about the law."""
    chosen, shape = problem.choose(hypothesis), None
    fit, kept = fit_data(problem.data, chosen, hypothesis.standardiser), chosen.model.kept
    if hypothesis.family is not None:
        stage("fitting the shape")
        hypothesis, fit, shape = fit_family(hypothesis, fit, kept, mean_leverage(chosen.model))
    if hypothesis.edge:
        hypothesis, fit = settle_edges(hypothesis, fit, kept, mean_leverage(chosen.model))
    return Fitted(problem, hypothesis, chosen, fit, shape, imputations=None)


def fit_data(data: Data, chosen: Chosen, standardiser: Standardiser) -> Fit:
    units = chosen.units
    y = units.responses(data.y)
    with np.errstate(all="ignore"):
        fit = chosen.model.fit(y, standardiser)
    if not np.isfinite(fit.fitted).all():
        raise ValueError("the smoother returned NaN or infinite values")
    # What a fit can resolve, and what float64 can.
    size = np.median(abs(data.y if np.ndim(units.offset) else y))
    resolution = 1e-11 * size + 1e-15 * np.median(np.abs(units.offset)) / units.unit
    tested = slice(None) if chosen.model.kept is None else chosen.model.kept
    if np.median(abs(y - fit.fitted)[tested]) <= resolution + 1e-70:
        raise ValueError(
            f"most residuals are zero: the fit reproduces {data.y_name} exactly, which "
            "leaves no errors to test"
        )
    if np.isnan(fit.residuals).any() or not np.all(np.isfinite(fit.scale)):
        raise ValueError(f"{data.y_name} spans too many orders of magnitude for float64")
    return fit

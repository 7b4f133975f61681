"""A regression tested as a likelihood: under delayed entry, or for a family of many shapes.

The search chooses the terms, and the penalised likelihood fits them. Its penalties then stand as a
prior, so that refits shrink as the fit did. The parameters are the directions in which the data
move the coefficients, each about one standard error long, and are 0 at the estimate.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import logit

from jaxgof._check.chosen import Parameter
from jaxgof._check.display.records import Summary
from jaxgof._check.display.result_report import with_errors
from jaxgof._check.findings import Findings
from jaxgof._check.inputs.likelihood import Parameters
from jaxgof._check.prediction.coefficients import Coefficient, CoefficientTable
from jaxgof._check.prediction.fitting import RegressionFit
from jaxgof._check.prediction.impossible import warn_of_impossible_values
from jaxgof._check.prediction.laws import RegressionLaws
from jaxgof._check.prediction.predictive import Predictive, Request
from jaxgof._check.prediction.regression import Regression
from jaxgof._core.likelihood.density import Density
from jaxgof._core.likelihood.estimate import taken_as_fitted
from jaxgof._core.likelihood.row_laws import RowLaws
from jaxgof._core.penalised.error_laws import FamilyOfLaws
from jaxgof._core.penalised.scoring import Maximum
from jaxgof._core.runtime.snapshot import Snapshot
from jaxgof._wording import listing

from . import LikelihoodModel
from .limits import check_limits

_NEGLIGIBLE = 2e-3  # directions that the fit follows by less than this share are left out
_DIFFERENCE = 1e-3  # in a shape's position
_MOST_LISTED = 12  # coefficients, whose estimates a report gives


@dataclass(frozen=True, eq=False, kw_only=True)
class RegressionAsLikelihood(LikelihoodModel):
    regression: Regression
    spread_follows: tuple[str, ...]

    @classmethod
    def of(cls, fit: RegressionFit, bounds: np.ndarray | None) -> "RegressionAsLikelihood":
        """`bounds` are those of the responses, if any is not exact."""
        maximum, hypothesis, y = fit.maximum, fit.fitted.hypothesis, fit.fitted.data.recorded
        directions = _directions(maximum)
        check_limits(len(y), directions.shape[1])
        theta, entry = np.zeros(directions.shape[1]), fit.entry
        if entry is None:  # the chance of entry is then the family's normalising constant
            entry = np.full(len(y), -np.inf)
        laws = RowLaws(_density(fit, directions), theta, y, entry)
        members = hypothesis.family
        return cls(
            laws=laws,
            y=y,
            bounds=bounds,
            estimate=taken_as_fitted(laws, np.column_stack([y, y]) if bounds is None else bounds),
            subject=f"{members.family.name} family" if members else f"{hypothesis.law.name} law",
            regression=fit.regression(),
            spread_follows=fit.fitted.chosen.spread.follows,
        )

    def predictive(self, found: Findings, request: Request) -> Predictive:
        regression = self.regression
        laws = RegressionLaws(regression, regression.rows_for(request), request.empirical)
        if not found.data.y_logged:
            ends, features = regression.least_and_greatest, found.problem.features
            warn_of_impossible_values(laws, ends, found.data.y_name, features)
        return laws

    def coefficients(self, found: Findings) -> list[Coefficient]:
        return CoefficientTable(self.regression).rows()

    def parameters(self, found: Findings) -> Any:
        return self._as_a_tree()[0]

    @property
    def estimates(self) -> list[Parameter]:
        values, errors = map(Parameters, self._as_a_tree())
        rows = zip(values.names, values.start, errors.start, strict=True)
        return [Parameter(name, v, e if np.isfinite(e) else None) for name, v, e in rows]

    def report_lines(self, found: Findings, summary: Summary) -> dict[str, str]:
        rows = [
            Parameter(row.term, row.estimate or 0.0, row.standard_error)
            for row in self.coefficients(found)
        ]
        fit = f"{found.chosen.mean.degrees_of_freedom:.3g} degrees of freedom"
        if not np.isfinite(self.regression.estimate.prior.variances).any():
            fit = with_errors(rows) if len(rows) <= _MOST_LISTED else fit
        if self.spread_follows:
            fit += f", and a scale that changes with {listing(self.spread_follows, 4)}"
        line = f"by the likelihood, with {fit}; AIC {self.aic():.1f}"
        return super().report_lines(found, summary) | {"Fit": line}

    def _as_a_tree(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the estimates, and their standard errors, as `Result.parameters` has them."""
        table, regression = CoefficientTable(self.regression), self.regression
        with np.errstate(all="ignore"):
            location, scales, shapes = (
                np.array([row[1:3] for row in rows], float).reshape(-1, 2)
                for rows in (table.of_location(), table.of_scale(), table.of_constants())
            )
        pairs = {"coefficient": location.T}
        if (named := regression.terms.location.parameters) is not None:
            pairs = dict(zip(named.names, location, strict=True))
        if len(scales):
            pairs["log_scale"] = np.array([np.log(scales[0, 0]), scales[0, 1] / scales[0, 0]])
        elif regression.terms.log_scale.terms:  # it changes, so this is its mean over the rows
            estimate = regression.estimate
            mean = regression.values(regression.own_rows)[1].mean()
            mean -= np.log(estimate.axis.stretch * estimate.table.spread)
            pairs["log_scale"] = np.array([mean, (2 * estimate.scale_freedom) ** -0.5])
        if isinstance(errors := regression.estimate.errors, FamilyOfLaws):
            low, high = errors.members.bounds
            shares = np.clip((shapes[:, 0] - low) / (high - low), 1e-6, 1 - 1e-6)
            slopes = 1 / (shares * (1 - shares) * (high - low))
            pairs["logit_of_shape"] = np.stack([logit(shares), slopes * shapes[:, 1]])
        return {name: p[0] for name, p in pairs.items()}, {name: p[1] for name, p in pairs.items()}


def _directions(maximum: Maximum) -> np.ndarray:
    """Return the directions of the coefficients that the data move: (coefficients, parameters)."""
    objective = maximum.objective
    covariance = maximum.information.inverse(
        objective.prior, objective.held_at_bounds(maximum.slope)
    )
    assert covariance is not None
    root = covariance.root
    shares, axes = np.linalg.eigh(root.T @ maximum.information.common @ root)
    return root @ axes[:, shares > _NEGLIGIBLE]


def _density(fit: RegressionFit, directions: np.ndarray) -> Density:
    """Write the model in JAX, with its location and its log scale linear in the parameters."""
    objective, point = fit.maximum.objective, fit.maximum.slope.point
    model, (origin, unit) = objective.model, fit.units
    values = np.column_stack([origin + unit * point.location, np.log(unit) + point.log_scale])
    slopes = np.array(
        [[point.predictors.values(each, j, offset=False) for j in (0, 1)] for each in directions.T]
    ).T * np.array([[unit], [1]])
    errors, table = model.errors, point.table
    law: Callable[[Array, Array], Array]
    if isinstance(errors, FamilyOfLaws):
        position, moves = model.position(point.coefficients), directions[model.constants]
        here = np.r_[table.centre, np.log(table.spread), position]
        rates = np.vstack([_drifts(errors, position).T @ moves, moves])
        members = errors.members
        law = partial(_of_a_member, members.frozen(), members.units, members.bounds, here, rates)
    else:
        law = partial(_of_a_law, errors.law(np.zeros(0)), table.centre)
    # The prior's pull holds REML's term too, so that the estimate is the mode.
    pull = (fit.maximum.slope.gradient - point.predictors.gradient(point.scores)) @ directions
    precision = directions.T @ (directions / objective.prior.variances[:, None])
    theta = np.zeros(directions.shape[1])
    return Density.of(
        partial(_log_prob, law),
        theta,
        (values, slopes),
        len(values),
        support=(-np.inf, np.inf),
        log_prior=Snapshot(partial(_log_prior, pull, precision), (theta,)),
    )


def _drifts(errors: FamilyOfLaws, position: np.ndarray) -> np.ndarray:
    """Return the derivatives of a member's centre and log spread in each shape: (shapes, 2)."""
    drifts = []
    for move in _DIFFERENCE * np.eye(len(position)):
        ends = np.clip([position - move, position + move], *errors.bounds)
        low, high = map(errors.table, ends)
        assert low is not None and high is not None
        change = np.array([high.centre - low.centre, np.log(high.spread / low.spread)])
        drifts.append(change / np.sum(ends[1] - ends[0]))
    return np.array(drifts)


def _log_prob(
    law: Callable[[Array, Array], Array], theta: Array, columns: tuple[Array, Array], y: Array
) -> Array:
    location, log_scale = jnp.transpose(columns[0] + columns[1] @ theta)
    return law(theta, (y - location) * jnp.exp(-log_scale)) - log_scale


def _of_a_law(law: Any, centre: float, _theta: Array, u: Array) -> Array:
    return law.logpdf(centre + u)


def _of_a_member(
    logpdf: Snapshot,
    units: np.ndarray,
    bounds: np.ndarray,
    here: np.ndarray,
    rates: np.ndarray,
    theta: Array,
    u: Array,
) -> Array:
    """`here` holds the centre, the log spread and the positions, and `rates` their derivatives."""
    moved = here + rates @ theta
    shape = jnp.clip(units * jnp.sinh(moved[2:]), *bounds)
    return jnp.vectorize(lambda e: logpdf(e, shape))(moved[0] + jnp.exp(moved[1]) * u) + moved[1]


def _log_prior(pull: np.ndarray, precision: np.ndarray, theta: Array) -> Array:
    return pull @ theta - theta @ precision @ theta / 2


def with_the_family(fit: RegressionFit, members: Any, entry: np.ndarray | None) -> RegressionFit:
    """Return the same fit, for a family in place of its first member, and with any entry."""
    hypothesis = replace(fit.fitted.hypothesis, family=members)
    return replace(fit, fitted=replace(fit.fitted, hypothesis=hypothesis), entry=entry)

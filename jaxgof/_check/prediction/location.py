"""The location of a regression: the terms of the test's search, or what a model part puts there."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxgof._check.additive.terms import Term, constant
from jaxgof._check.fitting import Fitted
from jaxgof._core.law.sketch import QUARTILES, sketch
from jaxgof._core.penalised.model import Prior

from .design import by_term, estimated_prior


class ModelUnits(NamedTuple):
    """The fitted model sees (y - origin) / unit, where y is the response as the test has it."""

    origin: float
    unit: float

    @classmethod
    def of(cls, fitted: Fitted) -> "ModelUnits":
        """Take the test's origin, unless that is a curve, and its typical scale as the unit."""
        units = fitted.chosen.units
        origin = 0.0 if np.ndim(units.offset) else float(units.offset)
        return cls(origin, float(units.unit * np.median(fitted.fit.scale)))

    def fitted_values(self, fitted: Fitted) -> np.ndarray:
        """Return the test's fitted values in these units."""
        values = fitted.chosen.units.restored(fitted.fit.fitted) + np.zeros(len(fitted.data.y))
        return (values - self.origin) / self.unit


class LocationColumns(NamedTuple):
    """The location of some rows is `offset`, plus the terms at `x`."""

    x: np.ndarray
    offset: np.ndarray | float = 0.0
    variance: np.ndarray | float = 0.0  # of the offset, over that of the row's error


class NamedParameters(NamedTuple):
    """Parameters that the user has named. They are `origin + mix @ coefficients`."""

    names: list[str]
    origin: np.ndarray
    mix: np.ndarray


@dataclass(frozen=True, eq=False)
class Location:
    """A sum of terms in the covariates."""

    terms: tuple[Term, ...]
    prior: Prior
    x: np.ndarray  # the covariates of the data's rows

    is_given = False  # whether the test's fit is taken as it is, with any levels of groups in it

    @classmethod
    def of_a_sample(cls, x: np.ndarray) -> "Location":
        return cls((constant(),), Prior.given(np.full(1, np.inf)), x)

    @property
    def has_constant(self) -> bool:
        return any(term.kind == "constant" for term in self.terms)

    @property
    def leverage(self) -> np.ndarray | float:
        """The degrees of freedom that each row has lost to a fit made elsewhere."""
        return 0.0

    @property
    def parameters(self) -> NamedParameters | None:
        return None

    @property
    def curve(self) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]] | None:
        """The map from coefficients to the data's values and derivatives, if it is not linear."""
        return None

    def columns(self, x: np.ndarray | None, coefficients: np.ndarray) -> LocationColumns:
        """Return what the terms read of new covariates, or of the data's own if x is None."""
        return LocationColumns(self.x if x is None else x)


def searched_location(fitted: Fitted, units: ModelUnits) -> Location:
    """Return the terms that the search chose, with its penalties as the first ones."""
    projection, structure = fitted.chosen.mean.projection, fitted.problem.structure
    assert projection is not None
    scales = fitted.chosen.units.unit * np.asarray(fitted.fit.scale) / units.unit
    sd = np.ptp(sketch(fitted.hypothesis.law).quantile(QUARTILES)) / 1.349
    noise = np.median(projection.weights * (sd * scales) ** 2)
    x, ones = projection.x, np.ones(len(projection.x))
    priors = []
    for term, relative in zip(
        projection.terms, by_term(projection.terms, projection.prior), strict=True
    ):
        columns = x[:, term.columns].T
        if np.allclose(columns, structure.own_terms(columns, ones), rtol=1e-12, atol=0):
            # The search saw only what varies within groups, so it knows nothing of this term.
            relative = np.where(
                np.isfinite(relative), term.prior / projection.weights.sum(), np.inf
            )
        variances = noise * relative
        if term.kind.endswith("curve") and term.basis.axis.pole is None:  # type: ignore[attr-defined]
            variances[0] = np.inf  # a penalty on a covariate's line would bias its slope
        if not structure.has_independent_errors:  # the likelihood would chase the errors
            priors.append(Prior.given(variances))
        else:  # so it might with a surface, which can pass through every row
            priors.append(estimated_prior(term, variances, 1 if term.kind == "surface" else np.inf))
    return Location(projection.terms, Prior.joined(*priors), x)


@dataclass(frozen=True, eq=False)
class GivenLocation(Location):
    """The test's own fitted values, from a smoother that has no coefficients."""

    values: np.ndarray
    leverages: np.ndarray
    variances: np.ndarray  # as in `LocationColumns`

    is_given = True

    @property
    def leverage(self) -> np.ndarray:
        return 2 * self.leverages - self.variances

    def columns(self, x: np.ndarray | None, coefficients: np.ndarray) -> LocationColumns:
        if x is not None:
            raise ValueError(
                "of your own function, an estimator or an instrumental-variable model, the test "
                "keeps fitted values for the data's rows alone: to predict new ones, use the "
                "model's own predict, or write it as a Curve or a Likelihood"
            )
        return LocationColumns(self.x, self.values, self.variances)


def given_location(
    fitted: Fitted, units: ModelUnits, leverage: np.ndarray | float
) -> GivenLocation:
    """Return the fit of the user's own function, whose variance is taken to be its leverage."""
    leverages = np.clip(leverage + np.zeros(len(fitted.data.y)), 0, 0.9)
    values = units.fitted_values(fitted)
    return GivenLocation((), Prior.given(np.zeros(0)), fitted.data.x, values, leverages, leverages)

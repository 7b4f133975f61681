"""The laws that a fitted regression gives to some rows, where its shape changes between them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, log_ndtr

from jaxgof._core.likelihood.row_laws import normal_score
from jaxgof._core.numerics.moments import moments_of
from jaxgof._core.penalised.error_laws import FamilyOfLaws
from jaxgof._core.penalised.row_tables import RowTables
from jaxgof._core.penalised.shape_grid import ShapeGrid
from jaxgof._core.penalised.shape_limits import ShapeDraws
from jaxgof._core.penalised.tables import LOGITS

from .laws import RegressionLaws
from .regression import PredictedRows, Regression

_ROWS_AT_ONCE = 2**14
_COST_OF_A_DRAW = 32  # in each row, over that for one shape, since it builds a whole law


@dataclass(frozen=True, eq=False)
class MemberErrors:
    """u has one member of a family in each row."""

    grid: ShapeGrid
    predictors: np.ndarray  # of the shapes: (shapes, rows)

    def normal_scores(self, u: np.ndarray) -> np.ndarray:
        is_finite = np.isfinite(u)
        logits = self._in_parts(RowTables.logits_at, np.where(is_finite, u, 0))
        logits = np.where(is_finite, logits, u)
        return normal_score(expit(logits), expit(-logits))

    def at_scores(self, z: np.ndarray) -> np.ndarray:
        return self._in_parts(RowTables.quantile, log_ndtr(z) - log_ndtr(-z))

    def logpdf(self, u: np.ndarray) -> np.ndarray:
        finite = np.where(np.isfinite(u), u, 0)
        return self._in_parts(lambda laws, u: laws.log_density(u).value, finite)

    def moments(self) -> np.ndarray:
        return moments_of(self.at_scores)

    def _in_parts(
        self, function: Callable[[RowTables, np.ndarray], np.ndarray], values: np.ndarray
    ) -> np.ndarray:
        """Apply a function of the rows' tables, which are too large to keep for many rows."""
        values, results = values + np.zeros(self.predictors.shape[1]), []
        for first in range(0, values.shape[-1], _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            results.append(function(self.grid.tables(self.predictors[:, rows]), values[..., rows]))
        return np.concatenate(results, axis=-1)


@dataclass(frozen=True, eq=False)
class ChangingShapeLaws(RegressionLaws):
    """A `Predictive` of a regression whose estimate has a grid of shapes."""

    cost_of_a_draw = _COST_OF_A_DRAW

    def quantile_limits(self, q: float, tail: float) -> np.ndarray:
        if abs(np.log(q / (1 - q))) > LOGITS[-1]:
            raise ValueError("under a fitted shape, q must be at least 2e-7 away from 0 and from 1")
        draws, shares = self._drawn(self._count(tail)), np.array([tail, 1 - tail])
        return self._by_rows(
            lambda rows: draws.confidence_limits(draws.quantiles(rows, q), shares), draws.count
        )

    @cached_property
    def _errors(self) -> MemberErrors:  # type: ignore[override]
        grid = self.regression.estimate.grid
        assert grid is not None
        return MemberErrors(grid.without_stand_ins(), self.regression.shapes(self.predicted))

    def _drawn(self, count: int) -> ShapeDraws:
        return ShapeDraws(self.regression.estimate, count)


def shapes_by_row(regression: Regression, rows: PredictedRows) -> np.ndarray:
    """Return each shape of the fitted family, as the family has it: (shapes, rows)."""
    estimate, positions = regression.estimate, regression.shapes(rows)
    if estimate.grid is not None:
        positions = estimate.grid.within_bounds(positions)[0]
    if isinstance(estimate.errors, FamilyOfLaws):
        return estimate.errors.shapes(positions.T).T
    return positions

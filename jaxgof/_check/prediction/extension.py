"""A regression's fit, carried from the data's rows to new ones."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxgof._check.additive.low_rank import Projection, evaluate
from jaxgof._check.additive.ridge import design_of
from jaxgof._check.findings import Findings
from jaxgof._check.inputs.data import Data
from jaxgof._check.models.additive import OwnModel
from jaxgof._check.models.curve import CurveModel
from jaxgof._check.structures.groups import Groups
from jaxgof._check.structures.groups.choice import own_terms_in
from jaxgof._core.counting import thinning
from jaxgof._core.runtime.folds import sums_by
from jaxgof._core.runtime.tracing import Values

from .new_rows import NewRows

_NEIGHBOURS = 30  # of the data's rows, through whose fit a thin plate is laid
_ROWS_FOR_A_SPREAD = 5000  # which settle its few coefficients
_ROWS_AT_ONCE = 2**14


@dataclass(frozen=True, eq=False)
class _OwnTerms:
    """Each group's level and slopes, fitted on the data's rows."""

    codes: np.ndarray
    columns: np.ndarray  # (k, n)
    weights: np.ndarray
    new_codes: np.ndarray
    new_columns: np.ndarray

    @cached_property
    def _inverse(self) -> np.ndarray:
        products = self.weights * self.columns[:, None] * self.columns
        return np.linalg.pinv(np.moveaxis(self._sums(products), -1, 0), 1e-12, hermitian=True)

    def _sums(self, values: np.ndarray) -> np.ndarray:
        flat = sums_by(self.codes, values.reshape(-1, len(self.codes)), self.codes.max() + 1)
        return np.reshape(flat, (*values.shape[:-1], -1))

    @cached_property
    def _solved(self) -> np.ndarray:
        return np.einsum("mjk,km->jm", self._inverse[self.new_codes], self.new_columns)

    def at_new_rows(self, values: np.ndarray) -> np.ndarray:
        sums = self._sums(self.weights * self.columns * values)
        return np.sum(self._solved * sums[:, self.new_codes], axis=0)

    @property
    def variance(self) -> np.ndarray:
        return np.sum(self._solved * self.new_columns, axis=0)


class Extension:
    """All in the model's units. Its `variance` is that of the fit, over an error's of scale 1."""

    def __init__(self, found: Findings, x: object) -> None:
        problem, data = found.problem, found.data
        if isinstance(problem.model, OwnModel) or problem.model.method()["smoother"] == "custom":
            raise ValueError(
                "of your own function or estimator, the test keeps fitted values for the data's "
                "rows alone: to predict new ones, write it as a Curve or a Likelihood"
            )
        if (
            data.error_bars is not None and np.ptp(data.error_bars)
        ) or data.quoted_bars is not None:
            raise ValueError("new rows have no error bars: predict() gives the data's own rows")
        source = data if problem.source is None else problem.source.data
        if not source.x_names and not isinstance(problem.structure, Groups):
            raise ValueError("a plain sample has no covariates: call predict() without x")
        self.found, self.new = found, NewRows(x, source)
        self._all = self.new.covariates()
        self.x = self._all[:, [source.x_names.index(name) for name in data.x_names]]
        self.offset, self._design = found.chosen.units.offset, self.x
        if isinstance(problem.model, CurveModel):
            at = np.asarray(found.chosen.mean.linearised_at)
            _, self.offset, self._design = problem.model.function.at_other_rows(self.x, at)
        self._own = self._own_terms(source)

    @cached_property
    def centre(self) -> np.ndarray:
        """In the units of y."""
        return self.offset + self.found.chosen.units.unit * self._carried(self.found.fit.fitted)

    def _carried(self, fitted: Values) -> np.ndarray:
        fitted, projection = np.asarray(fitted), self.found.chosen.mean.projection
        if projection is None:
            return self._interpolated(fitted)
        coefficients = projection.coefficients(fitted)
        found = evaluate(projection.terms, coefficients, self._design)
        if self._own is None:
            return found
        return found + self._own.at_new_rows(
            fitted - evaluate(projection.terms, coefficients, projection.x)
        )

    @cached_property
    def scale(self) -> np.ndarray:
        """In the units of y. It stays within the range that the data's rows have."""
        chosen = self.found.chosen
        logs = np.log(chosen.units.unit * self.found.fit.scale) + np.zeros(len(self.found.kept))
        if np.ptp(logs) < 1e-9:
            return np.full(len(self.x), np.exp(logs[0]))
        if chosen.mean.projection is None:
            return np.exp(self._interpolated(logs))
        rest, found = logs, np.zeros(len(self.x))
        if chosen.spread.projection is not None:
            old, found = self._along_the_spread(chosen.spread.projection, logs)
            rest = logs - old
        if self._own is None:
            return np.exp(np.clip(found + rest.mean(), logs.min(), logs.max()))
        by_group = np.bincount(self._own.codes, rest) / np.bincount(self._own.codes)
        return np.exp(np.clip(found + by_group[self._own.new_codes], logs.min(), logs.max()))

    def leverage(self, of_the_data: Callable[[], np.ndarray]) -> np.ndarray:
        """The variance of the fit over that of the row's error, were it one of the data's."""
        projection, chosen = self.found.chosen.mean.projection, self.found.chosen
        if projection is None:
            return np.exp(self._interpolated(np.log(of_the_data() + 1e-12)))
        parts = np.array_split(self._design, -(-len(self.x) // _ROWS_AT_ONCE))
        if self._own is None:
            loadings = (design_of(projection.terms, each) @ projection.root for each in parts)
            variance = np.concatenate([np.sum(each**2, axis=1) for each in loadings])
        else:
            variance = self._own.variance
            for direction in projection.root.T:
                old, new = (
                    evaluate(projection.terms, direction, x) for x in (projection.x, self._design)
                )
                variance = variance + (new - self._own.at_new_rows(old)) ** 2
        unit = np.median(projection.weights * (chosen.units.unit * self.found.fit.scale) ** 2)
        return variance * unit / self.scale**2

    def of_nearest_rows(self, values: np.ndarray) -> np.ndarray:
        """For each new row, the value of the data's row that is most like it."""
        from scipy.spatial import KDTree  # slow to import

        if not self.x.shape[1]:
            return np.full(len(self.x), values.mean())
        widths = self.found.data.x.std(axis=0) + 1e-300
        return values[KDTree(self.found.data.x / widths).query(self.x / widths)[1]]

    def _along_the_spread(
        self, spread: Projection, logs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Its columns are the covariates, perhaps the group, and a first fitted mean."""
        old = spread.x
        trend = self.found.chosen.units.offset if np.ndim(self.offset) else 0.0  # a curve's
        columns = [self.x, self._carried(old[:, -1] - trend) + self.offset * np.ndim(self.offset)]
        if self._own is not None and old.shape[1] > self.x.shape[1] + 1:
            columns.insert(1, self._own.new_codes)
        rows = thinning(len(old), _ROWS_FOR_A_SPREAD)
        design = np.column_stack([design_of(spread.terms, old[rows]) @ spread.root, logs[rows]])
        design -= design.mean(axis=0)
        if self._own is not None and self.found.chosen.structure.own_scales:
            codes = self._own.codes[rows]
            means = sums_by(codes, design.T, codes.max() + 1) / np.maximum(np.bincount(codes), 1)
            design -= np.transpose(means)[codes]
        coefficients = spread.root @ np.linalg.lstsq(design[:, :-1], design[:, -1], 1e-9)[0]
        return evaluate(spread.terms, coefficients, old), evaluate(
            spread.terms, coefficients, np.column_stack(columns)
        )

    def _interpolated(self, values: np.ndarray) -> np.ndarray:
        """Between the data's rows, for a kernel smoother."""
        from scipy.interpolate import RBFInterpolator  # slow to import

        old, firsts = np.unique(self.found.data.x, axis=0, return_index=True)
        if old.shape[1] == 1:
            return np.interp(self.x[:, 0], old[:, 0], values[firsts])
        widths = old.std(axis=0)
        plate = RBFInterpolator(old / widths, values[firsts], neighbors=_NEIGHBOURS, smoothing=1e-9)
        return plate(np.clip(self.x, old.min(axis=0), old.max(axis=0)) / widths)

    def _own_terms(self, source: Data) -> _OwnTerms | None:
        structure, data = self.found.problem.structure, self.found.data
        if not isinstance(structure, Groups):
            return None
        groups, projection = structure.grouping, self.found.chosen.mean.projection
        assert projection is not None
        if groups.are_cells or len(source.x_names) > len(data.x_names):
            codes = self._groups_by_covariates(source, groups.codes, groups.are_cells)
        else:
            codes = self.new.codes(groups.name, groups.levels, self.new.column(groups.name))
        both = replace(data, x=np.vstack([data.x, self.x]))
        terms = {name: term for j in range(data.x.shape[1]) for name, term in own_terms_in(both, j)}
        slopes = self.found.chosen.structure.slopes
        if unknown := set(slopes) - set(terms):
            raise ValueError(
                f"new rows cannot be predicted: each group's {unknown.pop()} is in no covariate"
            )
        columns = np.vstack([np.ones(len(both.x)), *(terms[name] for name in slopes)])
        old, new = np.split(columns, [len(data.y)], axis=1)
        return _OwnTerms(groups.codes, old, projection.weights, codes, new)

    def _groups_by_covariates(self, source: Data, codes: np.ndarray, are_cells: bool) -> np.ndarray:
        """For groups that were found among the covariates."""
        used = [
            j
            for j, name in enumerate(source.x_names)
            if are_cells or name not in self.found.data.x_names
        ]
        both = np.vstack([source.x[:, used], self._all[:, used]])
        cells = np.unique(both, axis=0, return_inverse=True)[1].ravel()
        groups = np.full(cells.max() + 1, -1)
        groups[cells[: len(codes)]] = codes
        if np.any((found := groups[cells[len(codes) :]]) < 0):
            raise ValueError("x has a combination of levels that the data do not have")
        return found

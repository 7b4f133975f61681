"""Predictions of a likelihood. The fit's error moves a normal score by D(z) times that in theta."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from jaxgof._check.findings import Findings
from jaxgof._check.models.likelihood import LikelihoodModel
from jaxgof._check.models.likelihood.by_residuals import ByResiduals
from jaxgof._check.models.likelihood.forecast import PosteriorModel
from jaxgof._check.models.likelihood.laws import Laws
from jaxgof._check.models.likelihood.limits import check_limits
from jaxgof._core.likelihood.row_laws import RowLaws
from jaxgof._core.likelihood.scoring import score_errors

from .new_rows import NewRows
from .predictive import Empirical

_VALUES_OF_REFITS = 100_000  # rows times refits, to bound the time
_FEWEST_REFITS = 4  # where rows are so many that the fit's error hardly counts


@dataclass(frozen=True, eq=False)
class WholeLaws:
    laws: Laws
    rows: int
    model: LikelihoodModel | None  # None if nothing was fitted, or too little to count
    empirical: Empirical | None

    def normal_ends(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        z = self.laws.normal_ends(lower, upper)
        return z if self.empirical is None else self.empirical.normal_scores(z)

    def at_scores(self, z: np.ndarray, exactly: bool = False) -> np.ndarray:
        if self.empirical is not None:
            if exactly:
                self.empirical.check_reaches(ndtr(z))
            z = self.empirical.quantile(ndtr(z))
        return self.laws.at_scores(z + np.zeros(self.rows), exactly=True)

    def logpdf(self, y: np.ndarray) -> np.ndarray:
        if self.empirical is not None:
            raise ValueError("the residuals' own law has no density: leave out empirical=True")
        return self.laws.logpdf(y) - np.log(getattr(self.laws, "mass", 1.0))

    def limit(self, share: float) -> np.ndarray:
        """Refits show where a new response's fitted score lies, on average over the rows."""
        z = self._score(share)
        if self.model is None:
            return self.laws.at_scores(z + np.zeros(self.rows), exactly=True)
        moved, usual, own = self._moved(z)
        step = 0.25 * np.sign(z)  # the law of the moves widens outwards, which adds to the tail
        slope = (self._moved(z + step)[0].var() - moved.var()) / step if step else 0.0
        excess = moved.mean() - z + (z * moved.var() - slope) / 2
        # A row where the fit is less sure than on average needs more.
        ratio = own**2 / np.mean(usual**2)
        return self.laws.at_scores(z + excess + (ratio - 1) * z * moved.var() / 2, exactly=True)

    def quantile_limit(self, q: float, share: float) -> np.ndarray:
        z = self._score(q)
        if self.model is None:
            return self.laws.at_scores(z + np.zeros(self.rows), exactly=True)
        moved, usual, own = self._moved(z)
        return self.laws.at_scores(z + own * np.quantile((moved - z) / usual, share), exactly=True)

    def _score(self, share: float) -> float:
        if self.empirical is None:
            return float(ndtri(share))
        self.empirical.check_reaches(share)
        return float(self.empirical.quantile(np.array(share)))

    @cached_property
    def _draws(self) -> np.ndarray:
        assert self.model is not None
        n = len(self.model.y)
        return np.random.default_rng(0).normal(
            size=(max(_VALUES_OF_REFITS // n, _FEWEST_REFITS), n)
        )

    def _moved(self, z: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The fitted score of a true one in refits; and its sd in the data's rows, and in these."""
        assert self.model is not None and isinstance(self.laws, RowLaws)
        scoring = self.model.scoring
        moved = np.asarray(scoring.carried(self._draws, np.full(self._draws.shape, z))[1])
        usual = moved.std(axis=0) if len(moved) > 100 else scoring.errors_at(z)
        return moved, usual + 1e-12, score_errors(self.laws, self.model.estimate.error_root, z)


def of_whole_laws(found: Findings, model: ByResiduals, x: Any, empirical: bool) -> WholeLaws:
    if isinstance(model, PosteriorModel):
        raise ValueError("a posterior is predicted by numpyro.infer.Predictive: use that")
    residuals = Empirical(np.sort(model.ends[0])) if empirical else None
    if not isinstance(model, LikelihoodModel):
        if x is not None:
            raise ValueError(
                f"this {model.subject} gives the laws of the data's rows alone: call "
                "predict() without x"
            )
        return WholeLaws(model.laws, len(model.y), None, residuals)
    theta, density = model.estimate.theta, model.estimate.laws.density
    if x is not None:
        density = _at_new_rows(found, model, x)
    laws = RowLaws(density, theta, model.y)
    if not np.all(laws.mass > 0):
        raise ValueError("the likelihood gives no law at some of the new rows")
    return WholeLaws(laws, density.rows, model, residuals)


def _at_new_rows(found: Findings, model: LikelihoodModel, x: Any) -> Any:
    if not found.data.x_names:
        raise ValueError("this model has no covariates: call predict() without x")
    if model.columns_at is None:
        raise ValueError("new rows have no known scales: predict() gives the data's own rows")
    theta, covariates = model.estimate.theta, NewRows(x, found.data).covariates()
    check_limits(len(covariates), len(theta))
    density = model.estimate.laws.density
    return density.at_other_rows(theta, model.columns_at(covariates), len(covariates))

"""Choosing the model of `check`: its terms, its spread, and the rows where it can be trusted."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._inputs.data import MIN_ROWS, Data
from .._law.law import Law
from .._law.sketch import sketch
from .._numerics.scans import follows_the_rows
from .._regression.additive.crowds import lone_outliers, untrusted
from .._regression.additive.low_rank import MAX_DENSE, LowRank, Projection, predict
from .._regression.additive.memory import evidence_of_memory
from .._regression.additive.ridge import Ridge
from .._regression.additive.selection import (
    linear_terms,
    loosened,
    select,
    smooth_terms,
    with_idle_curves_open,
)
from .._regression.additive.terms import Step, Term, constant
from .._regression.additive.working import Covariates, robust_sd
from .._regression.smoother import VARIANCE_FLOOR, Smoother
from .._regression.standardising import Standardiser
from .._runtime.snapshot import Snapshot
from .._runtime.threads import one_thread
from . import Chosen, Model, Units
from .additive import Additive, Pilot
from .own import Own, as_users_write

# A row is set aside if its residual keeps less of its variance. A linear model has no bias to fear.
_LEAST_VARIANCE = {"smooth": 0.45, "linear": 0.02}
# The chance that any error of the law passes the fence.
_PAST_THE_FENCE = 1e-4
_EXTREMES, _EACH_LEVEL = 20, 5  # rows that a subsample always holds


class Found(NamedTuple):
    """The chosen model, and its robust fit at every row."""

    units: Units
    covariates: Covariates  # of all rows
    mean: Ridge
    spread: Ridge | None
    spread_x: np.ndarray  # the covariates and the fitted mean
    fitted: np.ndarray  # less a custom model's own values
    log_spread: np.ndarray
    error_bars: np.ndarray  # over their typical size
    sigma: np.ndarray  # the two together, up to a factor
    errors: np.ndarray  # over sigma


@dataclass(frozen=True)
class AdditiveChoice:
    model: str = "smooth"  # or "linear", or "custom"
    scale: str = "auto"  # or "local", or "constant": relative to any error bars
    own: Snapshot | None = None
    intercept: bool = True

    @property
    def method(self) -> dict[str, Any]:
        return {"smoother": "additive" if self.model == "smooth" else self.model}

    def search(self, data: Data) -> Found:
        x, n = data.x, len(data.y)
        units = Units.of(data.y) if self.intercept and self.own is None else Units()
        trend = np.zeros(n)
        if self.own is not None:
            trend = np.asarray(self.own.of_each(as_users_write(x), data.y))
            if not np.isfinite(trend).all():
                raise ValueError("the model returned NaN or infinite values")
        y = units.responses(data.y) - trend
        bars = np.ones(n) if data.error_bars is None else data.error_bars
        bars = bars / np.exp(np.mean(np.log(bars)))

        rows, covariates = _subsample(data), Covariates(x, data.factors)
        seen = covariates if n <= MAX_DENSE else Covariates(x[rows], data.factors)
        with one_thread():
            mean, spread = select(
                seen,
                y[rows],
                self._first_terms(seen),
                bars[rows],
                search=self.model == "smooth",
                scale=self.scale,
                trend=trend[rows],
            )
        fitted = predict(mean, x)
        spread_x = np.column_stack([x, trend + fitted])
        log_spread = np.zeros(n) if spread is None else predict(spread, spread_x)
        sigma = bars * np.exp(log_spread)
        errors = (y - fitted) / sigma
        return Found(
            units, covariates, mean, spread, spread_x, fitted, log_spread, bars, sigma, errors
        )

    def __call__(self, data: Data, how: Standardiser, law: Law) -> Chosen:
        found, x, smooth = self.search(data), data.x, self.model == "smooth"
        dense, spread = len(x) <= MAX_DENSE, None
        with one_thread() if dense else nullcontext():
            mean = Projection.of(loosened(with_idle_curves_open(found.mean)), x, found.sigma**-2)
            kept, crowded = self._trusted_rows(found, mean)
            in_order = smooth and dense and follows_the_rows(x)
            memory = evidence_of_memory(found.mean) if in_order else 0.0
            if found.spread is not None:
                spread = Projection.of(loosened(found.spread), found.spread_x, 1.0 * kept)
            smoother = mean.smoother()
            reach = _reach(law, len(x)) * robust_sd(found.errors[kept]) if smooth else np.inf
            model: Model = Additive(
                smoother,
                spread and spread.smoother(),
                Pilot(found.fitted, found.log_spread, reach * found.sigma),
                found.error_bars,
                found.units.unit
                * (1 if data.error_bars is None else found.error_bars[0] / data.error_bars[0]),
                None if kept.all() else kept,
            )
        method = self.method | dict(
            degrees_of_freedom=None if self.own else float(mean.shrinkage.sum()),
            features=_features(mean.terms, data),
            spread_follows=_followed(spread.terms if spread else (), data),
            error_bars=data.error_bars is not None,
        )
        return Chosen(
            model if self.own is None else Own(self.own, x, model),
            found.units,
            method,
            robust_errors=found.errors,
            crowded=crowded.mean(),
            memory=memory,
            neighbours=_correlation_from_fit(mean, smoother, kept),
        )

    def _first_terms(self, covariates: Covariates) -> list[Term]:
        if self.model == "smooth":
            return smooth_terms(covariates)
        return linear_terms(covariates, self.intercept) if self.model == "linear" else [constant()]

    def _trusted_rows(self, found: Found, mean: Projection) -> tuple[np.ndarray, np.ndarray]:
        """The rows to test, and those among which large residuals crowd."""
        variance, n = mean.residual_variance, len(found.errors)
        crowded = np.zeros(n, bool)
        if self.model == "smooth":  # the caller's own model is taken at its word
            sizes = found.errors / np.sqrt(np.maximum(variance, VARIANCE_FLOOR))
            crowded = untrusted(
                found.mean, found.covariates, sizes, found.log_spread, found.sigma, mean.leverage
            )
        kept = ~crowded & (variance >= _LEAST_VARIANCE.get(self.model, 0.0))
        if not kept.all():
            orders = found.covariates.orders.values()
            lone = lone_outliers(orders, found.errors, found.fitted, found.sigma)
            kept |= lone & (variance >= _LEAST_VARIANCE["linear"])
        if kept.sum() < MIN_ROWS:
            raise ValueError(
                f"too few points: the fit passes through all but {kept.sum()} of the {n} rows, "
                f"and the test needs {MIN_ROWS}"
            )
        return kept, crowded


def _reach(law: Law, rows: int) -> float:
    """The width, in quartile ranges, of a stretch that holds all of so many errors."""
    tail = _PAST_THE_FENCE / rows
    lowest, low, high, highest = sketch(law).quantile(np.array([tail, 0.25, 0.75, 1 - tail]))
    return (highest - lowest) / (high - low)


def _subsample(data: Data) -> np.ndarray | slice:
    """The rows that choose the model. They reach every end and every level."""
    n = len(data.y)
    if n <= MAX_DENSE:
        return slice(None)
    chosen = [np.random.default_rng(0).choice(n, MAX_DENSE // 2, replace=False)]
    for column, is_factor in zip(data.x.T, data.factors, strict=True):
        order = np.argsort(column)
        if is_factor:
            firsts = np.flatnonzero(np.diff(column[order], prepend=-1))
            chosen.append(
                order[np.minimum(firsts[:, None] + np.arange(_EACH_LEVEL), n - 1).ravel()]
            )
        else:
            chosen += [order[:_EXTREMES], order[-_EXTREMES:]]
    return np.unique(np.concatenate(chosen))


def _features(terms: Sequence[Term], data: Data) -> list[str]:
    features = []
    for term in terms:
        where = " and ".join(data.x_names[j] for j in term.columns)
        if isinstance(term.basis, Step):
            at = (term.basis.before + term.basis.after) / 2
            day = data.dates[term.basis.column]
            features.append(
                f"a jump at {where} = {np.datetime64(round(at), 'D') if day else f'{at:.4g}'}"
            )
        elif term.kind == "interaction":
            features.append(f"an interaction of {where}")
        elif term.is_fine_detail:
            features.append(f"finer detail in parts of {where}")
    return list(dict.fromkeys(features))


def _followed(terms: Sequence[Term], data: Data) -> list[str]:
    names = (*data.x_names, "the fitted value")
    return list(dict.fromkeys(names[j] for term in terms for j in term.columns))


def _correlation_from_fit(mean: Projection, smoother: Smoother, kept: np.ndarray) -> float:
    """Between the residuals of successive rows, if the errors are independent."""
    if not isinstance(smoother, LowRank):
        return 0.0
    loadings = smoother.loadings[kept, : len(mean.shrinkage)] * mean.weights[kept, None] ** 0.5
    covariance = np.mean((loadings[1:] * loadings[:-1]) @ (mean.shrinkage - 2))
    return float(covariance / np.mean(mean.residual_variance[kept]))

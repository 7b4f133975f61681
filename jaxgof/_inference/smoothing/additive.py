"""The smoothing of `check`: an additive model chosen on the data, or the caller's own model."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._inputs.data import MIN_ROWS, Data
from ..._law.law import Law
from ..._law.sketch import sketch
from ..._numerics.rows import pad, padded_mask
from ..._numerics.threads import interruptible, one_thread
from ..._regression.additive.crowds import MOST_CROWDED, PLAINLY_OUT, lone_outliers, untrusted
from ..._regression.additive.low_rank import MAX_DENSE, LowRank, Projection, predict
from ..._regression.additive.memory import evidence_of_memory
from ..._regression.additive.ridge import Ridge
from ..._regression.additive.selection import (
    linear_terms,
    loosened,
    select,
    smooth_terms,
    with_idle_curves_open,
)
from ..._regression.additive.terms import Step, Term, constant
from ..._regression.additive.working import Covariates, robust_sd
from ..._regression.regression import (
    CustomSmoother,
    Fit,
    Pilot,
    Regression,
    Standardiser,
    as_users_write,
)
from ..._regression.smoother import VARIANCE_FLOOR, Smoother
from .. import cautions
from ..structure import follows_the_rows, leftover_pattern, serial_dependence
from . import Review, Units

# A row is set aside if its residual keeps less of its variance. A linear model has no bias to fear.
_LEAST_VARIANCE = {"smooth": 0.45, "linear": 0.02}
_MOST_SET_ASIDE = 0.4
# The chance that any error of the law passes the fence.
_PAST_THE_FENCE = 1e-4
_EVIDENT_MEMORY = 2.7  # independent errors gain this much evidence about once in a hundred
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
class AdditiveSmoothing:
    model: str = "smooth"  # or "linear", or "custom"
    scale: str = "auto"  # or "local", or "constant": relative to any error bars
    custom: CustomSmoother | None = None
    intercept: bool = True

    def describe(self, _data: Data) -> dict[str, Any]:
        name = "additive" if self.model == "smooth" else self.model
        return {"smoother": name, "degree": None, "kernel": None, "cross_validated": False}

    def search(self, data: Data) -> Found:
        x, n = data.x, len(data.y)
        units = Units.of(data.y) if self.intercept and self.custom is None else Units()
        trend = np.zeros(n)
        if self.custom is not None:
            trend = np.asarray(interruptible(self.custom)(as_users_write(x), data.y))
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

    def tune(self, data: Data, standardiser: Standardiser, law: Law) -> "TunedAdditive":
        found, x, smooth = self.search(data), data.x, self.model == "smooth"
        dense, spread = len(x) <= MAX_DENSE, None
        with one_thread() if dense else nullcontext():
            mean = Projection.of(loosened(with_idle_curves_open(found.mean)), x, found.sigma**-2)
            kept, crowded = self._trusted_rows(found, mean)
            in_order = smooth and dense and follows_the_rows(x)
            memory = evidence_of_memory(found.mean) if in_order else 0.0
            if found.spread is not None:
                spread = Projection.of(loosened(found.spread), found.spread_x, 1.0 * kept)

        standardiser = found.units.adapt(standardiser)
        if standardiser.known_scale is not None and data.error_bars is not None:
            known = standardiser.known_scale * data.error_bars[0] / found.error_bars[0]
            standardiser = replace(standardiser, known_scale=known)
        reach = _reach(law, len(x)) * robust_sd(found.errors[kept]) if smooth else np.inf
        return TunedAdditive(
            choices=self,
            standardiser=standardiser,
            units=found.units,
            mean=mean,
            spread=spread,
            pilot=Pilot(found.fitted, found.log_spread, reach * found.sigma),
            error_bars=found.error_bars,
            kept=kept,
            crowded=crowded,
            errors=found.errors,
            memory=memory,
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


@dataclass(frozen=True, eq=False)
class TunedAdditive:
    choices: AdditiveSmoothing
    standardiser: Standardiser
    units: Units
    mean: Projection
    spread: Projection | None
    pilot: Pilot
    error_bars: np.ndarray
    kept: np.ndarray
    crowded: np.ndarray
    errors: np.ndarray  # of the pilot, over its spread
    memory: float  # the evidence for autoregressive errors

    bandwidth = None
    dimension = 1

    def regression(self) -> Regression:
        custom = self.choices.custom
        kept = self.kept if custom else padded_mask(self.kept)
        with one_thread():
            smoother = self.mean.smoother(len(kept))
            spread = None if self.spread is None else self.spread.smoother(len(kept))
        if spread is None and self.choices.scale == "auto" and isinstance(smoother, LowRank):
            spread = smoother  # it is never applied, and has the shape of one that would be
        return Regression(
            smoother=smoother,
            standardiser=self.standardiser,
            spread_smoother=spread,
            x=self.mean.x if custom else None,
            custom=custom,
            kept=kept,
            pilot=Pilot(*(pad(part, kept) for part in self.pilot)),
            error_bars=pad(self.error_bars, kept),
        )

    def describe(self, data: Data) -> dict[str, Any]:
        names = (*data.x_names, "the fitted value")
        features = []
        for term in self.mean.terms:
            where = " and ".join(names[j] for j in term.columns)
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
        spread = self.spread.terms if self.spread else ()
        return {
            "degrees_of_freedom": None if self.choices.custom else float(self.mean.shrinkage.sum()),
            "features": list(dict.fromkeys(features)),
            "spread_follows": list(
                dict.fromkeys(names[j] for term in spread for j in term.columns)
            ),
            "error_bars": data.error_bars is not None,
        }

    def review(self, data: Data, regression: Regression, fit: Fit, _rejected: bool) -> Review:
        # A large sample shows any pattern that matters in a part of its rows.
        kept = np.flatnonzero(self.kept)
        some = kept[:: -(-len(kept) // (5 * MAX_DENSE))]
        deviations = fit.residuals - float(regression.centring.location)
        if np.max(abs(self.errors)) > PLAINLY_OUT * robust_sd(self.errors):
            deviations = self.errors  # least squares smears an outlier over its neighbours
        x, names = data.x[some], data.x_names
        expected = self._correlation_from_fit(regression.smoother)
        doubts = [serial_dependence(data.x[kept], data.y[kept], deviations[kept], expected)]
        if self.memory > _EVIDENT_MEMORY and not any(doubts):
            doubts.append(
                "the errors look serially dependent (autoregressive ones explain the data better)"
            )
        if names:
            doubts.append(leftover_pattern(x, names, fit.fitted[some], deviations[some]))
            if self.choices.scale == "constant":
                remedy = 'use scale="auto"'
                doubts.append(cautions.changing_spread(x, names, deviations[some], remedy))
        if self.crowded.mean() > MOST_CROWDED or 1 - self.kept.mean() > _MOST_SET_ASIDE:
            doubts.append(f"the fit cannot be trusted at {1 - self.kept.mean():.0%} of the rows")
        return Review(doubts, [], self.errors)

    def _correlation_from_fit(self, smoother: Smoother) -> float:
        """Between the residuals of successive rows, if the errors are independent."""
        if not isinstance(smoother, LowRank):
            return 0.0
        mean, kept = self.mean, np.flatnonzero(self.kept)
        loadings = smoother.loadings[kept, : len(mean.shrinkage)] * mean.weights[kept, None] ** 0.5
        covariance = np.mean((loadings[1:] * loadings[:-1]) @ (mean.shrinkage - 2))
        return float(covariance / np.mean(mean.residual_variance[self.kept]))

"""Predictions of y = centre(x) + scale(x) e.

Limits come from the pivot (e - r Z) / S. Here Z is the error of the centre in its own sd, S the
fitted scale over the true one, and r the root of the row's leverage. Refits give pairs (Z, S). For
least squares with normal errors the pivot is Student's, and is used as such.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from jaxgof._check.additive.allowance import Allowance
from jaxgof._check.findings import Findings
from jaxgof._check.problem import Rows
from jaxgof._check.structures.series import Innovations
from jaxgof._core.counting import thinning
from jaxgof._core.inference.shape import NORMAL_POINT
from jaxgof._core.law.law import Law
from jaxgof._core.law.sketch import sketch
from jaxgof._core.likelihood.row_laws import normal_score
from jaxgof._core.runtime.streams import Streams

from .extension import Extension
from .next_step import next_step
from .predictive import Empirical

_PIVOTS = 40_000  # which place a 5% point within 0.1% of its chance
_VALUES_OF_REFITS = 400_000  # rows times refits, to bound the time
_FEWEST_REFITS = 8  # where rows are so many that the fit's error hardly counts
_MOST_REFITS = 1000
_LEVERAGES = 12  # at which limits are worked out; they are smooth in it
_FAR_LOGIT = 12  # past which 1 - F has lost digits
_MATCHED = np.array([0.15, 0.85])  # near these, members of a family that fit alike agree


@dataclass(frozen=True, eq=False)
class FitErrors:
    """Draws of what the fit has got wrong, on the law's axis."""

    found: Findings

    @cached_property
    def _whole(self) -> Findings:
        """Build the smoothers' matrices again, which only limits need."""
        return self.found.with_matrices()

    @cached_property
    def leverage(self) -> np.ndarray:
        model = self._whole.chosen.model
        return np.asarray(model.smoother.leverage) + np.zeros(len(self.found.kept))

    @cached_property
    def student(self) -> tuple[float, float] | None:
        """Return the degrees of freedom, and s over the fitted scale, if Student's t is exact."""
        found, hypothesis = self.found, self.found.hypothesis
        plain = hypothesis.law.name == "normal" and not hypothesis.standardiser.robust
        plain &= (
            found.problem.observation.is_exact and found.problem.structure.has_independent_errors
        )
        plain &= found.problem.model.method()["smoother"] in ("linear", "constant", "curve")
        plain &= (
            hypothesis.free_scale
            and not found.chosen.spread.follows
            and not hypothesis.known_location
        )
        if not plain:
            return None
        freedom = len(found.kept) - self.leverage.sum()
        errors = (found.chosen.units.responses(found.data.y) - found.fit.fitted) / found.fit.scale
        return freedom, float(np.sqrt(errors @ errors / freedom))

    @cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Z, for a leverage of 1, and S."""
        null, n = self._whole.null(allowance=False), len(self.leverage)
        count = int(np.clip(_VALUES_OF_REFITS // n, _FEWEST_REFITS, _MOST_REFITS))
        streams = Streams.of_seed(self.found.plan.calibration.seed)
        with np.errstate(all="ignore"):
            y = null.responses(streams.fold_in(np.arange(count, dtype=np.uint32)[:, None]))
            refit = null.model.fit(y, null.standardiser)
        rows, rng = np.flatnonzero(self.found.kept), np.random.default_rng(0)
        errors = np.broadcast_to((refit.fitted - null.fit.fitted) / null.fit.scale, y.shape)
        errors = (errors - errors.mean(axis=0)) / np.sqrt(np.maximum(self.leverage, 1e-12))
        ratios = np.broadcast_to(refit.scale / null.fit.scale, y.shape)
        picked = rng.integers(count, size=_PIVOTS), rng.choice(rows, _PIVOTS)
        # Refits see every response, where the data have hidden some.
        hidden = self.found.problem.observation.share_seen(n) ** -0.5
        return errors[picked] * hidden, ratios[picked] ** hidden

    @cached_property
    def unseen_change(self) -> tuple[np.ndarray, float]:
        """Return the change in log scale that the test allows for but the fit omits, and its sd.

        It cancels in the chance of a new response, and not in the error of a quantile.
        """
        found, centring = self.found, self.found.hypothesis.standardiser.centring
        if (directions := found.chosen.spread.open_directions) is None:
            variance = 0.0 if found.chosen.bias is None else found.chosen.bias.log_scale_variance
            return np.zeros(len(found.kept)), float(np.sqrt(np.mean(variance)))
        allowance = Allowance.of(directions, found.hypothesis.law, centring, found.kept)
        return np.log(allowance(found.residuals - centring.location)), float(allowance.error)

    def shape_errors(self, q: np.ndarray) -> np.ndarray:
        """What the error of a family's shape adds to a quantile: one for each pair."""
        members, shape, added = self.found.hypothesis.family, self.found.shape, np.zeros(_PIVOTS)
        if members is None or shape is None:
            return added
        own, rng = sketch(self.found.hypothesis.law), np.random.default_rng(1)
        for j in range(len(members.shape)):
            draws = rng.normal(size=_PIVOTS) / NORMAL_POINT
            for sign, end in ((-1, shape.lower), (1, shape.upper)):
                moved = np.where(np.arange(len(end)) == j, end, members.shape)
                other = sketch(replace(members, shape=np.clip(moved, *members.bounds)).law())
                slope, level = np.polyfit(other.quantile(_MATCHED), own.quantile(_MATCHED), 1)
                added += np.maximum(sign * draws, 0) * (
                    level + slope * other.quantile(q) - own.quantile(q)
                )
        return added


@dataclass(frozen=True, eq=False)
class LocationScale:
    law: Law
    location: float  # of the law, which the centre stands for
    centre: np.ndarray
    scale: np.ndarray
    leverage: Callable[[], np.ndarray]  # only limits need it
    carried: Callable[[np.ndarray], np.ndarray]  # values of the data's rows, roughly, at these
    errors: FitErrors
    empirical: Empirical | None

    @property
    def rows(self) -> int:
        return len(self.centre)

    def normal_ends(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        e = self._on_the_law(np.stack([lower, upper]))
        if self.empirical is not None:
            return self.empirical.normal_scores(e)
        below, logits = np.asarray(self.law.cdf(e)), sketch(self.law).logit(e)
        far = (logits > _FAR_LOGIT) & (e < self.law.support[1])
        return normal_score(below, np.where(far, np.exp(-logits), 1 - below))

    def at_scores(self, z: np.ndarray, exactly: bool = False) -> np.ndarray:
        """Return the responses that have these normal scores.

        Past the most extreme residual, the residuals' own law stops or, if `exactly`, raises.
        """
        if self.empirical is None:
            return self._from_the_law(np.asarray(self.law.quantile(ndtr(z))))
        if exactly:
            self.empirical.check_reaches(ndtr(z))
        return self._from_the_law(self.empirical.quantile(ndtr(z)))

    def logpdf(self, y: np.ndarray) -> np.ndarray:
        if self.empirical is not None:
            raise ValueError("the residuals' own law has no density: leave out empirical=True")
        return np.asarray(self.law.logpdf(self._on_the_law(y))) - np.log(self.scale)

    def limit(self, share: float) -> np.ndarray:
        if self.empirical is not None:  # residuals hold the fit's error, less their leverage
            self.empirical.check_reaches(share)
            error = self.empirical.quantile(np.array(share)) - self.location
            return self.centre + self.scale * error * np.sqrt(1 + self._leverage)
        if student := self.errors.student:
            from scipy.special import stdtrit

            width = student[1] * self.scale * np.sqrt(1 + self._leverage)
            return self.centre + width * stdtrit(student[0], share)
        shares = (np.arange(_PIVOTS) + 0.5) / _PIVOTS
        return self._by_pivot(
            sketch(self.law).quantile(shares) + self.errors.shape_errors(shares), share
        )

    def quantile_limit(self, q: float, share: float) -> np.ndarray:
        if self.empirical is not None:
            self.empirical.check_reaches(q)
            count = len(self.empirical.ordered) + 1
            shares = np.random.default_rng(0).beta(q * count, (1 - q) * count, _PIVOTS)
            self.empirical.check_reaches(np.quantile(shares, share))
            return self._by_pivot(self.empirical.quantile(shares), share)
        if student := self.errors.student:
            from scipy.stats import nct  # slow to import

            def noncentral(root: float) -> float:
                return student[1] * root * nct.ppf(share, student[0], ndtri(q) / root)

            return self.centre + self.scale * self._along_the_leverage(noncentral)
        own, (change, error) = sketch(self.law).quantile(q), self.errors.unseen_change
        factors = np.exp(error * np.random.default_rng(2).normal(size=_PIVOTS))
        true = (
            self.location + (own + self.errors.shape_errors(np.array(q)) - self.location) * factors
        )
        limit = self._by_pivot(true, share)
        if not change.any():
            return limit
        limit += self.scale * (own - self.location) * np.expm1(self.carried(change))
        return (np.minimum if share < 0.5 else np.maximum)(limit, self._from_the_law(own))

    @cached_property
    def _leverage(self) -> np.ndarray:
        return self.leverage()

    def _by_pivot(self, errors: np.ndarray, share: float) -> np.ndarray:
        z, ratios = self.errors.pairs

        def limit(root: float) -> float:
            return float(np.quantile((errors - self.location - root * z) / ratios, share))

        return self.centre + self.scale * self._along_the_leverage(limit)

    def _along_the_leverage(self, function: Callable[[float], float]) -> np.ndarray:
        roots = np.sqrt(self._leverage + 1e-12)
        shares = np.linspace(0, 1, _LEVERAGES)
        nodes = np.r_[
            np.quantile(roots[thinning(len(roots), 1000)], shares),
            roots.min() + np.ptp(roots) * shares,
        ]
        nodes = np.unique(nodes.round(9))
        return np.interp(roots, nodes, list(map(function, nodes)))

    def _on_the_law(self, y: np.ndarray) -> np.ndarray:
        return self.location + (y - self.centre) / self.scale

    def _from_the_law(self, e: np.ndarray) -> np.ndarray:
        return self.centre + self.scale * (e - self.location)


def of_regression(found: Findings, x: Any, empirical: bool) -> LocationScale:
    n = len(found.kept)
    errors, location = FitErrors(found), float(found.hypothesis.standardiser.centring.location)
    scales = found.chosen.units.unit * np.ravel(found.fit.scale) + np.zeros(n)
    # A family's fit moves the residuals, so the law's location is where it has moved them to.
    standardised = (found.data.y - found.chosen.units.restored(found.fit.fitted)) / scales
    if found.shape is not None and found.problem.observation.is_exact:
        middle = np.argsort(abs(standardised))[: max(n // 20, 3)]
        location = float(np.median((found.residuals - standardised)[middle]))
    carried: Callable[[np.ndarray], np.ndarray]
    new = None
    if x is None:
        carried = partial(_in_the_given_order, found)
        centre, scale = carried(found.fitted), carried(scales)
    elif isinstance(found.problem.structure, Innovations):
        (centre, scale), carried = next_step(found, x), _mean_of_rows
    else:
        new = Extension(found, x)
        centre, scale, carried = new.centre, new.scale, new.of_nearest_rows
    leverage = partial(_leverage_of_rows, errors, new, carried)
    if not np.isfinite(centre).all():
        raise ValueError("the model is NaN or infinite at some of the new rows")
    residuals = Empirical(np.sort(found.residuals[found.kept])) if empirical else None
    law = found.hypothesis.law
    return LocationScale(law, location, centre, scale, leverage, carried, errors, residuals)


def _leverage_of_rows(
    errors: FitErrors, new: Extension | None, carried: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Return each predicted row's leverage: from `new` if there is one, else from the data's."""
    return carried(errors.leverage) if new is None else new.leverage(lambda: errors.leverage)


def _mean_of_rows(values: np.ndarray) -> np.ndarray:
    """Return the mean over the data's rows, which stands for the next step of a series."""
    return values.mean(keepdims=True)


def _in_the_given_order(found: Findings, values: np.ndarray) -> np.ndarray:
    """Put the values back in the order that the rows had before any sorting by time."""
    return found.problem.structure.rows(found, Rows(values, values, values)).fitted

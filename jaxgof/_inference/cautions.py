"""Signs that a verdict may be about something other than the error law."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from .._inputs.data import Data, positions
from .._law.centring import kurtosis
from .._law.sketch import sketch
from .._numerics.tracing import to_host
from .._numerics.wording import plural
from .._regression.regression import Regression
from .._regression.smoother import ISOLATED, residual_variance
from .._transform.transform import Transform

_SPREAD_GROUPS = 4
_SPREAD_FALSE_ALARMS = 1e-3
# Spreads that differ by less leave the law of the residuals all but unchanged.
_HARMLESS_SPREAD_RATIO = 1.15
# Past this share of the degrees of freedom, residuals are mostly mixtures of several errors.
_MOST_FREEDOM = 0.4
# Laws between these kurtoses, whose 5% and 95% points are this nearly symmetric, suit `cvm`.
_NEAR_NORMAL_KURTOSIS, _NEAR_NORMAL_SKEW = (2.6, 7.0), 0.05


def check_windows(leverage: np.ndarray, bandwidth: np.ndarray, tolerated: float) -> None:
    """Refuse a given bandwidth at which the fit passes through more than a share of the points."""
    alone = leverage > 1 - 1e-8
    if alone.mean() > tolerated:
        raise ValueError(
            f"the bandwidth {', '.join(f'{h:g}' for h in bandwidth)} is too small: it leaves "
            f"{alone.sum():,} of {len(alone):,} points alone in their windows, or with too few "
            f'neighbours to leave a residual ({positions(alone)}). Use a larger bandwidth, or "cv"'
        )


def isolated_rows(regression: Regression) -> str | None:
    smoother, kept = to_host((regression.smoother, regression.kept))
    count = np.sum((residual_variance(smoother) < ISOLATED**2) & (True if kept is None else kept))
    if not count:
        return None
    return (
        f"the fit passes close to {count:,} isolated {plural('row', count)}, "
        "which therefore say little about the errors"
    )


def weak_against_law(transform: Transform) -> str | None:
    """Statistics of w_n alone are strong only near the normal and logistic laws.

    They are weakest where Gamma degenerates early: the drift of w_n changes sign and cancels.
    """
    tails, law = transform._tails, transform.law
    degenerate = tails.trusted & (tails.rank <= tails.offsets.size)
    low, median, high = sketch(law).quantile(np.array([0.05, 0.5, 0.95]))
    lightest, heaviest = _NEAR_NORMAL_KURTOSIS
    if abs(low + high - 2 * median) > _NEAR_NORMAL_SKEW * (high - low):
        kind = "a skewed law"
    elif np.any(degenerate & (tails.beyond.log_mass > np.log(0.15))):
        kind = "a law with exponential tails from near its centre"
    elif not lightest < (peak := kurtosis(law._table)) < heaviest:
        kind = f"a law with {'light' if peak <= lightest else 'heavy'} tails"
    else:
        return None
    return (
        f"for {kind}, this statistic has little power against some departures; "
        'statistic="omnibus" (--statistic omnibus) sees more'
    )


def too_many_dimensions(share: float, covariates: int, degree: int) -> str | None:
    if covariates >= min(4, 2 * degree + 2):
        return (
            f"with {covariates} covariates, a local polynomial of degree {degree} leaves so much "
            "of the regression in the residuals that the p-value is unreliable: prefer a "
            "structured model, as jaxgof.check fits"
        )
    if share > _MOST_FREEDOM:
        return (
            f"the fit uses {share:.0%} of the data's degrees of freedom, so the residuals show "
            "little of the errors and the test is weak"
        )
    return None


def coarse_groups(blur: float, covariates: int) -> str | None:
    if blur < (0.25 if covariates == 1 else 0.5):
        return None
    return (
        "the bandwidth is about as fine as the groups into which this many rows are gathered, "
        "so the fit may miss detail: test a narrower range of x"
    )


def _centred_ranks(values: np.ndarray) -> np.ndarray:
    ranks = np.empty(len(values))
    ranks[np.argsort(values)] = np.arange(len(values)) - (len(values) - 1) / 2
    return ranks


def correlated_neighbours(data: Data, residuals: np.ndarray) -> str | None:
    """The rank correlation of residuals that are next to each other in x."""
    order = np.argsort(data.x[:, 0])
    ranks = _centred_ranks(residuals)[order]
    products = (ranks[1:] * ranks[:-1])[np.diff(data.x[order, 0]) > 0]
    correlation = products.mean() / np.mean(ranks**2)
    if correlation < 0.1 + 4 / np.sqrt(len(products)):
        return None
    return (
        f"neighbouring residuals are correlated ({correlation:.2f}): the errors are dependent or "
        "the fit is too smooth, and either makes the p-value unreliable; try jaxgof.check"
    )


def changing_spread(
    x: np.ndarray,
    names: Sequence[str],
    deviations: np.ndarray,
    remedy: str = 'use scale="local" (--scale local), or jaxgof.check',
) -> str | None:
    """A Kruskal-Wallis test of |residual| across quarters of each covariate."""
    sizes, n = abs(deviations), len(deviations)
    ranks = _centred_ranks(sizes)
    for name, column in zip(names, x.T, strict=True):
        cuts = np.quantile(column, np.arange(1, _SPREAD_GROUPS) / _SPREAD_GROUPS)
        labels = np.searchsorted(cuts, column) + np.searchsorted(cuts, column, side="right")
        labels = np.where(np.bincount(labels)[labels] > n / 20, labels, labels // 2 * 2)
        parts = [labels == label for label in np.flatnonzero(np.bincount(labels) >= 5)]
        if (df := len(parts) - 1) < 1:
            continue
        h = 12 / (n * (n + 1)) * sum(ranks[part].sum() ** 2 / part.sum() for part in parts)
        # Wilson and Hilferty's approximation to the chi-squared quantile.
        z = NormalDist().inv_cdf(1 - _SPREAD_FALSE_ALARMS / len(names))
        if h < df * (1 - 2 / (9 * df) + z * np.sqrt(2 / (9 * df))) ** 3:
            continue
        medians = [np.median(sizes[part]) for part in parts]
        if max(medians) > _HARMLESS_SPREAD_RATIO * min(medians):
            return (
                f"the spread of the residuals changes with {name}, which by itself can reject "
                f"the law: {remedy}"
            )
    return None


def coarse_rounding(data: Data, errors: np.ndarray) -> str | None:
    """Rounding matters if it is as large as the errors, or lays many residuals on a lattice."""
    values, counts = np.unique(data.y, return_counts=True)
    if len(values) > 0.9 * len(data.y):
        return None
    step = float(np.quantile(np.diff(values), 0.25, method="lower"))
    if abs(np.mean(np.exp(2j * np.pi * (data.y - values[np.argmax(counts)]) / step))) < 0.7:
        return None
    size = 1.4826 * np.median(abs(errors))
    alignment = abs(np.mean(np.exp(2j * np.pi * errors / step)))
    if step < 0.75 * size and alignment * step * np.sqrt(len(errors)) < 2 * size:
        return None
    return (
        f"{data.y_name} is rounded to steps of {step:.3g}, against errors of about {size:.3g}: "
        "rounding this coarse can decide the result, since the law is continuous"
    )

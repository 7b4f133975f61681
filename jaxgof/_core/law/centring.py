"""What a fit's location and scale estimates tend to under a law, so that they can be undone."""

from typing import NamedTuple

import numpy as np

from jaxgof._core.numerics import rows
from jaxgof._core.runtime.tracing import Real, Values, namespace

from .law import Law, once, table_of
from .law_table import LawTable

# Above this kurtosis (Laplace's is 6, t(5)'s is 9), means and variances are too erratic to use.
_HEAVY_KURTOSIS = 7.0
# Up to this kurtosis the scale comes from the fourth moment, which such a law pins down well. It
# is as consistent as the second, and leaves the test more power against skewness and light tails.
_LIGHT_KURTOSIS = 3.5
# The robust scale's loss levels off at this many median absolute errors.
_SCALE_TUNING = 2.0


class Centring(NamedTuple):
    """Constants of the law. Deviations are from `location`; moments are in median deviations."""

    location: Real
    light_tails: Values
    second_moment: Values
    fourth_moment: Values
    median_deviation: Values
    mean_loss: Values


def influence(u: Values) -> Values:
    """The pseudo-Huber score: u for small u, bounded, and smooth, so gradients stay exact."""
    # XLA turns a division by a root into `rsqrt`, which on the CPU takes several times as long.
    return u * namespace(u).sqrt(1 / (1 + u**2))


class Estimators(NamedTuple):
    """The constants for each kind of fit. A law with no mean has the robust ones twice."""

    mean: Centring
    robust: Centring
    heavy_tails: Values


def estimators(law: Law) -> Estimators:
    table = table_of(law)
    return once(
        law, "estimators", lambda: Estimators(*_centrings(table), kurtosis(table) > _HEAVY_KURTOSIS)
    )


def kurtosis(law: LawTable) -> Values:
    x, weights = law.masses()
    z = (x - law.centre) / law.spread
    z = z - (weights * z).sum()
    return (weights * (z**2) ** 2).sum() / (weights * z**2).sum() ** 2


def has_mean(law: LawTable) -> Values:
    x, weights = law.masses()
    distance = namespace(law).abs(x - law.centre) / law.spread
    return (weights * distance * (distance > 2.0**40)).sum() < 1e-3


def _centrings(law: LawTable) -> tuple[Centring, Centring]:
    """About the mean, and about the robust location."""
    xp = namespace(law)
    x, weights = (array.ravel() for array in law.masses())
    cumulative = xp.cumsum(weights) - weights / 2

    def median_deviation(location: Values) -> Values:
        radii = law.spread * 2.0 ** xp.linspace(-10, 10, 4001)
        inside = xp.interp(location + radii, x, cumulative) - xp.interp(
            location - radii, x, cumulative
        )
        return xp.interp(0.5, inside, radii)

    location = xp.interp(0.5, cumulative, x)
    for _ in range(8):
        width = median_deviation(location)
        u = (x - location) / width
        slopes = (rest := 1 / (1 + u**2)) * xp.sqrt(rest)  # of the influence
        location = location + width * (weights * influence(u)).sum() / (weights * slopes).sum()
    light_tails = kurtosis(law) < _LIGHT_KURTOSIS

    def about(location: Values) -> Centring:
        width = median_deviation(location)
        u = (x - location) / width
        squares, loss = u**2, influence(u / _SCALE_TUNING) ** 2
        moments = (weights * squares).sum(), (weights * squares**2).sum()
        return Centring(location, light_tails, *moments, width, (weights * loss).sum())

    return about(xp.where(has_mean(law), (weights * x).sum(), location)), about(location)


def typical_size(residuals: Values, kept: Values | None = None) -> Values:
    """The median absolute residual, kept above zero."""
    return (
        rows.median(namespace(residuals).abs(residuals), kept)
        + np.finfo(residuals.dtype).tiny ** 0.25
    )


def moment_scale(centring: Centring, residuals: Values, kept: Values | None = None) -> Values:
    xp, squares = namespace(centring, residuals), residuals**2
    mean_square = rows.mean(squares, kept)
    peak = rows.mean((squares / mean_square) ** 2, kept)
    light = centring.light_tails
    by_fourth = xp.sqrt(peak / xp.where(light, centring.fourth_moment, 1))
    variance = mean_square * xp.where(light, by_fourth, 1 / centring.second_moment)
    return xp.sqrt(variance) / centring.median_deviation


def robust_scale(centring: Centring, residuals: Values, kept: Values | None = None) -> Values:
    """An M-estimate with a bounded loss, by Newton steps from the median absolute residual."""
    xp, squares = namespace(centring, residuals), residuals**2
    width = _SCALE_TUNING * typical_size(residuals, kept)
    for _ in range(2):
        rest = width**2 / (width**2 + squares)  # 1 less the loss
        mean_rest = rows.mean(rest, kept)
        slope = 2 * (mean_rest - rows.mean(rest**2, kept)) + 1e-12
        width = width * xp.exp(xp.clip((1 - mean_rest - centring.mean_loss) / slope, -1, 1))
    return width / (_SCALE_TUNING * centring.median_deviation)

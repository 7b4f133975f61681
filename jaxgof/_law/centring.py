"""What a fit's location and scale estimates tend to under a law, so that they can be undone."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .._numerics import rows
from .._numerics.tracing import Values, namespace
from .law import Law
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

    location: Values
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
    table = law._table
    return law._once(
        "estimators",
        lambda: Estimators(
            _centring(table, False), _centring(table, True), kurtosis(table) > _HEAVY_KURTOSIS
        ),
    )


def kurtosis(law: LawTable) -> Values:
    x, weights = law.masses()
    z = (x - law.centre) / law.spread
    z = z - (weights * z).sum()
    return (weights * z**4).sum() / (weights * z**2).sum() ** 2


def has_mean(law: LawTable) -> Values:
    x, weights = law.masses()
    distance = abs(x - law.centre) / law.spread
    return (weights * distance * (distance > 2.0**40)).sum() < 1e-3


def _centring(law: LawTable, robust: bool) -> Centring:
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
        location = (
            location + width * (weights * influence(u)).sum() / (weights * (1 + u**2) ** -1.5).sum()
        )
    if not robust:
        location = xp.where(has_mean(law), (weights * x).sum(), location)
    width = median_deviation(location)
    return Centring(
        location,
        kurtosis(law) < _LIGHT_KURTOSIS,
        (weights * ((x - location) / width) ** 2).sum(),
        (weights * ((x - location) / width) ** 4).sum(),
        width,
        (weights * influence((x - location) / (_SCALE_TUNING * width)) ** 2).sum(),
    )


def typical_size(residuals: Array, kept: Values | None = None) -> Array:
    """The median absolute residual, kept above zero."""
    return rows.median(abs(residuals), kept) + jnp.finfo(residuals.dtype).tiny ** 0.25


def moment_scale(centring: Centring, residuals: Array, kept: Values | None = None) -> Array:
    mean_square = rows.mean(residuals**2, kept)
    peak = rows.mean((residuals**2 / mean_square) ** 2, kept)
    light = centring.light_tails
    by_fourth = jnp.sqrt(peak / jnp.where(light, centring.fourth_moment, 1))
    variance = mean_square * jnp.where(light, by_fourth, 1 / centring.second_moment)
    return jnp.sqrt(variance) / centring.median_deviation


def robust_scale(centring: Centring, residuals: Array, kept: Values | None = None) -> Array:
    """An M-estimate with a bounded loss, by Newton steps from the median absolute residual."""
    width = _SCALE_TUNING * typical_size(residuals, kept)
    for _ in range(2):
        loss = 1 - 1 / (1 + (residuals / width) ** 2)
        slope = 2 * rows.mean(loss * (1 - loss), kept) + 1e-12
        step = (rows.mean(loss, kept) - centring.mean_loss) / slope
        width *= jnp.exp(jnp.clip(step, -1, 1))
    return width / (_SCALE_TUNING * centring.median_deviation)

"""What the data and each replication go through. Calibration and studies `vmap` these."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .._law.distribution import draw
from .._numerics.tracing import Values
from .._regression.regression import Fit, Regression
from .._transform.scan import Tables
from .._transform.statistics import Statistic, evaluate_statistics


class Outcome(NamedTuple):
    statistics: Array
    overshoot: Array  # how far the worst residual lies outside the support; negative if inside


def measure(chosen: tuple[Statistic, ...], tables: Tables, residuals: Array) -> Outcome:
    law = tables.distribution
    overshoot = jnp.max(jnp.maximum(law.lower - residuals, residuals - law.upper))
    return Outcome(evaluate_statistics(chosen, tables, residuals), overshoot)


def fit_and_measure(
    chosen: tuple[Statistic, ...], tables: Tables, regression: Regression, y: Array
) -> tuple[Fit, Outcome]:
    """Smooth, standardise, transform, measure."""
    fit = regression.fit(y)
    return fit, measure(chosen, tables, fit.residuals)


def null_responses(tables: Tables, regression: Regression, fit: Fit, key: Array) -> Array:
    """New data from the fitted regression, with errors drawn from the law."""
    errors = draw(tables.distribution, key, fit.fitted.shape)
    return fit.fitted + fit.scale * (errors - regression.centring.location)


def refit(
    chosen: tuple[Statistic, ...], tables: Tables, regression: Regression, fit: Fit, key: Array
) -> Outcome:
    """One replication of the `refit` calibration."""
    return fit_and_measure(
        chosen, tables, regression, null_responses(tables, regression, fit, key)
    )[1]


def at_least_as_extreme(null: Outcome, observed: Outcome) -> Values:
    """Compare replications with the data, for each statistic.

    Smoothing can push a null residual just outside a bounded support, where every statistic is
    infinite. Such cases are ranked by how far outside they are.
    """
    further = (null.overshoot >= observed.overshoot) | (observed.overshoot < 0)
    return (null.statistics >= observed.statistics) & further[:, None]

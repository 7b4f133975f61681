"""What the data and each replication go through. Calibration and studies `vmap` these."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .._law.distribution import draw, logit_quantile
from .._numerics import compiled, rows
from .._numerics.tracing import Values
from .._regression.regression import Fit, Regression
from .._transform.scan import Tables
from .._transform.statistics import Statistic, evaluate_statistics

# Of n errors, so many are expected between an end of the support and where residuals are held.
_BEYOND_HOLD = 0.1


class Outcome(NamedTuple):
    statistics: Array  # their parts, end to end
    overshoot: Array  # how far the worst residual lies outside the support; negative if inside


def measure(
    chosen: tuple[Statistic, ...], tables: Tables, residuals: Array, kept: Values | None
) -> Outcome:
    """The fit's own error can push a residual onto or past an end of the support, where the score
    is infinite. So residuals are held a little inside, in the data and the refits alike.
    """
    law, overshoot = tables.distribution, jnp.array(-jnp.inf)
    if tables.shape is not None:
        residuals = tables.shape.onto_base(residuals, kept)
    if tables.forward.bounded:
        beyond = jnp.maximum(law.lower - residuals, residuals - law.upper)
        overshoot = jnp.max(rows.only(beyond, kept, -jnp.inf))
        logit, ends = jnp.log(rows.count(residuals, kept) / _BEYOND_HOLD), (law.lower, law.upper)
        holds = logit_quantile(law, jnp.stack([-logit, logit]))
        residuals = jnp.clip(
            residuals, *jnp.where(jnp.isinf(jnp.stack(ends)), jnp.stack(ends), holds)
        )
    return Outcome(evaluate_statistics(chosen, tables, residuals, kept), overshoot)


def fit_and_measure(
    chosen: tuple[Statistic, ...], tables: Tables, regression: Regression, y: Array
) -> tuple[Fit, Outcome]:
    """Smooth, standardise, transform, measure."""
    fit = regression.fit(y)
    return fit, compiled_measure(chosen, tables, fit.residuals, regression.kept)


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


@dataclass(frozen=True)
class Refit:
    """`refit` as a replication."""

    chosen: tuple[Statistic, ...]

    def __call__(self, operands: tuple[Tables, Regression, Fit], key: Array) -> Outcome:
        return refit(self.chosen, *operands, key)


compiled_measure = compiled.jit(measure, static=1)

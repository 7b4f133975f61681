"""The test from data to statistics, once. Calibration and studies `vmap` these same functions."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from . import cpu, statistics
from .centring import Centring, typical_size
from .cross_validation import cross_validate
from .distribution import draw
from .local_polynomial import LocalPolynomial
from .regression import CustomSmoother, Fit, Model, log_sizes, presence
from .smoothers import Groups, Mean, build_smoother
from .spread import SPREAD_METHOD, build_spread_smoother, rank_axis
from .statistics import Statistic, Tables
from .tracing import Values

_STATIC = {"static": True}
# A local scale may use at most this share of the degrees of freedom. A wigglier one is chosen
# because it flattens this sample's tails, which refits at the same bandwidth do not repeat.
_SPREAD_LEVERAGE = 0.08


class Design(NamedTuple):
    x: Values  # (n, d)
    groups: Groups | None = None  # for the fit, if n is large
    search_groups: Groups | None = None  # coarser ones, for the bandwidth search


class Bandwidths(NamedTuple):
    mean: Values | None  # (d,)
    spread: Values | None  # (d,), on the axis of `rank_axis`


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Recipe:
    """The options of a fit, before the design and the bandwidths are known."""

    centring: Centring
    known_scale: Values | None
    method: LocalPolynomial = field(metadata=_STATIC)
    custom: CustomSmoother | None = field(metadata=_STATIC)
    local_scale: bool = field(metadata=_STATIC)
    robust: bool = field(metadata=_STATIC)
    heavy_tails: bool = field(metadata=_STATIC)
    leverage: bool = field(metadata=_STATIC)


class Outcome(NamedTuple):
    statistics: Array
    overshoot: Array  # how far the worst residual lies outside the support; negative if inside


@jax.jit
def build_model(recipe: Recipe, design: Design, bandwidths: Bandwidths) -> Model:
    """Without a bandwidth for the mean, only a constant is fitted (after a custom smoother)."""
    x, groups, _ = design
    return Model(
        smoother=Mean(1 / len(x), 1 / len(x))
        if bandwidths.mean is None
        else build_smoother(recipe.method, x, bandwidths.mean, groups),
        centring=recipe.centring,
        known_scale=recipe.known_scale,
        spread_smoother=None
        if bandwidths.spread is None
        else build_spread_smoother(x, bandwidths.spread, groups),
        x=None if recipe.custom is None else x,
        custom=recipe.custom,
        robust=recipe.robust,
        heavy_tails=recipe.heavy_tails,
        leverage=recipe.leverage,
    )


fit_model = jax.jit(Model.fit)
_pseudo_responses = jax.jit(Model.pseudo_responses)


@jax.jit
def _sizes_and_presence(model: Model, y: Array) -> tuple[Array, Array]:
    deviations = model.fit(y).residuals - model.centring.location
    return log_sizes(deviations), presence(model.smoother, len(y))


@jax.jit
def _tame(y: Array) -> Array:
    centre = cpu.median(y)
    width = 4 * typical_size(y - centre)
    return width * jnp.arcsinh((y - centre) / width)


@jax.jit
def _for_quiet_rows(unweighted: Array, weighted: Array, scale: Array) -> Array:
    """The mean's bandwidth under a local scale, where refits must hold for the quietest rows too.

    The weighted choice favours a wide window that suits those rows by luck, which refits lack, so
    it is averaged with the unweighted one. The best bandwidth goes as sigma^(2/5), and is taken
    for a sigma that is 1.5 sd below the typical one on the log scale.
    """
    return jnp.sqrt(unweighted * weighted) * jnp.exp(-2 / 5 * 1.5 * jnp.std(jnp.log(scale)))


def choose_bandwidths(recipe: Recipe, design: Design, y: Array, given: Values | None) -> Bandwidths:
    """Cross-validate whatever is not given.

    A robust or heteroscedastic fit needs a pilot: its pseudo-responses and its spread turn the
    final choice into weighted least squares.
    """
    x, _, groups = design
    search = Design(x, groups)
    weights: Values = np.ones(len(x))
    choose = given is None and recipe.custom is None
    mean = given
    if choose:
        mean = cross_validate(recipe.method, x, _tame(y) if recipe.robust else y, weights, groups)
    spread = None
    if recipe.local_scale:
        # The first choice gains by isolating the noisiest rows. Their spread is then unknown,
        # so they get no weight, and isolating them again has only its cost.
        model = build_model(recipe, search, Bandwidths(mean, None))
        sizes, weights = _sizes_and_presence(model, y)
        _, axis, on_axis = rank_axis(x, groups)
        spread = cross_validate(SPREAD_METHOD, axis, sizes, weights, on_axis, _SPREAD_LEVERAGE)
    if choose and (recipe.robust or recipe.local_scale):
        model = build_model(recipe, search, Bandwidths(mean, spread))
        pilot = fit_model(model, y)
        responses = _pseudo_responses(model, y, pilot) if recipe.robust else y
        final = cross_validate(recipe.method, x, responses, weights / pilot.scale**2, groups)
        mean = _for_quiet_rows(mean, final, pilot.scale) if recipe.local_scale else final
    return Bandwidths(mean, spread)


def measure(chosen: tuple[Statistic, ...], tables: Tables, residuals: Array) -> Outcome:
    law = tables.distribution
    overshoot = jnp.max(jnp.maximum(law.lower - residuals, residuals - law.upper))
    return Outcome(statistics.evaluate(chosen, tables, residuals), overshoot)


def run_test(
    chosen: tuple[Statistic, ...], tables: Tables, model: Model, y: Array
) -> tuple[Fit, Outcome]:
    """Smooth, standardise, transform, measure."""
    fit = model.fit(y)
    return fit, measure(chosen, tables, fit.residuals)


def null_responses(tables: Tables, model: Model, fit: Fit, key: Array) -> Array:
    """New data from the fitted regression, with errors drawn from the law."""
    errors = draw(tables.distribution, key, fit.fitted.shape)
    return fit.fitted + fit.scale * (errors - model.centring.location)


def refit(
    chosen: tuple[Statistic, ...], tables: Tables, model: Model, fit: Fit, key: Array
) -> Outcome:
    """One replication of the `refit` calibration."""
    return run_test(chosen, tables, model, null_responses(tables, model, fit, key))[1]


def at_least_as_extreme(null: Outcome, observed: Outcome) -> Values:
    """Compare replications with the data, for each statistic.

    Smoothing can push a null residual just outside a bounded support, where every statistic is
    infinite. Such cases are ranked by how far outside they are.
    """
    further = (null.overshoot >= observed.overshoot) | (observed.overshoot < 0)
    return (null.statistics >= observed.statistics) & further[:, None]

"""A kernel regression: its bandwidths chosen, and its smoothers built."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._law.centring import typical_size
from .._numerics import compiled, rows
from .._numerics.tracing import Values
from .cross_validation import cross_validate
from .grouping import Design
from .kernel_smoothers import build_smoother
from .local_polynomial import LocalPolynomial
from .regression import CustomSmoother, Regression, Standardiser, compiled_fit, log_sizes
from .smoother import Mean, presence
from .spread import SPREAD_METHOD, build_spread_smoother, rank_axis

# A local scale may use at most this share of the degrees of freedom. A wigglier one is chosen
# because it flattens this sample's tails, which refits at the same bandwidth do not repeat.
_SPREAD_LEVERAGE = 0.08
# How far below the typical log sigma, in sd, the rows lie that the bandwidth must still suit.
_QUIET_ROWS = 1.5


class Bandwidths(NamedTuple):
    mean: Values | None  # (d,)
    spread: Values | None  # (d,), on the axis of `rank_axis`


@jax.tree_util.register_static
@dataclass(frozen=True)
class KernelFit:
    """The caller's choices, before the design and the bandwidths are known."""

    method: LocalPolynomial = field(default_factory=LocalPolynomial)
    custom: CustomSmoother | None = None  # in place of the local polynomial
    local_scale: bool = False


@compiled.jit
def build_regression(
    kernel: KernelFit, standardiser: Standardiser, design: Design, bandwidths: Bandwidths
) -> Regression:
    """Without a bandwidth for the mean, only a constant is fitted (after a custom smoother)."""
    x, groups, _, present = design
    share = 1 / rows.count(x, present)
    return Regression(
        smoother=Mean(share, share, present)
        if bandwidths.mean is None
        else build_smoother(kernel.method, x, bandwidths.mean, groups, present=present),
        standardiser=standardiser,
        spread_smoother=None
        if bandwidths.spread is None
        else build_spread_smoother(x, bandwidths.spread, groups, present),
        x=None if kernel.custom is None else x,
        custom=kernel.custom,
        kept=present,
    )


_pseudo_responses = compiled.jit(Regression.pseudo_responses)


@compiled.jit
def _sizes_and_presence(regression: Regression, y: Array) -> tuple[Array, Array]:
    deviations = regression.fit(y).residuals - regression.centring.location
    return log_sizes(deviations, regression.kept), presence(regression.smoother, len(y))


@compiled.jit
def _tame(y: Array, present: Values | None) -> Array:
    centre = rows.median(y, present)
    width = 4 * typical_size(y - centre, present)
    return width * jnp.arcsinh((y - centre) / width)


@compiled.jit
def _for_quiet_rows(
    unweighted: Array, weighted: Array, scale: Array, present: Values | None
) -> Array:
    """The mean's bandwidth under a local scale, where refits must hold for the quietest rows too.

    The weighted choice favours a wide window that suits those rows by luck, which refits lack, so
    it is averaged with the unweighted one. The best bandwidth goes as sigma^(2/5), and is taken
    for a sigma below the typical one.
    """
    variation = jnp.std(jnp.log(scale), where=present)
    return jnp.sqrt(unweighted * weighted) * jnp.exp(-2 / 5 * _QUIET_ROWS * variation)


def choose_bandwidths(
    kernel: KernelFit, standardiser: Standardiser, design: Design, y: Values, given: Values | None
) -> Bandwidths:
    """Cross-validate whatever is not given.

    A robust or heteroscedastic fit needs a pilot: its pseudo-responses and its spread turn the
    final choice into weighted least squares.
    """
    x, _, groups, present = design
    search = Design(x, groups, None, present)
    weights: Values = np.ones(len(x))
    choose = given is None and kernel.custom is None
    mean = given
    if choose:
        mean = cross_validate(
            kernel.method,
            x,
            _tame(y, present) if standardiser.robust else y,
            weights,
            groups,
            1.0,
            present,
        )
    spread = None
    if kernel.local_scale:
        # The first choice gains by isolating the noisiest rows. Their spread is then unknown,
        # so they get no weight, and isolating them again has only its cost.
        regression = build_regression(kernel, standardiser, search, Bandwidths(mean, None))
        sizes, weights = _sizes_and_presence(regression, y)
        _, axis, on_axis = rank_axis(x, groups, present)
        spread = cross_validate(
            SPREAD_METHOD, axis, sizes, weights, on_axis, _SPREAD_LEVERAGE, present
        )
    if choose and (standardiser.robust or kernel.local_scale):
        regression = build_regression(kernel, standardiser, search, Bandwidths(mean, spread))
        pilot = compiled_fit(regression, y)
        responses = _pseudo_responses(regression, y, pilot) if standardiser.robust else y
        final = cross_validate(
            kernel.method, x, responses, weights / pilot.scale**2, groups, 1.0, present
        )
        mean = _for_quiet_rows(mean, final, pilot.scale, present) if kernel.local_scale else final
    return Bandwidths(mean, spread)

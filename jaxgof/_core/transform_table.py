"""The tables of one direction of the martingale transform.

Let G be the integral of Gamma^-1 h dF (remark 4.1), and d(e) = 1 - h(e).G(e) what a residual
has added once the scan has passed it. With sorted residuals,

    sqrt(n) w_n(x) = sum of d(e_i) over e_i <= x  -  G(x) . sum of h(e_i) over e_i > x.

For e <= e', the integral dF of the product of two residuals' terms is U(e).h(e') + d(e) V(e'),

    U = M2 h + d M1,    V = d (1 - F) - h.M1,

where M1 and M2 are the integrals of G and G G' up to the point. So every statistic is a look-up
and a running sum. A weight phi replaces the 1 in d by phi, dG by phi dG and dF by phi^2 dF.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from . import quadrature
from .cell_polynomials import (
    SAMPLE_NODES,
    TABLE_NODES,
    at_table_nodes,
    evaluate_cells,
    fit_cubics,
    fit_polynomials,
    integrate_from_left,
    misfit,
)
from .elimination import solve_kept
from .law_table import LawTable
from .mesh import Mesh, locate
from .quadrature import Integrand, Moments
from .tracing import Values, namespace, on_host_unless_traced, peek, to_host

# A score is used where its own variation on the tail exceeds its noise this many times.
_SIGNAL_TO_NOISE = 50.0


class Scan(NamedTuple):
    """What the statistics read, as cubics. The leading 1 of h is not stored."""

    mesh: Mesh
    path: Values  # G, h, and phi if there is a weight
    square: Values  # U, d, h, V
    lower: Values
    upper: Values


class Tails(NamedTuple):
    """What Gamma is computed from. The scores here are `offsets` below their true values."""

    integrand: Integrand
    beyond: Moments
    noise: Values  # (cells, k)
    offsets: Values  # (k,)
    rank: Values  # (cells,), of Gamma
    trusted: Values  # (cells,)


def score_samples(law: LawTable, scale: bool) -> Values:
    """The scores in h after its leading 1, free of the law's units: (cells, 16, k)."""
    location = law.spread * law.score
    columns = [location]
    if scale:
        x = law.distribution.cells.points(SAMPLE_NODES)
        columns.append((x - law.centre) / law.spread * location)
    return namespace(columns).stack(columns, axis=-1)


def tabulate_scan(law: LawTable, scores: Values, jumps: Values | None) -> tuple[Scan, Tails]:
    """Build one direction from samples of any scores, and of the weight at the table's nodes."""
    mesh, cells, _, lower, upper = law.distribution
    xp = namespace(law)
    x = cells.points(TABLE_NODES)
    past_kinks = xp.all(x[:, :1] > law.kinks, axis=1)
    distance = 1 + xp.abs(x - law.centre) / law.spread
    path, square, tails = _tabulate(
        law.log_density,
        scores,
        np.ones(x.shape) if jumps is None else jumps,
        cells.widths,
        law.reached,
        past_kinks,
        1 / (distance * law.spread),
    )
    if jumps is None:
        path = path[..., :-1].copy()
    return Scan(mesh, path, square, lower, upper), tails


def tail_at(mesh: Mesh, tails: Tails, x: Array) -> tuple[Moments, Array, Array]:
    """The tail moments, the scores and their noise at one point."""
    index, fraction = locate(mesh, len(tails.noise), x)
    cell, beyond, noise = jax.tree.map(
        lambda table: jnp.asarray(table)[index], (tails.integrand, tails.beyond, tails.noise)
    )
    moments = quadrature.tail_moments(cell, beyond, fraction)
    return moments, quadrature.evaluate(cell.scores, fraction), noise


@jax.jit
def tail_contrast(mesh: Mesh, tails: Tails, x: Array) -> tuple[Array, Array]:
    """(1 - t) gamma' Gamma^-1 gamma - 1, by (4.2), and h - E[h|x], at a vector of points."""
    moments, scores, noise = jax.vmap(lambda point: tail_at(mesh, tails, point))(x)
    centred = scores - moments.mean
    slopes = _regress_on_tail(*jax.tree.map(lambda a: a[:, None], (moments, scores, noise)))[0]
    return jnp.sum(centred * slopes[:, 0], axis=-1), centred


def _regress_on_tail(moments: Moments, scores: Values, noise: Values) -> tuple[Values, Values]:
    """Var[h|x]^-1 (h - E[h|x]) of formula (4.2), and the rank of Gamma.

    A score that the earlier ones explain down to its noise is dropped: lemma 2.1.
    """
    k, xp = scores.shape[-1], namespace(moments)
    covariance = [[moments.covariance[..., i, j] for j in range(k)] for i in range(k)]

    def keep(j: int, variance: Values, ratios: list[Values]) -> Values:
        inherited = sum(abs(ratio) * noise[..., i] for i, ratio in enumerate(ratios))
        floor = _SIGNAL_TO_NOISE * noise[..., j] + 8 * inherited
        resolved = variance > floor**2 + 1e-13 * covariance[j][j] + 1e-100
        return xp.all(resolved, axis=-1, keepdims=True)  # a cell's nodes must agree

    centred = scores - moments.mean
    slopes, kept = solve_kept(covariance, [centred[..., j] for j in range(k)], keep)
    return xp.stack(slopes, axis=-1), 1 + xp.sum(xp.stack(kept), axis=0)


@on_host_unless_traced
def _tabulate(
    log_density: Values,
    scores: Values,
    jumps: Values,
    widths: Values,
    reached: Values,
    past_kinks: Values,
    log_distance_rate: Values,
) -> tuple[Values, Values, Tails]:
    xp = namespace(log_density, scores, jumps, widths)
    index = xp.arange(len(widths))
    last = xp.max(xp.where(reached, index, 0))

    # Measured from its limit, a score that settles is exactly 0 on an exponential tail, which
    # annihilates the part of G that diverges just left of that tail.
    limit, earlier = scores[last, -1], scores[last - 3, 0]
    offsets = xp.where(abs(limit - earlier) < 1e-6 * (1 + abs(limit)), limit, 0)
    rounding = xp.finfo(scores.dtype).eps * xp.max(abs(scores), axis=1)
    scores = xp.where(reached[:, None, None], scores - offsets, 0)
    noise = peek(xp.maximum(misfit(scores), rounding))

    integrand = Integrand(fit_polynomials(log_density), fit_polynomials(scores), widths)
    beyond, tails = to_host(quadrature.accumulate_tails(integrand))
    at_nodes = evaluate_cells(integrand.scores, TABLE_NODES)
    slopes, rank = _regress_on_tail(tails, at_nodes, noise[:, None])
    rank = rank[:, 0]
    log_f = evaluate_cells(integrand.log_density, TABLE_NODES)

    # Trust ends where the mass cut off by the mesh would show, or where, far out, rounding has
    # swallowed a score.
    complete = beyond.log_mass > beyond.log_mass[last - 1] + 20
    ranks = xp.arange(1, scores.shape[-1] + 2)
    first_of_rank = xp.min(
        xp.where((past_kinks & reached)[:, None] & (rank[:, None] >= ranks), index[:, None], last),
        axis=0,
    )
    faded = xp.any((index[:, None] > first_of_rank) & (rank[:, None] < ranks), axis=1)
    end = xp.min(xp.where(~complete | (faded & (beyond.log_mass < -16)), index, last))
    trusted = index < end

    hazard = xp.exp(xp.where(reached[:, None], log_f - tails.log_mass, -xp.inf))
    intercept = 1 - xp.sum(slopes * tails.mean, axis=-1, keepdims=True)
    rate = (hazard * jumps * widths[:, None])[..., None] * xp.concatenate([intercept, slopes], -1)
    g = integrate_from_left(xp.where(trusted[:, None, None], rate, 0))
    h = at_table_nodes(scores)
    known = xp.sum(complete) - 1
    h = xp.where(complete[:, None, None], h, h[known, -1])
    h = xp.concatenate([xp.ones_like(h[..., :1]), h], axis=-1)

    # Past the trusted cells, h.G grows in proportion to the cumulative hazard. Past the law's
    # own table, h stands still and the hazard goes on like a power tail's.
    power_tail = hazard[known, -1] * log_distance_rate / log_distance_rate[known, -1]
    onward = xp.where(trusted[:, None], 0, xp.where(complete[:, None], hazard, power_tail))
    growth = integrate_from_left(onward * widths[:, None]) / -beyond.log_mass[end - 1]
    g = g + growth[..., None] * xp.sum(h[end - 1, -1] * g[end - 1, -1]) * np.eye(g.shape[-1])[0]

    jump = jumps[..., None]
    passed = jump - xp.sum(h * g, axis=-1, keepdims=True)
    time = (jumps**2 * xp.exp(log_f) * widths[:, None])[..., None]
    time_left = integrate_from_left(time[::-1, ::-1])[::-1, ::-1]
    second_moment = integrate_from_left(
        (time * g)[..., None] * xp.concatenate([xp.ones_like(jump), g], axis=-1)[..., None, :]
    )
    m1, m2 = second_moment[..., 0], second_moment[..., 1:]
    u = xp.sum(m2 * h[..., None, :], axis=-1) + passed * m1
    v = passed * time_left - xp.sum(h * m1, axis=-1, keepdims=True)
    return (
        fit_cubics(xp.concatenate([g, h[..., 1:], jump], axis=-1)),
        fit_cubics(xp.concatenate([u, passed, h[..., 1:], v], axis=-1)),
        Tails(integrand, beyond, noise, offsets, rank, trusted),
    )

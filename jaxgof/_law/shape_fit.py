"""Maximum likelihood for a family's shape, location and scale, cheap enough for every refit.

It is Fisher scoring in a trust region. Each member is normalised on a hundred nodes that follow
its quartiles and its support. Location and scale are those of the quartiles, which keeps them
nearly free of the shape: in a gamma law's own terms the three form a narrow, curved valley.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics import rows
from .._numerics.folds import take
from .._numerics.snapshot import Snapshot
from .._numerics.tracing import STATIC, Values, namespace
from .law import derivative

# Nodes at sinh(sinh(v)) half quartile ranges: fine in the bulk, and reaching past 1e8.
_NODES, _REACH = 96, 3.7
_STEP = 2 * _REACH / _NODES
_EDGES = np.linspace(-_REACH, _REACH, _NODES + 1)
_MIDDLES = _EDGES[:-1] + _STEP / 2
_OFFSETS = np.sinh(np.sinh(_MIDDLES))
_LOG_WIDTHS = np.log(_STEP * np.cosh(np.sinh(_MIDDLES)) * np.cosh(_MIDDLES))
REFIT_STEPS = 10
_SWEEPS, _BISECTIONS = 16, 36
# The start is widened to bring residuals within so many spreads, before exp(exp(.)) can overflow.
_FURTHEST_START = 300


class Frame(NamedTuple):
    """A member, and where it lives."""

    position: Values  # asinh(shape / unit)
    centre: Values
    spread: Values
    nearness: Values  # (2,): the spread over the distance to each end of the support


class Estimate(NamedTuple):
    """Residuals e stand for the errors centre + spread * (e - location) / scale."""

    frame: Frame
    location: Values
    log_scale: Values

    def standardised(self, residuals: Values) -> Values:
        return (residuals - self.location) * namespace(self).exp(-self.log_scale)


class Scored(NamedTuple):
    estimate: Estimate
    loss: Array  # minus the mean log-likelihood
    slope: Array  # in location, log scale and position
    information: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ShapeFit:
    units: Values
    bounds: Values  # (2, shapes), as positions
    base: Frame  # the member on whose axis the residuals come
    logpdf: Snapshot = field(metadata=STATIC)
    bounded: bool = field(metadata=STATIC)
    free_scale: bool = field(metadata=STATIC)

    @property
    def start(self) -> Estimate:
        return Estimate(self.base, self.base.centre, namespace(self.base).log(self.base.spread))

    def onto_base(self, residuals: Array, kept: Values | None) -> Array:
        """Fit a member, and move each residual to the same quantile of the base."""
        found = self.maximise(self.start, residuals, kept, REFIT_STEPS).estimate
        moves = jnp.interp(self._logits(found.frame), self._logits(self.base), _EDGES) - _EDGES
        v = jnp.arcsinh(jnp.arcsinh(self._open_out(found.frame, found.standardised(residuals))))
        place = jnp.clip((v + _REACH) / _STEP, 0, _NODES - 1e-9)
        cell = place.astype(jnp.int32)
        v += take(moves, cell) + (place - cell) * take(jnp.diff(moves), cell)
        return (
            self.base.centre + self.base.spread * self._fold_in(self.base, jnp.sinh(jnp.sinh(v)))[0]
        )

    def maximise(
        self, start: Estimate, residuals: Array, kept: Values | None, steps: Any
    ) -> Scored:
        """A start outside the bounds walks into them first, whatever the likelihood."""

        def attempt(_: int, state: tuple[Scored, Array, Array]) -> tuple[Scored, Array, Array]:
            best, step, radius = state
            tried = self._score(self._move(best.estimate, step), residuals, kept)
            position = best.estimate.frame.position
            outside = jnp.any(abs(position - jnp.clip(position, *self.bounds)) > 1e-9)
            better = jnp.isfinite(tried.loss) & (outside | (tried.loss < best.loss - 1e-12))
            best = jax.tree.map(partial(jnp.where, better), tried, best)
            radius = jnp.where(better, jnp.minimum(2 * radius, 1), jnp.max(abs(step)) / 3)
            return best, self._step(best, radius), radius

        size = len(self.units) + 2
        furthest = jnp.max(rows.only(abs(start.standardised(residuals)), kept))
        widening = jnp.log(jnp.maximum(furthest / _FURTHEST_START, 1)) * self.free_scale
        start = start._replace(log_scale=start.log_scale + widening)
        unscored = Scored(start, jnp.array(jnp.inf), jnp.zeros(size), jnp.eye(size))
        return jax.lax.fori_loop(0, steps, attempt, (unscored, jnp.zeros(size), jnp.array(1.0)))[0]

    def _log_density(self, x: Array, position: Array) -> Array:
        return self.logpdf(x, self.units * jnp.sinh(position))

    def _fold_in(self, frame: Frame, offsets: Values) -> tuple[Array, Array | float]:
        """From the whole line into the support, in spreads; and the log of that map's slope."""
        if not self.bounded:
            return offsets, 0.0
        below, above = frame.nearness
        rate = jnp.clip((below + above) * offsets, -200, 200)
        grown = jnp.expm1(rate)
        divisor = below + above * (1 + grown)
        return grown / divisor, rate + 2 * jnp.log((below + above) / divisor)

    def _open_out(self, frame: Frame, u: Array) -> Array:
        if not self.bounded:
            return u
        below, above = (
            jnp.log1p(jnp.maximum(s * u, 1e-12 - 1)) for s in frame.nearness * np.array([1, -1])
        )
        return (below - above) / jnp.sum(frame.nearness)

    def _nodes(self, frame: Frame) -> tuple[Array, Values]:
        u, log_slope = self._fold_in(frame, _OFFSETS)
        return u, log_slope + _LOG_WIDTHS

    def _weights(self, frame: Frame, position: Array) -> Array:
        u, log_widths = self._nodes(frame)
        values = jax.vmap(self._log_density, (0, None))(frame.centre + frame.spread * u, position)
        return jax.nn.softmax(jnp.where(jnp.isfinite(values), values + log_widths, -jnp.inf))

    def _logits(self, frame: Frame) -> Array:
        """At the edges between the nodes. They keep rising where the mass has underflowed."""
        weights = self._weights(frame, frame.position)
        below = jnp.cumsum(jnp.pad(weights, (1, 0)))
        above = jax.lax.cumsum(jnp.pad(weights, (0, 1)), reverse=True)
        return jnp.log((below + 1e-300) / (above + 1e-300)) + 1e-3 * _EDGES

    def _quartiles(self, frame: Frame, weights: Array) -> Array:
        """The median, and the log of half the quartile range, in the frame's spreads."""
        levels = np.array([0.25, 0.5, 0.75])[:, None]
        passed = jnp.clip((levels - jnp.cumsum(weights)) / (weights + 1e-100) + 1, 0, 1)
        v = _STEP * jnp.sum(passed, axis=1) - _REACH
        low, median, high = self._fold_in(frame, jnp.sinh(jnp.sinh(v)))[0]
        return jnp.stack([median, jnp.log((high - low) / 2)])

    def _move(self, estimate: Estimate, step: Array) -> Estimate:
        old = estimate.frame
        position = old.position + step[2:]
        shift, growth = self._quartiles(old, self._weights(old, position))
        frame = Frame(
            position, old.centre + old.spread * shift, old.spread * jnp.exp(growth), old.nearness
        )
        location = estimate.location + step[0] * jnp.exp(estimate.log_scale)
        log_scale = estimate.log_scale + (step[1] if self.free_scale else growth)
        return Estimate(self._with_ends(frame), location, log_scale)

    def _with_ends(self, frame: Frame) -> Frame:
        """Find where the log-density stops being finite, by bisection."""
        if not self.bounded:
            return frame

        def halve(number: Array, inside: Array) -> Array:
            further = inside + 14 * 0.5**number
            x = frame.centre + frame.spread * jnp.exp(further) * np.array([-1, 1])
            values = jax.vmap(self._log_density, (0, None))(x, frame.position)
            return jnp.where(jnp.isfinite(values), further, inside)

        log_distances = jax.lax.fori_loop(0, _BISECTIONS, halve, jnp.full(2, -4.0))
        return frame._replace(nearness=jnp.exp(-log_distances))

    def _score(self, estimate: Estimate, residuals: Array, kept: Values | None) -> Scored:
        frame = estimate.frame
        if self.bounded:
            estimate = self._inside(estimate, residuals, kept)

        def scores(u: Array) -> tuple[Array, Array]:
            x = frame.centre + frame.spread * u
            psi = -frame.spread * derivative(
                lambda x: self._log_density(x, frame.position), x, self.logpdf
            )
            of_shape = derivative(partial(self._log_density, x), frame.position, self.logpdf)
            return self._log_density(x, frame.position), jnp.hstack([psi, psi * u, of_shape])

        nodes, log_widths = self._nodes(frame)
        values, at_nodes = jax.vmap(scores, out_axes=(0, 1))(nodes)
        values = jnp.where(jnp.isfinite(values), values + log_widths, -jnp.inf)
        log_total = jax.nn.logsumexp(values)
        weights = jnp.exp(values - log_total)
        at_nodes = jnp.where((weights > 1e-40) & jnp.isfinite(at_nodes), at_nodes, 0)
        means = jnp.sum(at_nodes * weights, axis=1)
        at_nodes -= means[:, None]

        # A change of shape moves the quartiles, and location and scale move to undo that.
        def drift(score: Array) -> Array:
            return jax.jvp(partial(self._quartiles, frame), (weights,), (weights * score,))[1]

        drifts = jax.vmap(drift)(at_nodes[2:]) * np.array([1, self.free_scale])
        basis = jnp.eye(len(means)).at[2:, :2].set(-drifts)
        information = jnp.sum(at_nodes[:, None] * (at_nodes * weights), axis=2)

        log_f, at_data = jax.vmap(scores, out_axes=(0, 1))(estimate.standardised(residuals))
        slope = (
            jax.vmap(rows.mean, (0, None))(jnp.where(jnp.isfinite(at_data), at_data, 0), kept)
            - means
        )
        loss = log_total + estimate.log_scale - rows.mean(log_f, kept)
        loss = jnp.where(weights[0] + weights[-1] < 1e-4, loss, jnp.inf)  # else not integrable
        return Scored(estimate, loss, basis @ slope, basis @ information @ basis.T)

    def _inside(self, estimate: Estimate, residuals: Array, kept: Values | None) -> Estimate:
        """Shift the residuals into the support, or squeeze them if it has two ends."""
        u, (below, above) = (
            rows.only(estimate.standardised(residuals), kept),
            estimate.frame.nearness,
        )
        left, right = -below * jnp.min(u), above * jnp.max(u)
        if self.free_scale:
            worst = jnp.maximum(left, right)
            return estimate._replace(
                log_scale=estimate.log_scale + jnp.where(worst < 1, 0, jnp.log(worst / 0.97))
            )
        shift = jnp.where(left < 1, 0, (0.97 - left) / below) + jnp.where(
            right < 1, 0, (right - 0.97) / above
        )
        return estimate._replace(location=estimate.location + shift * jnp.exp(estimate.log_scale))

    def _step(self, at: Scored, radius: Array) -> Array:
        """The best step of the quadratic model within a box, one coordinate at a time."""
        room = jnp.clip(self.bounds - at.estimate.frame.position, -radius, radius)
        own = radius * np.array([[-1, -self.free_scale], [1, self.free_scale]])
        low, high = jnp.concatenate([own, room], axis=1)

        def sweep(_: int, step: list[Array]) -> list[Array]:
            for j, row in enumerate(at.information):
                gain = at.slope[j] - sum(
                    entry * part for entry, part in zip(row, step, strict=True)
                )
                step[j] = jnp.clip(step[j] + gain / (row[j] + 1e-30), low[j], high[j])
            return step

        return jnp.stack(jax.lax.fori_loop(0, _SWEEPS, sweep, list(0 * low)))

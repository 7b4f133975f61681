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

from jaxgof._core.numerics import rows
from jaxgof._core.runtime.blocks import by_tiles, elementwise
from jaxgof._core.runtime.loops import iterate_known, iterate_traced
from jaxgof._core.runtime.snapshot import Snapshot
from jaxgof._core.runtime.tracing import STATIC, Real, Values, namespace, repeat

from .family import log_density_and_slopes
from .sketch import QUARTILES

# Nodes at sinh(sinh(v)) half quartile ranges: fine in the bulk, and reaching past 1e8.
_NODES, _REACH = 96, 3.7
_STEP = 2 * _REACH / _NODES
_EDGES = np.linspace(-_REACH, _REACH, _NODES + 1)
_MIDDLES = _EDGES[:-1] + _STEP / 2
_OFFSETS = np.sinh(np.sinh(_MIDDLES))
_LOG_WIDTHS = np.log(_STEP * np.cosh(np.sinh(_MIDDLES)) * np.cosh(_MIDDLES))
_BEFORE_EDGE = (_MIDDLES[:, None] < _EDGES).astype(float)
REFIT_STEPS, _LEAST_GAIN = 10, 1e-12
# Summed over the rows. A refit then stops within 0.03 standard errors of its maximum.
_REFIT_GAIN = 1e-3
_SWEEPS, _BISECTIONS = 16, 36
# The start is widened to bring residuals within so many spreads, before exp(exp(.)) can overflow.
_FURTHEST_START = 300


class Frame(NamedTuple):
    """A member, and where it lives. Here and below, leading axes are for several samples."""

    position: Values  # (shapes,): asinh(shape / unit)
    centre: Values  # (1,)
    spread: Values  # (1,)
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
    loss: Values  # (1,): minus the mean log-likelihood
    slope: Values  # in location, log scale and position
    information: Values  # row after row


class _Search(NamedTuple):
    best: Scored
    step: Values  # the next to try
    radius: Values  # of the trust region


class _Problem(NamedTuple):
    residuals: Values
    bounds: tuple[Values, Values]


@partial(elementwise, static=1, block=256, needs_jax=True)
def _log_reach(
    logpdf: Snapshot, _: tuple[()], centre: Values, way: Values, *shape: Values
) -> Values:
    """How many times `way` from the centre the log-density stops being finite, by bisection."""
    density = jnp.vectorize(lambda x, *shape: logpdf(x, jnp.stack(shape)))

    def halve(number: Values, inside: Values) -> Values:
        further = inside + 14 * 0.5**number
        finite = jnp.isfinite(density(centre + way * jnp.exp(further), *shape))
        return jnp.where(finite, further, inside)

    return jax.lax.fori_loop(0, _BISECTIONS, halve, jnp.full(way.shape, -4.0))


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

    def refitted(self, residuals: Values, kept: Values | None) -> Estimate:
        """From the base, and to a looser tolerance than the data's own fit."""
        least_gain = _REFIT_GAIN / (residuals.shape[-1] if kept is None else kept.sum())
        return self.maximise(self.start, residuals, kept, REFIT_STEPS, None, least_gain).estimate

    def onto_base(
        self, residuals: Values, kept: Values | None, found: Estimate | None = None
    ) -> Values:
        """Move each residual from its quantile of the fitted member to that of the base."""
        found = found or self.refitted(residuals, kept)
        offsets = self._transport(found.standardised(residuals), found.frame, self.base)
        return self.base.centre + self.base.spread * offsets

    def from_base(self, found: Estimate, errors: Values) -> Values:
        """The way back: errors of the base become errors of the fitted member."""
        u = (errors - self.base.centre) / self.base.spread
        offsets = self._transport(u, self.base, found.frame)
        return found.location + namespace(found).exp(found.log_scale) * offsets

    def _transport(self, u: Values, source: Frame, target: Frame) -> Values:
        """The same quantiles of another member. Both are in spreads from their centres."""
        xp = namespace(self, u, source, target)
        logits = self._logits(target)
        interpolate = xp.interp
        if logits.ndim > 1:
            interpolate = xp.vectorize(xp.interp, signature="(m),(m),(m)->(m)")
        moves = interpolate(self._logits(source), logits, _EDGES) - _EDGES
        v = xp.arcsinh(xp.arcsinh(self._open_out(source, u)))
        place = xp.clip(xp.nan_to_num((v + _REACH) / _STEP), 0, _NODES - 1e-9)
        cell = place.astype(np.int32)
        left, right = (xp.take_along_axis(moves, cell + j, axis=-1) for j in (0, 1))
        offsets = xp.sinh(xp.sinh(v + left + (place - cell) * (right - left)))
        return self._fold_in(target, offsets)[0]

    def maximise(
        self,
        start: Estimate,
        residuals: Values,
        kept: Values | None,
        steps: int,
        bounds: Values | None = None,
        least_gain: Real = _LEAST_GAIN,
    ) -> Scored:
        """Until a step promises less than `least_gain`, in the mean log-likelihood times 2.

        Known starts, residuals and `bounds` (after its first axis) may each be a batch. A start
        outside the bounds walks into them first, whatever the likelihood.
        """
        xp, size = namespace(self, residuals), len(self.units) + 2

        def outside(search: _Search, problem: _Problem) -> Values:
            position = search.best.estimate.frame.position
            return _largest(xp.abs(position - xp.clip(position, *problem.bounds))) > 1e-9

        def busy(search: _Search, problem: _Problem) -> Values:
            gain = _total(search.best.slope * search.step)
            return outside(search, problem) | xp.isinf(search.best.loss) | (gain >= least_gain)

        def attempt(search: _Search, problem: _Problem) -> _Search:
            best, step, radius = search
            tried = self._score(self._move(best.estimate, step), problem.residuals, kept)
            gains = tried.loss < best.loss - _LEAST_GAIN
            better = xp.isfinite(tried.loss) & (outside(search, problem) | gains)
            best = jax.tree.map(partial(xp.where, better), tried, best)
            radius = xp.where(better, xp.minimum(2 * radius, 1), _largest(xp.abs(step)) / 3)
            return _Search(best, self._step(best, radius, problem.bounds), radius)

        furthest = _largest(rows.only(xp.abs(start.standardised(residuals)), kept))
        widening = xp.log(xp.maximum(furthest / _FURTHEST_START, 1)) * self.free_scale
        start, one = start._replace(log_scale=start.log_scale + widening), xp.ones_like(furthest)
        unscored = Scored(start, np.inf * one, np.zeros(size) * one, np.eye(size).ravel())
        problem = _Problem(residuals, tuple(self.bounds if bounds is None else bounds))
        iterate = iterate_known if xp is np else iterate_traced
        return iterate(steps, attempt, busy, _Search(unscored, unscored.slope, one), problem).best

    def _shapes(self, position: Values) -> list[Values]:
        return _split(self.units * namespace(self, position).sinh(position))

    def _fold_in(self, frame: Frame, offsets: Values) -> tuple[Values, Real]:
        """From the whole line into the support, in spreads; and the log of that map's slope."""
        if not self.bounded:
            return offsets, 0.0
        xp, (below, above) = namespace(frame, offsets), _split(frame.nearness)
        rate = xp.clip((below + above) * offsets, -200, 200)
        grown = xp.expm1(rate)
        divisor = below + above * (1 + grown)
        return grown / divisor, rate + 2 * xp.log((below + above) / divisor)

    def _open_out(self, frame: Frame, u: Values) -> Values:
        if not self.bounded:
            return u
        xp, nearness = namespace(frame, u), _split(frame.nearness * np.array([1, -1]))
        below, above = (xp.log1p(xp.maximum(each * u, 1e-12 - 1)) for each in nearness)
        return (below - above) / _total(frame.nearness)

    def _weights(self, frame: Frame, position: Values) -> Values:
        u, log_slope = self._fold_in(frame, _OFFSETS)
        log_f = log_density_and_slopes(
            self.logpdf, (), frame.centre + frame.spread * u, *self._shapes(position)
        )[0]
        return _normalised(log_f + log_slope)[0]

    def _logits(self, frame: Frame) -> Values:
        """At the edges between the nodes. They keep rising where the mass has underflowed."""
        weights = self._weights(frame, frame.position)
        below, above = weights @ _BEFORE_EDGE, weights @ (1 - _BEFORE_EDGE)
        return namespace(weights).log((below + 1e-300) / (above + 1e-300)) + 1e-3 * _EDGES

    def _quartiles(
        self, frame: Frame, weights: Values, *changes: Values
    ) -> list[tuple[Values, Values]]:
        """The median and the log of half the quartile range, in the frame's spreads; and then
        their derivatives along each change of the weights.
        """
        xp = namespace(frame, weights)
        running = xp.cumsum(weights, axis=-1)
        node = xp.minimum(xp.sum(running[..., None, :] < QUARTILES[:, None], axis=-1), _NODES - 1)
        at = partial(xp.take_along_axis, indices=node, axis=-1)
        mass = at(weights) + 1e-100
        short = (QUARTILES - at(running)) / mass
        v = _STEP * (node + 1 + short) - _REACH
        u, log_slope = self._fold_in(frame, xp.sinh(xp.sinh(v)))
        low, median, high = _split(u)
        found = [(median, xp.log((high - low) / 2))]
        rate = -_STEP * xp.exp(log_slope) * xp.cosh(xp.sinh(v)) * xp.cosh(v) / mass
        for change in changes:
            moves = _split(rate * (at(xp.cumsum(change, axis=-1)) + short * at(change)))
            found.append((moves[1], (moves[2] - moves[0]) / (high - low)))
        return found

    def _move(self, estimate: Estimate, step: Values) -> Estimate:
        xp, old = namespace(estimate, step), estimate.frame
        position = old.position + step[..., 2:]
        ((shift, growth),) = self._quartiles(old, self._weights(old, position))
        centre, spread, nearness = (
            old.centre + old.spread * shift,
            old.spread * xp.exp(growth),
            old.nearness,
        )
        if self.bounded:
            shape, ways = self._shapes(position), spread * np.array([-1, 1])
            nearness = xp.exp(-_log_reach(self.logpdf, (), centre, ways, *shape))
        location = estimate.location + step[..., :1] * xp.exp(estimate.log_scale)
        log_scale = estimate.log_scale + (step[..., 1:2] if self.free_scale else growth)
        return Estimate(Frame(position, centre, spread, nearness), location, log_scale)

    def _score(self, estimate: Estimate, residuals: Values, kept: Values | None) -> Scored:
        xp, frame = namespace(estimate, residuals), estimate.frame
        if self.bounded:
            estimate = self._inside(estimate, residuals, kept)
        nodes, log_slope = self._fold_in(frame, _OFFSETS)
        log_f, *scores = _scores(
            self.logpdf, nodes, frame.centre, frame.spread, *self._shapes(frame.position)
        )
        weights, log_total = _normalised(log_f + log_slope)
        each = weights[..., None, :]
        at_nodes = xp.where(each > 1e-40, xp.stack(scores, axis=-2), 0)
        means = _total(at_nodes * each)
        mean_log_f, *slope = self._means_of_data(estimate, residuals, kept)
        rates = xp.concatenate(
            [-frame.spread, -frame.spread, self.units * xp.cosh(frame.position)], axis=-1
        )
        at_nodes = (at_nodes - means) * rates[..., None]
        slope = (xp.stack(slope, axis=-2) - means) * rates[..., None]

        # A change of shape moves the quartiles, and location and scale move to undo that.
        _, *drifts = self._quartiles(frame, weights, *xp.moveaxis(at_nodes * each, -2, 0)[2:])
        identity = np.eye(rates.shape[-1])
        undone = [xp.zeros_like(frame.spread * identity[0])] * 2
        undone += [
            shift * identity[0] + self.free_scale * growth * identity[1] for shift, growth in drifts
        ]
        basis = identity - xp.stack(undone, axis=-2)
        at_nodes = basis @ at_nodes
        information = (at_nodes * each) @ at_nodes.swapaxes(-1, -2)

        loss = log_total + estimate.log_scale - mean_log_f
        loss = xp.where(weights[..., :1] + weights[..., -1:] < 1e-4, loss, np.inf)  # integrable
        return Scored(
            estimate, loss, (basis @ slope)[..., 0], information.reshape(*loss.shape[:-1], -1)
        )

    def _means_of_data(
        self, estimate: Estimate, residuals: Values, kept: Values | None
    ) -> list[Values]:
        xp, frame = namespace(estimate, residuals), estimate.frame
        shares = np.ones(residuals.shape[-1]) if kept is None else kept.astype(float)
        each = estimate.location, xp.exp(-estimate.log_scale), frame.centre, frame.spread
        arguments: tuple[Any, ...] = (
            (),
            residuals,
            shares / shares.sum(),
            *each,
            *self._shapes(frame.position),
        )
        if xp is not np:
            return [total[None] for total in _sums(self.logpdf, None, *arguments)]
        return [_total(sums) for sums in by_tiles(_sums, self.logpdf, *arguments)]

    def _inside(self, estimate: Estimate, residuals: Values, kept: Values | None) -> Estimate:
        """Shift the residuals into the support, or squeeze them if it has two ends."""
        xp, u = namespace(estimate, residuals), rows.only(estimate.standardised(residuals), kept)
        below, above = _split(estimate.frame.nearness)
        left, right = below * _largest(-u), above * _largest(u)
        if self.free_scale:
            worst = xp.maximum(left, right)
            squeeze = xp.where(worst < 1, 0, xp.log(worst / 0.97))
            return estimate._replace(log_scale=estimate.log_scale + squeeze)
        shift = xp.where(left < 1, 0, (0.97 - left) / below)
        shift += xp.where(right < 1, 0, (right - 0.97) / above)
        return estimate._replace(location=estimate.location + shift * xp.exp(estimate.log_scale))

    def _step(self, at: Scored, radius: Values, bounds: tuple[Values, Values]) -> Values:
        """The best step of the quadratic model within a box, one coordinate at a time."""
        xp, position, size = namespace(at), at.estimate.frame.position, at.slope.shape[-1]
        low, high = (
            [
                way * radius,
                way * radius * self.free_scale,
                *_split(xp.clip(end - position, -radius, radius)),
            ]
            for way, end in zip((-1, 1), bounds, strict=True)
        )
        slope, information = _split(at.slope), _split(at.information)
        # Each coordinate's best value is its own Newton step, less its pull towards the others.
        diagonal = [information[j * size + j] + 1e-30 for j in range(size)]
        alone = [slope[j] / diagonal[j] for j in range(size)]
        pulls = [
            {k: information[j * size + k] / diagonal[j] for k in range(size) if k != j}
            for j in range(size)
        ]

        def sweep(step: list[Values]) -> list[Values]:
            for j, best in enumerate(alone):
                for k, pull in pulls[j].items():
                    best = best - pull * step[k]
                step[j] = xp.minimum(xp.maximum(best, low[j]), high[j])
            return step

        return xp.concatenate(repeat(_SWEEPS, sweep, [xp.zeros_like(radius)] * size), axis=-1)


def _scores(
    logpdf: Snapshot, u: Values, centre: Values, spread: Values, *shape: Values
) -> list[Values]:
    """log f at u spreads from the centre; then, up to factors, each parameter's score."""
    log_f, *slopes = log_density_and_slopes(logpdf, (), centre + spread * u, *shape)
    xp = namespace(log_f)
    in_x, *in_shape = (xp.where(xp.isfinite(slope), slope, 0) for slope in slopes)
    return [log_f, in_x, in_x * u, *in_shape]


def _sums(
    logpdf: Snapshot,
    _folder: Any,
    _tables: Any,
    residuals: Values,
    shares: Values,
    location: Values,
    rate: Values,
    *member: Values,
) -> list[Values]:
    scores = _scores(logpdf, (residuals - location) * rate, *member)
    return [(rows.only(each, shares > 0) * shares).sum(axis=-1) for each in scores]


def _normalised(log_density: Values) -> tuple[Values, Values]:
    """The nodes' weights, and the log of the total mass."""
    xp = namespace(log_density)
    logs = xp.where(xp.isfinite(log_density), log_density + _LOG_WIDTHS, -np.inf)
    masses = xp.exp(logs - _largest(logs))
    return masses / _total(masses), _largest(logs) + xp.log(_total(masses))


def _split(values: Values) -> list[Values]:
    return [values[..., j : j + 1] for j in range(values.shape[-1])]


def _total(values: Values) -> Values:
    return values.sum(axis=-1, keepdims=True)


def _largest(values: Values) -> Values:
    return values.max(axis=-1, keepdims=True)

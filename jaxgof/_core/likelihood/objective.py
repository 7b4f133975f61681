"""The log-likelihood of exact, censored and truncated responses, and its maximum by L-BFGS.

A row that is known to lie in an interval contributes log P(interval), less log P(Y > entry). Each
such probability is a weighted sum of the density over fixed nodes, which are placed by the row's
law at one theta. The sum is exact there, and accurate nearby.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import logsumexp, ndtr, softmax

from jaxgof._core.runtime import compiled
from jaxgof._core.runtime.derivatives import differenced
from jaxgof._core.runtime.snapshot import Snapshot
from jaxgof._core.runtime.tracing import Values, is_traced, to_host

from .density import Density
from .row_laws import RowLaws, mass_between

_FEW_NODES = 16  # in an interval, which give a smooth law's score there to five digits
_MANY_NODES = 64  # for counts, atoms and several modes
_SMOOTH = 0.05  # a roughness below which few nodes serve
_OUTERMOST = 5.0  # the normal score of a node, within its interval
_SCORED_AT_ONCE = 8  # nodes, to bound the memory
_FLAT = 1e-5  # a gradient, in standard errors, at which a search has ended
_STALLED = 1e-10  # or a gain in log-likelihood


class Integral(NamedTuple):
    """For each row, the sum over nodes of weight times density."""

    nodes: Any  # (nodes, rows); NumPy's, or traced
    log_weights: np.ndarray

    @classmethod
    def exact(cls, y: Values) -> Self:
        return cls(y[..., None, :], np.zeros(y.shape)[..., None, :])

    @classmethod
    def over(cls, laws: RowLaws, lower: np.ndarray, upper: np.ndarray, closed: bool) -> Self:
        """`closed` says whether the lower end belongs to the interval."""
        if not (laws.density.discrete or laws.density.atoms):
            found = cls._on_nodes(_FEW_NODES, laws, lower, upper, closed)
            if found.roughness() < _SMOOTH:
                return found
        return cls._on_nodes(_MANY_NODES, laws, lower, upper, closed)

    @classmethod
    @np.errstate(all="ignore")
    def _on_nodes(
        cls, count: int, laws: RowLaws, lower: np.ndarray, upper: np.ndarray, closed: bool
    ) -> Self:
        """The trapezoid rule, in the normal score of the law that is cut to the interval."""
        low, high, exact = laws.tails(lower), laws.tails(upper), lower == upper
        below, above = low.below + low.at * (not closed), low.above + low.at * closed
        mass = mass_between(below, above, high.below + high.at, high.above)
        z, shares = _rule(count)
        nodes = laws.quantile(below + ndtr(z) * mass, high.above + ndtr(-z) * mass, corrections=1)
        nodes = np.clip(nodes, lower, upper)
        logs, middle = laws.logpdf(nodes), count // 2
        # A node that has rounded to an end of the support joins the middle one.
        nodes, logs = (np.where(np.isfinite(logs), each, each[middle]) for each in (nodes, logs))
        masses = shares * mass
        if laws.density.discrete:
            # Where the nodes miss no likely count, each takes the mass that lies nearest to it.
            cuts = laws.tails((nodes[1:] + nodes[:-1]) / 2)
            running = mass_between(below, above, cuts.below + cuts.at / 2, cuts.above + cuts.at / 2)
            nearest = np.diff(running, axis=0, prepend=0, append=mass[None]).clip(0)
            masses = np.where(nodes[middle] - nodes[middle - 1] <= 1, nearest, masses)
        log_weights = np.log(masses * laws.mass + 1e-300) - logs
        return cls(np.where(exact, lower, nodes), np.where(exact, np.log(shares), log_weights))

    def roughness(self) -> float:
        """The mean fourth difference of log dy / dz. It is large where a law has several modes."""
        shares = _rule(len(self.nodes))[1][2:-2]
        return float(np.sum(shares * abs(np.diff(self.log_weights, 4, axis=0)), axis=0).mean())

    def values(self, density: Density, theta: Values) -> np.ndarray:
        logs = np.asarray(density.values(theta, self.nodes)) + self.log_weights
        return logs[0] if len(logs) == 1 else logsumexp(np.fmax(logs, -np.inf), axis=0)

    def scores(self, density: Density, theta: Values) -> Values:
        if len(self.nodes) == 1:
            return density.scores(theta, self.nodes[0])
        logs = np.fmax(density.values(theta, self.nodes) + self.log_weights, -1e300)
        count = len(logs) // _SCORED_AT_ONCE
        parts = zip(
            np.split(softmax(logs, axis=0), count), np.split(self.nodes, count), strict=True
        )
        return np.sum([np.einsum("kn,knp->np", w, density.scores(theta, y)) for w, y in parts], 0)


def _rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Equally spaced normal scores, and their shares of the mass: each (count, 1)."""
    z = np.linspace(-_OUTERMOST, _OUTERMOST, count)[:, None]
    return z, softmax(-(z**2) / 2)


class Objective(NamedTuple):
    density: Density
    seen: Integral
    entered: Integral | None = None

    @classmethod
    def near(cls, laws: RowLaws, bounds: np.ndarray) -> Self:
        lower, upper = bounds.T
        entered = None
        if laws.entry is not None:
            entered = Integral.over(laws, laws.entry, np.full(len(lower), np.inf), closed=False)
        if np.array_equal(lower, upper):
            return cls(laws.density, Integral.exact(lower), entered)
        if laws.entry is not None:
            lower = np.maximum(lower, laws.entry)
        return cls(laws.density, Integral.over(laws, lower, upper, closed=True), entered)

    @np.errstate(all="ignore")
    def values(self, theta: np.ndarray) -> np.ndarray:
        """One a row, without the prior."""
        cut = 0 if self.entered is None else self.entered.values(self.density, theta)
        return self.seen.values(self.density, theta) - cut

    def total(self, theta: np.ndarray) -> float:
        total = self.values(theta).sum() + self.density.prior(theta)[0]
        return float(total) if np.isfinite(total) else -np.inf

    def scores(self, theta: Values) -> Values:
        cut = 0 if self.entered is None else self.entered.scores(self.density, theta)
        return self.seen.scores(self.density, theta) - cut

    def maximum(self, start: Values, directions: Values, steps: int) -> np.ndarray:
        """Over start + directions @ u. With a leading axis in `seen`, of each data set there."""
        density = self.density
        operands = density.columns, self.seen, self.entered, start, directions, steps
        theta, has_gradient = _maximum(density.log_prob, density.log_prior, False, *operands)
        if not is_traced(theta) and not np.all(has_gradient):
            theta, _ = _maximum(density.log_prob, density.log_prior, True, *operands)
        return to_host(theta)

    def has_gradient(self, theta: np.ndarray) -> bool:
        """Tell whether autodiff gives the gradient here, in forward and in reverse mode."""
        density, y = self.density, self.seen.nodes[0]
        gradient = jax.jit(jax.grad(lambda theta: density.values(theta, y).sum()))(theta)
        return not density.log_prob.needs_reverse_mode and bool(np.isfinite(gradient).all())


@partial(compiled.jit, static=3)
def _maximum(
    log_prob: Snapshot,
    log_prior: Snapshot | None,
    by_differences: bool,
    columns: Any,
    seen: Integral,
    entered: Integral | None,
    start: Array,
    directions: Array,
    steps: Array,
) -> tuple[Array, Array]:
    def integrated(integral: Integral, theta: Array) -> Array:
        logs = jax.vmap(partial(log_prob, theta, columns))(integral.nodes) + integral.log_weights
        if len(logs) == 1:
            return logs.sum()
        return jax.nn.logsumexp(jnp.where(jnp.isnan(logs), -jnp.inf, logs), axis=0).sum()

    def of_one(seen: Integral) -> tuple[Array, Array]:
        def loss(theta: Array) -> Array:
            total = integrated(seen, theta) - (0 if entered is None else integrated(entered, theta))
            total += 0 if log_prior is None else log_prior(theta)
            return jnp.where(jnp.isfinite(total), -total, jnp.inf)

        chosen = differenced(loss) if by_differences else loss
        u, has_gradient = _lbfgs(lambda u: chosen(start + directions @ u), len(start), steps)
        return start + directions @ u, has_gradient

    return jax.vmap(of_one)(seen) if seen.nodes.ndim == 3 else of_one(seen)


def _lbfgs(loss: Callable[[Array], Array], size: int, steps: Array) -> tuple[Array, Array]:
    """Optax's directions, with steps that halve until Armijo's condition holds.

    One evaluation a turn keeps the program small, and wastes nothing under `vmap`.
    """
    import optax  # slow to import

    memory, zeros = optax.scale_by_lbfgs(), jnp.zeros(size)

    def turn(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, u, value, gradient, move, remembered, _, _ = state
        tried, slope = jax.value_and_grad(loss)(u + move)
        better = tried <= value + 1e-4 * gradient @ move
        better &= jnp.isfinite(tried)
        broken = better & ~jnp.isfinite(slope).all()
        uphill, updated = memory.update(slope, remembered, u + move)
        lost = ~(uphill @ slope > 0)  # after a stretch that was not convex
        uphill = jnp.where(lost, slope / jnp.maximum(jnp.linalg.norm(slope), 1), uphill)
        updated = jax.tree.map(partial(jnp.where, lost), memory.init(zeros), updated)
        ended = (jnp.linalg.norm(slope) < _FLAT) | (value - tried < _STALLED)
        taken = u + move, tried, slope, -uphill, updated, ended | broken
        refused = u, value, gradient, move / 2, remembered, jnp.linalg.norm(move) < _STALLED
        return count + 1, *jax.tree.map(partial(jnp.where, better), taken, refused), ~broken

    first: tuple[Any, ...] = 0, zeros, jnp.inf, zeros, zeros, memory.init(zeros), False, True
    last = jax.lax.while_loop(lambda state: (state[0] < steps) & ~state[-2], turn, first)
    return last[1], last[-1]

"""A local polynomial as a linear smoother, in the form that suits the number of rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxgof._core.counting import ceil_div
from jaxgof._core.numerics.rows import only
from jaxgof._core.runtime import cpu
from jaxgof._core.runtime.folds import sums_by, take, take_along_rows
from jaxgof._core.runtime.threads import one_thread
from jaxgof._core.runtime.tracing import STATIC, Values, namespace

from .local_polynomial import LocalPolynomial
from .smoother import Smoother

# Up to here the smoother's n-by-n matrix is kept.
MAX_MATRIX = 2048
_ROWS_AT_ONCE = 2**17


class Boxes(NamedTuple):
    """Rows gathered into small boxes of covariate space."""

    members: Values  # (n,): each row's box
    centres: Values  # (groups, d): the mean x in each
    counts: Values  # (groups,)


class Matrix(NamedTuple):
    rows: Values
    leverage: Values
    variance: Values

    def __call__(self, y: Values) -> Values:
        return y @ self.rows.T


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Recomputed:
    """The exact smoother with no matrix kept, even when differentiated: n^2 time for each use."""

    x: Values
    bandwidth: Values
    method: LocalPolynomial = field(metadata=STATIC)

    def __call__(self, y: Values) -> Values:
        return self._each_row(lambda row, _: row @ y)

    @property
    def leverage(self) -> Values:
        return self._each_row(lambda row, own: jnp.sum(row * own) / jnp.sum(own))

    @property
    def variance(self) -> Values:
        return self._each_row(lambda row, _: jnp.sum(row**2))

    def _each_row(self, summary: Callable[[Values, Values], Values]) -> Values:
        def at(target: Values) -> Values:
            row = self.method.coefficient_rows(self.x, 1.0, self.bandwidth, target, 1)[0]
            return summary(row, jnp.all(self.x == target, axis=1))

        return _map_rows(at, self.x)


class Grouped(NamedTuple):
    """Polynomials fitted to the groups' means around each centre, evaluated at each row's own x.

    Linear functions are reproduced exactly. Time and memory are linear in n.
    """

    groups: Values  # (n,)
    rows: Values  # (groups, coefficients, groups)
    basis: Sequence[Values]  # coefficients times (n,)
    leverage: Values
    variance: Values
    present: Values | None

    def __call__(self, y: Values) -> Values:
        sums = sums_by(self.groups, only(y, self.present), len(self.rows))
        coefficients = namespace(self, y).tensordot(sums, self.rows, (-1, 2))
        return _evaluate(self.basis, coefficients, self.groups)


class MovingAverage(NamedTuple):
    """The paper's smoother, a box kernel of degree 0, by running sums along sorted x."""

    order: Values
    first: Values
    stop: Values
    leverage: Values
    variance: Values

    def __call__(self, y: Values) -> Values:
        xp, ordered = namespace(self, y), take_along_rows(y, self.order)
        sums = xp.cumsum(xp.concatenate([xp.zeros_like(y[..., :1]), ordered], axis=-1), axis=-1)
        return (
            take_along_rows(sums, self.stop) - take_along_rows(sums, self.first)
        ) * self.leverage


def uses_running_sums(method: LocalPolynomial, covariates: int) -> bool:
    return method == LocalPolynomial(0, "box") and covariates == 1


def build_smoother(
    method: LocalPolynomial,
    x: Values,
    bandwidth: Values,
    groups: Boxes | None = None,
    reused: bool = True,
    present: Values | None = None,
) -> Smoother:
    """The smoother for x of shape (n, d) and one bandwidth for each covariate.

    Its matrix is kept if it is small enough and will be `reused`. Only that form and the
    grouped one take a mask of the rows `present`.
    """
    if uses_running_sums(method, x.shape[1]):
        return _moving_average(x[:, 0], bandwidth[0])
    if groups is None and (len(x) > MAX_MATRIX or not reused):
        return Recomputed(x, bandwidth, method)
    if groups is None:
        ones = 1.0 if present is None else present.astype(x.dtype)
        rows = _map_rows(partial(method.coefficient_rows, x, ones, bandwidth, wanted=1), x)[:, 0]
        rows = only(rows, present)
        return Matrix(rows, jnp.diagonal(rows), jnp.sum(rows**2, axis=1))

    index, centres, counts = groups
    size = method.size(x.shape[1])
    rows = _map_rows(
        partial(method.coefficient_rows, centres, counts, bandwidth, wanted=size), centres
    )
    basis = method.monomials(list(((x - take(centres, index)) / bandwidth).T))
    own = jnp.diagonal(rows, axis1=0, axis2=2).T
    covariance = jnp.einsum("gas,gbs->agb", rows * counts, rows)
    variance = jax.lax.scan(
        lambda total, term: (total + term[0] * _evaluate(basis, term[1], index), None),
        jnp.zeros(len(x)),
        (jnp.stack(basis), covariance),
    )[0]
    return Grouped(index, rows, basis, _evaluate(basis, own, index), variance, present)


def _map_rows(function: Callable[[Values], Values], targets: Values) -> Values:
    """Map over the rows in blocks that fit the cache, and that a gradient computes again."""
    count = len(targets)
    blocks = ceil_div(count**2, _ROWS_AT_ONCE)
    if blocks == 1:
        return jax.vmap(function)(targets)
    blocks = min(blocks, count)
    padded = jnp.pad(targets, ((0, -count % blocks), (0, 0)), mode="edge")
    values = jax.lax.map(
        jax.checkpoint(jax.vmap(function)), padded.reshape(blocks, -1, targets.shape[1])
    )
    return values.reshape(-1, *values.shape[2:])[:count]


def _evaluate(basis: Sequence[Values], coefficients: Values, groups: Values) -> Values:
    terms = [term * take_along_rows(coefficients[..., j], groups) for j, term in enumerate(basis)]
    return sum(terms[1:], terms[0])


def _moving_average(x: Values, bandwidth: Values) -> MovingAverage:
    order = cpu.argsort(x)
    ordered = take(x, order)

    def bisect(bit: Values, count: Values) -> Values:
        further = jnp.minimum(count + (top >> bit).astype(jnp.int32), len(x))
        return jnp.where(take(ordered, further - 1) - x < -bandwidth, further, count)

    bits, zeros = len(x).bit_length(), jnp.zeros(len(x), jnp.int32)
    top = 1 << (bits - 1)
    first = jax.lax.fori_loop(0, bits, bisect, zeros)
    # Rows see each other both ways, so a window stops after the last row whose own reaches back.
    ranks = zeros.at[order].set(jnp.arange(len(x), dtype=jnp.int32), mode="promise_in_bounds")
    stop = take(
        jnp.cumsum(zeros.at[first].add(1, mode="promise_in_bounds"), dtype=jnp.int32), ranks
    )
    share = 1 / (stop - first).astype(x.dtype)
    return MovingAverage(order, first, stop, share, share)


class Factored(NamedTuple):
    """A `Matrix` as a product of two thin ones."""

    left: Values
    right: Values
    leverage: Values
    variance: Values

    def __call__(self, y: Values) -> Values:
        return y @ self.right.T @ self.left.T


def without_padding(smoother: Any, n: int) -> Smoother:
    """For its first rows."""
    if isinstance(smoother, Matrix):
        rows = smoother.rows[:n, :n]
        return Matrix(rows, smoother.leverage[:n], smoother.variance[:n])
    if isinstance(smoother, Grouped):
        index, rows, basis, leverage, variance, _ = smoother
        return Grouped(
            index[:n], rows, [term[:n] for term in basis], leverage[:n], variance[:n], None
        )
    return smoother


def thinned(smoother: Smoother) -> Smoother:
    """The same to eleven digits but cheaper to apply, if its matrix is of low rank."""
    if not isinstance(smoother, Matrix):
        return smoother
    rows = smoother.rows
    rank = 8 * int(np.clip(len(rows) // 48, 1, 12))  # whole tiles of a matrix product
    with one_thread():
        probes = np.random.default_rng(0).normal(size=(len(rows), rank))
        left = np.linalg.qr(rows @ probes)[0]
        right = left.T @ rows
        exact = np.max(abs(left @ right - rows)) < 1e-11
    return Factored(left, right, smoother.leverage, smoother.variance) if exact else smoother

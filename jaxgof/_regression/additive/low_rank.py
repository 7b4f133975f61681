"""A chosen model as a linear smoother of all the rows, S = U U' W, for JAX to refit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.linalg import block_diag

from ..._numerics.folds import take
from ..._numerics.tracing import Values
from .bases import Local
from .ridge import Ridge, capped, posterior_root
from .terms import Term

# Up to here U is kept. Beyond, each row keeps only the few basis functions that it meets.
MAX_DENSE = 20_000
# Directions that the fit follows by less than this share are left out.
_NEGLIGIBLE = 2e-3
# Ranks are padded to these, so that different data share compiled code.
_RANKS = (64, 160, 400, 1000, 2500)
_ROWS_AT_ONCE = 2**14


class LowRank(NamedTuple):
    loadings: Values  # U: (n, rank)
    weights: Values
    leverage: Values
    variance: Values

    def __call__(self, y: Array) -> Array:
        return self.loadings @ ((self.weights * y) @ self.loadings)


class Banded(NamedTuple):
    index: Values  # (m, n)
    values: Values  # (m, n)
    core: Values  # (size, size)
    weights: Values
    leverage: Values
    variance: Values

    def __call__(self, y: Array) -> Array:
        pull, bands = self.weights * y, (self.index, self.values)

        def scatter(sums: Array, band: tuple[Array, Array]) -> tuple[Array, None]:
            return sums.at[band[0]].add(band[1] * pull, mode="promise_in_bounds"), None

        def gather(total: Array, band: tuple[Array, Array]) -> tuple[Array, None]:
            return total + band[1] * take(coefficients, band[0]), None

        coefficients = self.core @ jax.lax.scan(scatter, jnp.zeros(len(self.core)), bands)[0]
        return jax.lax.scan(gather, jnp.zeros_like(y), bands)[0]


def _chunks(rows: int) -> list[slice]:
    return [
        slice(start, min(start + _ROWS_AT_ONCE, rows)) for start in range(0, rows, _ROWS_AT_ONCE)
    ]


def _design(terms: Sequence[Term], x: np.ndarray) -> np.ndarray:
    return np.hstack([term.at(x) for term in terms])


def _bands(terms: Sequence[Term], x: np.ndarray) -> Local:
    index, values = zip(*(term.basis(x) for term in terms), strict=True)
    starts = np.cumsum([0, *(term.basis.size for term in terms)])
    shifted = [own + start for own, start in zip(index, starts, strict=False)]
    return np.hstack(shifted), np.hstack(values)


def predict(ridge: Ridge, x: np.ndarray) -> np.ndarray:
    if len(x) == len(ridge.x):
        return ridge.y - ridge.residuals
    return _evaluate(ridge, ridge.coefficients, x)


def flattening(ridge: Ridge, x: np.ndarray) -> np.ndarray:
    """What smoothing the fit once more would take off it: a low estimate of its bias."""
    return _evaluate(ridge, ridge.root @ (ridge.coefficients / ridge.variances @ ridge.root), x)


def _evaluate(ridge: Ridge, coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
    of_basis = np.concatenate([t.mix @ coefficients[ridge.span(t)] for t in ridge.terms])
    bands = (_bands(ridge.terms, x[rows]) for rows in _chunks(len(x)))
    return np.concatenate([np.sum(values * of_basis[index], axis=1) for index, values in bands])


@dataclass(frozen=True, eq=False)
class Projection:
    """The small matrices behind the smoother, from which it is rebuilt."""

    terms: tuple[Term, ...]
    x: np.ndarray
    weights: np.ndarray
    root: np.ndarray  # U = design @ root
    shrinkage: np.ndarray  # the eigenvalues of S
    leverage: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(cls, ridge: Ridge, x: np.ndarray, weights: np.ndarray) -> "Projection":
        x = ridge.x if len(x) == len(ridge.x) else x

        def designs() -> Iterator[np.ndarray]:
            for rows in _chunks(len(x)):
                design = ridge.design[rows] if x is ridge.x else _design(ridge.terms, x[rows])
                yield design * np.sqrt(weights[rows, None])

        gram = reduce(np.add, (design.T @ design for design in designs()))
        variances = capped(ridge.prior, gram)
        root = posterior_root(gram, variances)
        penalised, axes = np.linalg.eigh((root.T / variances) @ root)
        kept = penalised < 1 - _NEGLIGIBLE
        root, shrinkage = root @ axes[:, kept], 1 - penalised[kept]
        powers = np.column_stack([np.ones(len(shrinkage)), shrinkage])
        sums = np.concatenate([(design @ root) ** 2 @ powers for design in designs()])
        return cls(ridge.terms, x, weights, root, shrinkage, *sums.T.copy())

    @property
    def residual_variance(self) -> np.ndarray:
        return 1 - 2 * self.leverage + self.variance

    def smoother(self, size: int) -> LowRank | Banded:
        """For the rows padded to `size`."""
        n, rank = len(self.x), len(self.shrinkage)
        vectors = [np.pad(v, (0, size - n)) for v in (self.weights, self.leverage, self.variance)]
        if n <= MAX_DENSE:
            padding = (0, size - n), (0, next(r for r in _RANKS if r >= rank) - rank)
            return LowRank(np.pad(_design(self.terms, self.x) @ self.root, padding), *vectors)
        width = _bands(self.terms, self.x[:1])[0].shape[1]
        index, values = np.zeros((width, size), np.int32), np.zeros((width, size))
        for rows in _chunks(n):
            index[:, rows], values[:, rows] = (part.T for part in _bands(self.terms, self.x[rows]))
        root = block_diag(*(term.mix for term in self.terms)) @ self.root
        return Banded(jnp.asarray(index), jnp.asarray(values), root @ root.T, *vectors)

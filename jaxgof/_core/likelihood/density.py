"""A log-likelihood with one value a row, and its scores."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgof._core.runtime import compiled
from jaxgof._core.runtime.derivatives import differenced, with_differences
from jaxgof._core.runtime.snapshot import Snapshot
from jaxgof._core.runtime.tracing import Real, Values, is_traced, namespace, to_host

_MOST_AT_ONCE = 16  # values of y for each row: calls are padded to this, and so compile once
_MOST_ELEMENTS = 2**20  # in the result of one call


@dataclass(frozen=True, eq=False)
class Density:
    """Its parameters are one vector, theta. Responses come as (values, rows)."""

    log_prob: Snapshot  # (theta, columns, y) -> (rows,)
    columns: Any  # a pytree of arrays with the rows on their first axis
    support: tuple[float, float]  # as declared; the law may end sooner
    discrete: bool = False
    atoms: tuple[float, ...] = ()
    log_prior: Snapshot | None = None

    @classmethod
    def of(
        cls, log_prob: Callable[..., Any], theta: np.ndarray, columns: Any, rows: int, **rest: Any
    ) -> Self:
        return cls(Snapshot(log_prob, (theta, columns, np.zeros(rows))), columns, **rest)

    @property
    def rows(self) -> int:
        return self.log_prob.result.shape[0]

    def at_other_rows(self, theta: np.ndarray, columns: Any, rows: int) -> Self:
        try:
            traced = Snapshot(self.log_prob.function, (theta, columns, np.zeros(rows)))
        except (TypeError, ValueError, IndexError) as error:
            problem = str(error).partition("\n")[0]
        else:
            if traced.result.shape == (rows,):
                return replace(self, log_prob=traced, columns=columns)
            problem = "it gives a value for each of the data's rows"
        raise ValueError(
            "log_prob cannot take new rows, and must read all that differs by row from x: "
            + problem
        )

    def values(self, theta: Values, y: Values) -> Values:
        if is_traced(theta, y):
            flat = y.reshape(-1, y.shape[-1])
            return jax.vmap(partial(self.log_prob, theta, self.columns))(flat).reshape(y.shape)
        return _in_batches(partial(_values, self.log_prob, theta, self.columns), y, 1)

    def scores(self, theta: Values, y: Values) -> Values:
        """d log f / d theta, on a last axis. It is 0 where the density is."""
        if is_traced(theta, y):  # where autodiff fails, the caller has taken `by_differences`
            scores = jax.jacfwd(self.values)(theta, y)
            return jnp.where(jnp.isfinite(self.values(theta, y))[..., None], scores, 0)
        if self.log_prob.needs_reverse_mode:
            found = np.full((*y.shape, len(theta)), np.nan)
        else:
            found = _in_batches(partial(_scores, self.log_prob, theta, self.columns), y, len(theta))
        if np.isfinite(found).all():
            return found
        found[~np.isfinite(self.values(theta, y))] = 0
        found = with_differences(found, lambda moved: self.values(moved, y), np.asarray(theta))
        return np.where(np.isfinite(found), found, 0)

    def by_differences(self, theta: np.ndarray) -> Self:
        """Return the same density, with central differences as its derivative in theta."""

        def log_prob(theta: Array, columns: Any, y: Array) -> Array:
            return differenced(self.log_prob)(theta, columns, y)

        return replace(
            self, log_prob=Snapshot(log_prob, (theta, self.columns, np.zeros(self.rows)))
        )

    def prior(self, theta: Values) -> tuple[Real, Values, Values]:
        """Its logarithm, its pull (the gradient) and a root R of its precision R'R."""
        if self.log_prior is None:
            return 0.0, np.zeros(len(theta)), np.zeros((0, len(theta)))
        xp, (value, pull, hessian) = namespace(theta), to_host(_prior(self.log_prior, theta))
        precisions, directions = xp.linalg.eigh(-xp.nan_to_num(hessian, posinf=0, neginf=0))
        return value, xp.nan_to_num(pull), (directions * xp.sqrt(precisions.clip(0))).T


@partial(compiled.program, static=1)
def _values(log_prob: Snapshot, theta: Array, columns: Any, y: Array) -> Array:
    return jax.vmap(partial(log_prob, theta, columns))(y)


@partial(compiled.program, static=1)
def _scores(log_prob: Snapshot, theta: Array, columns: Any, y: Array) -> Array:
    return jax.vmap(lambda y: jax.jacfwd(log_prob)(theta, columns, y))(y)


@partial(compiled.program, static=1)
def _prior(log_prior: Snapshot, theta: Array) -> tuple[Array, Array, Array]:
    return *jax.value_and_grad(log_prior)(theta), jnp.asarray(jax.hessian(log_prior)(theta))


def _in_batches(function: Callable[[Values], Array], y: Values, width: int) -> np.ndarray:
    flat, parts = y.reshape(-1, y.shape[-1]).astype(float, copy=False), []
    most = _MOST_AT_ONCE if width == 1 else _MOST_AT_ONCE // 2
    if len(flat) == width == 1:  # the data's own log-likelihood, which a fit asks for often
        most = 1
    size = int(np.clip(_MOST_ELEMENTS // (flat.shape[1] * width), 1, most))
    for first in range(0, len(flat), size):
        batch = flat[np.minimum(np.arange(first, first + size), len(flat) - 1)]
        parts.append(np.asarray(function(batch))[: len(flat) - first])
    return np.concatenate(parts).reshape(y.shape + parts[0].shape[2:])

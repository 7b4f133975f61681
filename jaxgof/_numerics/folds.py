"""Reductions over sorted residuals in which each needs sums over those above it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

Columns = Sequence[Array]


class Fold(NamedTuple):
    """`terms(row)` are summed over the ranks; `outputs(row, sums above it)` are reduced."""

    terms: Callable[[Columns], Columns]
    outputs: Callable[[Columns, Columns], Columns]
    by_maximum: bool  # or else by sum


# (fold, rows, present) -> (sums of the terms, reduced outputs). If `present` is given, each row is
# multiplied by it, and gains it as a last column.
Folder = Callable[[Fold, Array, Array | None], tuple[Columns, Columns]]


def _columns(row: Array, present: Array | None) -> Columns:
    return list(row) if present is None else [*(column * present for column in row), present]


def sums_above(terms: Columns) -> tuple[Columns, Columns]:
    """The totals, and for each rank the sums over higher ranks."""
    sums = jax.lax.cumsum(jnp.pad(jnp.stack(terms), ((0, 0), (0, 1))), axis=1, reverse=True)
    return list(sums[:, 0]), list(sums[:, 1:])


def fold_at_once(fold: Fold, rows: Array, present: Array | None) -> tuple[Columns, Columns]:
    """By running sums: parallel, and cheap to differentiate."""
    row = _columns(rows.T, present)
    totals, above = sums_above(fold.terms(row))
    outputs = fold.outputs(row, above)
    if fold.by_maximum:
        # The derivative of `max` looks for an equal value, and gives NaN if XLA has computed that
        # value twice with different rounding.
        return totals, [output[jnp.argmax(output)] for output in outputs]
    return totals, [jnp.sum(output) for output in outputs]


def fold_in_a_loop(fold: Fold, rows: Array, present: Array | None) -> tuple[Columns, Columns]:
    """Rank by rank from the top, with nothing stored on the way."""

    def step(state: tuple[Columns, Columns], row: Any) -> tuple[tuple[Columns, Columns], None]:
        (above, reduced), columns = state, _columns(*row)
        pairs = zip(reduced, fold.outputs(columns, above), strict=True)
        reduced = [jnp.where(b > a, b, a) if fold.by_maximum else a + b for a, b in pairs]
        return ([a + b for a, b in zip(above, fold.terms(columns), strict=True)], reduced), None

    zero = jnp.zeros((), rows.dtype)
    example = _columns(rows[0], None if present is None else zero)
    above = [zero for _ in fold.terms(example)]
    neutral = zero - jnp.inf if fold.by_maximum else zero
    start: tuple[Columns, Columns] = (above, [neutral for _ in fold.outputs(example, above)])
    # Two ranks a step is the fastest, but XLA compiles a loop as a whole only if its body is small.
    unroll = 2 if present is None else 1
    downwards = (rows[::-1], None if present is None else present[::-1])
    return jax.lax.scan(step, start, downwards, unroll=unroll)[0]

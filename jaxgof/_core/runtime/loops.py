"""An iteration that each sample of a batch leaves when it is done."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from .tracing import Values, is_traced


def recomputed(step: Callable[..., Any]) -> Callable[..., Any]:
    """A traced loop's step that a gradient computes again, in place of storing what it found.

    XLA compiles three kernels for each array that a loop stores: to clear, to write and to read it.
    """
    return jax.checkpoint(step, prevent_cse=False)


def scan(step: Callable[[Any, Any], tuple[Any, Values]], state: Any, items: Values) -> Values:
    """The outputs of `state, output = step(state, item)`. A known state must stay known."""
    if is_traced(state, items):
        return jax.lax.scan(recomputed(step), state, items)[1]
    outputs = []
    for item in items:
        state, output = step(state, item)
        outputs.append(output)
    return np.stack(outputs)


def iterate_traced(
    steps: int,
    step: Callable[[Any, Any], Any],
    busy: Callable[[Any, Any], Values],
    state: Any,
    data: Any,
) -> Any:
    """`state = step(state, data)` while `busy(state, data)`, at most `steps` times."""
    return jax.lax.while_loop(
        lambda counted: (counted[0] < steps) & busy(counted[1], data)[0],
        lambda counted: (counted[0] + 1, step(counted[1], data)),
        (0, state),
    )[1]


def iterate_known(
    steps: int,
    step: Callable[[Any, Any], Any],
    busy: Callable[[Any, Any], Values],
    state: Any,
    data: Any,
) -> Any:
    """The same for samples along the leading axis, if any. Those that are done cost nothing.

    Every array has one last axis of its own. `busy` has a length of 1 there.
    """
    batch = np.broadcast_shapes(*(leaf.shape[:-1] for leaf in jax.tree.leaves((state, data))))
    leaves, structure = jax.tree.flatten((state, data))
    leaves = [np.broadcast_to(leaf, (*(batch or (1,)), leaf.shape[-1])) for leaf in leaves]
    state, data = jax.tree.unflatten(structure, leaves)
    state = jax.tree.map(np.array, state)
    for _ in range(steps):
        rows = np.flatnonzero(busy(state, data))
        if not len(rows):
            break
        changed = step(*jax.tree.map(partial(np.take, indices=rows, axis=0), (state, data)))
        for whole, part in zip(jax.tree.leaves(state), jax.tree.leaves(changed), strict=True):
            whole[rows] = part
    return jax.tree.map(lambda leaf: leaf.reshape(*batch, -1), state)


def one_by_one(program: Callable[..., Any], *operands: Any) -> Any:
    """A program that takes one sample, on each of a batch as `iterate_known` takes it."""
    batch = np.broadcast_shapes(*(leaf.shape[:-1] for leaf in jax.tree.leaves(operands)))

    def sample(index: tuple[int, ...], leaf: np.ndarray) -> np.ndarray:
        return np.broadcast_to(leaf, (*batch, leaf.shape[-1]))[index]

    found = [program(*jax.tree.map(partial(sample, each), operands)) for each in np.ndindex(batch)]
    return jax.tree.map(lambda *each: np.reshape(each, (*batch, -1)), *found)

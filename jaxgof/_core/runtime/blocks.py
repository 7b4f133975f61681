"""Functions of known arrays, run on blocks of one size, so that each compiles once for any n."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial, wraps
from typing import Any

import jax
import numpy as np

from . import compiled, cpu
from .folds import fold_at_once
from .tracing import Values, current_device, is_traced

# A sum over a sample is taken in tiles of so many rows. Round sizes are whole tiles.
TILE = 20
BLOCK = 2000 * TILE
# NumPy is done with so many elements before JAX is with one block.
_FEW = 2**12


def elementwise(
    function: Callable[..., Any], static: int = 0, block: int = BLOCK, needs_jax: bool = False
) -> Callable[..., Any]:
    """For `function(*static, tables, *arrays)`, which gives an array or a list of them.

    Unless it `needs_jax`, the function is written against `namespace`.
    """
    program = compiled.program(function, static)

    @wraps(function)
    def run(*arguments: Any) -> Any:
        if is_traced(arguments[static:]):
            return program(*arguments)
        fixed, arrays = arguments[: static + 1], np.broadcast_arrays(*arguments[static + 1 :])
        if arrays[0].size <= _FEW and not needs_jax:
            return function(*fixed, *arrays)
        return _in_blocks(program, fixed, arrays, arrays[0].shape, block)

    return run


def by_tiles(
    summary: Callable[..., Sequence[Values]],
    fixed: Hashable,
    tables: Any,
    values: Values,
    marks: Values,
    *each: Values,
) -> list[Values]:
    """`summary(fixed, folder, tables, values, marks, *each)` of runs of rows, on a new last axis.

    Known samples lie along the last axis of `values`, and `each` have one number for a sample.
    Few values make one run, with no folder. Else the last run is filled up, with `marks` of 0.
    """
    if values.size <= _FEW:
        return [found[..., None] for found in summary(fixed, None, tables, values, marks, *each)]
    missing = -values.shape[-1] % TILE
    if missing:
        values = np.concatenate([values, values[..., -1:].repeat(missing, axis=-1)], axis=-1)
    shape = (*values.shape[:-1], values.shape[-1] // TILE)
    marks = np.broadcast_to(np.pad(marks, (0, missing)).reshape(-1, TILE), (*shape, TILE))
    arrays = (
        values.reshape(marks.shape),
        marks,
        *(np.broadcast_to(a[..., None], (*shape, 1)) for a in each),
    )
    shared = current_device().platform, summary, fixed, tables
    return _in_blocks(_of_tiles, shared, arrays, shape, BLOCK // TILE)


@partial(compiled.program, static=3)
def _of_tiles(
    platform: str, summary: Callable[..., Any], fixed: Hashable, tables: Any, *arrays: Values
) -> Any:
    if platform != "cpu":  # only the CPU keeps the order of a reduction
        return jax.vmap(partial(summary, fixed, fold_at_once, tables))(*arrays)
    with cpu.fused_batches() as folder:
        return jax.vmap(partial(summary, fixed, folder, tables))(*arrays)


def _in_blocks(
    program: Any, fixed: tuple[Any, ...], arrays: Any, shape: tuple[int, ...], block: int
) -> Any:
    """The program maps the arrays' leading axes, of this shape, laid end to end."""
    flat = [array.reshape(-1, *array.shape[len(shape) :]) for array in arrays]
    size = len(flat[0])
    parts = [
        program(*fixed, *(_filled(array[start : start + block], block) for array in flat))
        for start in range(0, size, block)
    ]

    def joined(*pieces: Values) -> np.ndarray:
        whole = np.concatenate(pieces) if pieces[1:] else np.asarray(pieces[0])
        return whole[:size].reshape(shape)

    return jax.tree.map(joined, *parts)


def _filled(values: np.ndarray, size: int) -> np.ndarray:
    missing = size - len(values)
    return np.concatenate([values, values[:1].repeat(missing, axis=0)]) if missing else values

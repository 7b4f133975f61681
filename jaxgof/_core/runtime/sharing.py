"""Work that the members of a `vmap`ped batch have in common, done once for all who need it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap

from jaxgof._core.counting import ceil_div

# A tile holds about this share of the batch. Larger ones make faster matrix products, but the last
# tile of every key is partly empty.
_TILES = 128


@custom_vmap
def batch_maximum(value: Array) -> Array:
    """The value itself; under `vmap`, the greatest in the batch.

    All members then take the same branch of a `lax.switch`, and the others are not computed.
    """
    return value


batch_maximum.def_vmap(lambda _, __, values: (batch_maximum(values.max(axis=0)), False))


def once_for_each_key(
    prepare: Callable[[Any, Any], Any],
    apply: Callable[[Any, Any, Any], Any],
    common: Any,
    key: Any,
    data: Any,
) -> Any:
    """`apply(common, prepare(common, key), data)`, where `prepare` is the costly part.

    Under `vmap`, members with equal keys share one `prepare`, and go through `apply` together.
    `common` must be the same for the whole batch. There are no derivatives. A member whose key
    is NaN, or whose data start with NaN, gives NaN at no cost: so a batch can be padded.
    """

    @custom_vmap
    def of_batch(common: Any, keys: Any, data: Any) -> Any:
        return _key_by_key(partial(prepare, common), partial(apply, common), keys, data)

    @of_batch.def_vmap
    def lengthen(size: int, batched: Any, common: Any, *members: Any) -> tuple[Any, Any]:
        assert not any(jax.tree.leaves(batched[0]))

        def end_to_end(values: Array, mapped: bool) -> Array:
            return jax.lax.collapse(values if mapped else jax.lax.broadcast(values, (size,)), 0, 2)

        found = of_batch(common, *jax.tree.map(end_to_end, members, tuple(batched[1:])))
        found = jax.tree.map(lambda a: a.reshape(size, -1, *a.shape[1:]), found)
        return found, jax.tree.map(lambda _: True, found)

    alone = jax.tree.map(lambda a: jnp.asarray(a)[None], (key, data))
    return jax.tree.map(lambda a: a[0], of_batch(common, *alone))


def _key_by_key(
    prepare: Callable[[Any], Any], apply: Callable[[Any, Any], Any], keys: Any, data: Any
) -> Any:
    """Sort the batch by key. Prepare each run of equal keys once, and apply that tile by tile."""
    columns = jnp.column_stack(jax.tree.leaves(keys))
    count = len(columns)
    firsts = jax.tree.leaves(data)[0].reshape(count, -1)[:, 0]
    absent = jnp.isnan(columns).any(axis=1) | jnp.isnan(firsts)
    order, tile = jnp.lexsort([*columns.T, absent]), max(count // _TILES, 1)

    def rows_of(tree: Any, rows: Array) -> Any:
        return jax.tree.map(lambda a: a[rows], tree)

    def of_rows(prepared: Any, rows: Array) -> Any:
        return jax.vmap(partial(apply, prepared))(rows_of(data, rows))

    def one_run(state: tuple[Array, Any]) -> tuple[Array, Any]:
        start, results = state
        equal = jnp.all(columns == columns[order[start]], axis=1) & ~absent
        length = jnp.sum(equal, dtype=jnp.int32)
        prepared = prepare(rows_of(keys, order[start]))

        def one_tile(number: Array, results: Any) -> Any:
            rows = order[start + jnp.minimum(number * tile + jnp.arange(tile), length - 1)]
            return jax.tree.map(lambda a, b: a.at[rows].set(b), results, of_rows(prepared, rows))

        return start + length, jax.lax.fori_loop(0, ceil_div(length, tile), one_tile, results)

    shapes = jax.eval_shape(lambda: of_rows(prepare(rows_of(keys, order[0])), order[:tile]))
    empty = jax.tree.map(lambda a: jnp.full((count, *a.shape[1:]), jnp.nan, a.dtype), shapes)
    present = count - jnp.sum(absent)
    return jax.lax.while_loop(lambda state: state[0] < present, one_run, (jnp.int32(0), empty))[1]

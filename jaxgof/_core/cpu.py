"""The CPU's fast path, behind `lax.platform_dependent`. Other devices get plain JAX.

XLA sorts floats on the CPU some 40 times slower than NumPy, and the look-ups of a whole batch do
not fit the cache. So NumPy sorts the batch in place, and a loop then takes the samples
in turn. Derivatives take the plain path.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap
from jax.experimental.buffer_callback import buffer_callback

from .folds import Folder, fold_at_once, fold_in_a_loop

OfSorted = Callable[[Folder, Any, Array], Array]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def on_sorted(function: OfSorted, tables: Any, sample: Array) -> Array:
    """`function(folder, tables, sort(sample))`, with the folder that suits the device."""
    return jax.lax.platform_dependent(
        tables, sample, cpu=partial(_tuned, function), default=partial(_plain, function)
    )


@on_sorted.defjvp
def _on_sorted_jvp(function: OfSorted, primals: Any, tangents: Any) -> tuple[Array, Array]:
    return jax.jvp(partial(_plain, function), primals, tangents)


def _plain(function: OfSorted, tables: Any, sample: Array) -> Array:
    return function(fold_at_once, tables, jnp.sort(sample))


def _tuned(function: OfSorted, tables: Any, sample: Array) -> Array:
    @custom_vmap
    def in_turn(tables: Any, samples: Array) -> Array:
        return jax.lax.map(partial(function, fold_in_a_loop, tables), _numpy_sort(samples))

    @in_turn.def_vmap
    def lengthen(_: int, batched: Any, tables: Any, samples: Array) -> tuple[Array, bool]:
        if any(jax.tree.leaves(batched[0])) or any(jax.typeof(samples).sharding.spec):
            axes = jax.tree.map(lambda mapped: 0 if mapped else None, tuple(batched))
            plain = jax.vmap(partial(_plain, function), (None, 0))
            return jax.vmap(plain, axes)(tables, samples), True
        values = in_turn(tables, jax.lax.collapse(samples, 0, 2))
        return values.reshape(*samples.shape[:2], *values.shape[1:]), True

    return in_turn(tables, sample[None])[0]


def median(values: Array) -> Array:
    middle = np.array([len(values) - 1, len(values)]) // 2
    return jnp.mean(sort(values)[middle])


@jax.custom_jvp
def sort(values: Array) -> Array:
    return jax.lax.platform_dependent(values, cpu=_numpy_sort, default=jnp.sort)


@sort.defjvp
def _sort_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    return jax.jvp(jnp.sort, primals, tangents)


def argsort(values: Array) -> Array:
    def write(_context: Any, order: Any, values: Any) -> None:
        np.asarray(order)[...] = np.argsort(np.asarray(values))

    like = jax.ShapeDtypeStruct(values.shape, jnp.int32)
    return jax.lax.platform_dependent(
        jax.lax.stop_gradient(values),
        cpu=buffer_callback(write, like, vmap_method="expand_dims"),
        default=lambda values: jnp.argsort(values).astype(jnp.int32),
    )


def sums_before(values: Array) -> Array:
    """The n + 1 sums of the first 0, 1, ..., n values."""

    def loop(padded: Array) -> Array:
        return jax.lax.scan(lambda total, value: (total + value,) * 2, padded[0], padded)[1]

    return jax.lax.platform_dependent(jnp.pad(values, (1, 0)), cpu=loop, default=jnp.cumsum)


def _numpy_sort(values: Array) -> Array:
    def sort_in_place(_context: Any, result: Any, _aliased: Any) -> None:
        np.asarray(result).sort()

    like = jax.ShapeDtypeStruct(values.shape, values.dtype)
    return buffer_callback(
        sort_in_place, like, vmap_method="expand_dims", input_output_aliases={0: 0}
    )(values)

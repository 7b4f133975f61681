"""Running one replication many times: in chunks, on every core, device and host."""

from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._progress import progress, stage
from . import compiled
from .blocks import BLOCK, TILE
from .cpu import cores
from .streams import Streams
from .threads import one_thread, own_settings

# (operands, key) -> arrays. Hashable, so that equal replications share compiled code.
Replication = Callable[[Any, Any], Any]

# A chunk's arrays hold at most so many elements. On the CPU they are cut further to fit the
# cache, as long as that leaves enough columns for a fast matrix product.
_CPU_ELEMENTS, _GPU_ELEMENTS = 2**20, 2**23
_CACHE_ELEMENTS, _MATRIX_COLUMNS = 2**15, 256
_MAX_THREADS = 8
# A chunk cannot be interrupted, so on the CPU it holds well under a second's residuals.
_CPU_WORK = 2**20
# A loop is so many calls of one series and size, each with so many replications.
_ROUTINE, _MANY, _REMEMBERED = 3, 500, 100
_calls = Counter[Hashable]()


def run_chunk(replication: Replication, size: int, operands: Any, seed: Array, first: Array) -> Any:
    """Replications first, ..., first + size - 1. Each one's key comes from the seed and index."""
    indices = first + jnp.arange(size, dtype=jnp.uint32)
    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(seed), indices)
    return jax.vmap(replication, (None, 0))(operands, keys)


_run_chunk = compiled.jit(run_chunk, static=2)


def _run_in_stages(
    replication: Replication, size: int, operands: Any, seed: int, first: int
) -> Any:
    with np.errstate(all="ignore"):
        return replication(operands, Streams(int(seed), first + np.arange(size)))


@lru_cache(maxsize=16)
def _sharded_chunk(replication: Replication, size: int, mesh: Mesh) -> Callable[..., Any]:
    def share(operands: Any, seed: Array, first: Array) -> Any:
        offset = jax.lax.axis_index("replications").astype(jnp.uint32) * size
        return run_chunk(replication, size, operands, seed, first + offset)

    everywhere = PartitionSpec()
    shares = jax.shard_map(
        share,
        mesh=mesh,
        in_specs=everywhere,
        out_specs=PartitionSpec("replications"),
        check_vma=False,
    )
    return jax.jit(shares, out_shardings=NamedSharding(mesh, everywhere))


def replicate(
    replication: Replication,
    operands: Any,
    count: int,
    seed: int,
    elements: int,
    *,
    work: int = 1,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
    shown: bool | None = None,
    series: Hashable | None = None,
) -> Any:
    """Every replication's outputs, stacked as NumPy arrays, on every host.

    `elements` is the size of one replication's largest arrays, and `work` the number of
    residuals that it computes. Chunks are sized from both. If a `series` is named, the CPU
    may call the replication on known arrays, with `Streams` for its key.
    """
    devices = list(devices or [default_device() or jax.local_devices()[0]])
    on_cpu = devices[0].platform == "cpu"
    if (
        staged := on_cpu
        and series is not None
        and not _is_routine(replication, operands, count, series)
    ):
        chunk_size = max(
            BLOCK * (1 if elements < BLOCK / 16 else 4) // (elements + -elements % TILE), 1
        )
    elif chunk_size is None:
        cached = max(_CACHE_ELEMENTS // elements, _MATRIX_COLUMNS) if on_cpu else count
        chunk_size = max(1, min(cached, (_CPU_ELEMENTS if on_cpu else _GPU_ELEMENTS) // elements))
        chunk_size = max(1, min(chunk_size, _CPU_WORK // work)) if on_cpu else chunk_size
    chunks = -(-count // (chunk_size * len(devices)))
    size = -(-count // (chunks * len(devices)))

    run: Callable[..., Any]
    if staged:
        run = partial(_run_in_stages, replication, size)
    elif len(devices) == 1:
        operands = jax.device_put(operands, devices[0])
        run = partial(_run_chunk, replication, size)
    else:
        mesh = Mesh(np.array(devices), ("replications",))
        everywhere = NamedSharding(mesh, PartitionSpec())
        operands = jax.tree.map(
            lambda leaf: jax.make_array_from_process_local_data(
                everywhere, np.asarray(leaf), np.shape(leaf)
            ),
            operands,
        )
        run = _sharded_chunk(replication, size, mesh)

    device = jax.default_device.value

    def chunk(first: int) -> Any:
        with own_settings(device):
            return jax.tree.map(np.asarray, run(operands, np.int64(seed), np.uint32(first)))

    # XLA runs a chunk on about one CPU core, so several go at once. Collectives need one order.
    threads = min(cores(), _MAX_THREADS) if on_cpu and len(devices) == 1 else 1
    starts = range(0, count, size * len(devices))
    results = None
    with one_thread(), progress(count, jax.process_index() == 0 and shown) as advance:
        for first, part in zip(starts, _in_order(chunk, starts, threads), strict=True):
            if results is None:
                results = jax.tree.map(lambda a: np.empty((count, *a.shape[1:]), a.dtype), part)
            for whole, piece in zip(*map(jax.tree.leaves, (results, part)), strict=True):
                whole[first : first + len(piece)] = piece[: count - first]
            advance(min(starts.step, count - first))
    return results


def _is_routine(replication: Replication, operands: Any, count: int, series: Hashable) -> bool:
    """Stages compile nothing anew, but one whole program is faster. A loop gets that."""
    leaves, structure = jax.tree.flatten(operands)
    program = replication, count, structure, *map(np.shape, leaves)
    if len(_calls) > _REMEMBERED:
        _calls.clear()
    _calls[program, series] += count >= _MANY
    if _calls[program, series] == _ROUTINE:
        stage("compiling, for a loop of like calls")
        _calls[program] = 1
    return bool(_calls[program])


def default_device() -> Any:
    """The device of an enclosing `jax.default_device`, or None."""
    chosen = jax.default_device.value
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str) else chosen


def _in_order(chunk: Callable[[int], Any], starts: range, threads: int) -> Iterator[Any]:
    """Only a few chunks are in flight, so memory stays flat and an interrupt stops the run."""
    pending: deque[Future[Any]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for first in starts:
            pending.append(pool.submit(chunk, first))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)

"""Running one replication many times: in chunks, on every core, device and host."""

import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from itertools import chain
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from . import compiled
from .cpu import cores

# (operands, key) -> arrays. Hashable, so that equal replications share compiled code.
Replication = Callable[[Any, Array], Any]

# A chunk's arrays hold at most so many elements. On the CPU they are cut further to fit the
# cache, as long as that leaves enough columns for a fast matrix product.
_CPU_ELEMENTS, _GPU_ELEMENTS = 2**20, 2**23
_CACHE_ELEMENTS, _MATRIX_COLUMNS = 2**15, 256
_MAX_THREADS = 8
# A chunk cannot be interrupted, so on the CPU it holds well under a second's residuals.
_CPU_WORK = 2**20


def run_chunk(replication: Replication, size: int, operands: Any, seed: Array, first: Array) -> Any:
    """Replications first, ..., first + size - 1. Each one's key comes from the seed and index."""
    indices = first + jnp.arange(size, dtype=jnp.uint32)
    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(seed), indices)
    return jax.vmap(replication, (None, 0))(operands, keys)


_run_chunk = compiled.jit(run_chunk, static=2)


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
    progress: bool | None = None,
) -> Any:
    """Every replication's outputs, stacked as NumPy arrays, on every host.

    `elements` is the size of one replication's largest arrays, and `work` the number of
    residuals that it computes. Chunks are sized from both.
    """
    devices = list(devices or [default_device() or jax.local_devices()[0]])
    on_cpu = devices[0].platform == "cpu"
    if chunk_size is None:
        cached = max(_CACHE_ELEMENTS // elements, _MATRIX_COLUMNS) if on_cpu else count
        chunk_size = max(1, min(cached, (_CPU_ELEMENTS if on_cpu else _GPU_ELEMENTS) // elements))
        chunk_size = max(1, min(chunk_size, _CPU_WORK // work)) if on_cpu else chunk_size
    chunks = -(-count // (chunk_size * len(devices)))
    size = -(-count // (chunks * len(devices)))

    if len(devices) == 1:
        operands = jax.device_put(operands, devices[0])
        run: Callable[..., Any] = lambda *arguments: _run_chunk(replication, size, *arguments)  # noqa: E731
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

    def chunk(first: int) -> Any:
        with jax.enable_x64(True):  # the setting belongs to the thread
            return jax.tree.map(np.asarray, run(operands, np.int64(seed), np.uint32(first)))

    # XLA runs a chunk on about one CPU core, so several go at once. Collectives need one order.
    threads = min(cores(), _MAX_THREADS) if on_cpu and len(devices) == 1 else 1
    starts = range(0, count, size * len(devices))
    parts = zip(starts, _in_order(chunk, starts, threads), strict=True)
    earliest = next(parts)  # it includes compilation, which the bar should not count
    results = jax.tree.map(lambda a: np.empty((count, *a.shape[1:]), a.dtype), earliest[1])
    with progress_bar(count, progress) as advance:
        for first, part in chain([earliest], parts):
            for whole, piece in zip(*map(jax.tree.leaves, (results, part)), strict=True):
                whole[first : first + len(piece)] = piece[: count - first]
            advance(min(starts.step, count - first))
    return results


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


@contextmanager
def progress_bar(
    total: int, wanted: bool | None, unit: str = " replications"
) -> Iterator[Callable[[int], Any]]:
    """By default, on a terminal or in a notebook, once a run has lasted two seconds."""
    watched = (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules
    if not (watched and jax.process_index() == 0 if wanted is None else wanted):
        yield lambda done: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=unit, delay=0 if wanted else 2, leave=False) as bar:
        yield bar.update

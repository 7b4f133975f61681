"""Work on a second thread, and the threads of linear algebra libraries."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, TypeVar

import jax
from threadpoolctl import ThreadpoolController

_Value = TypeVar("_Value")


@contextmanager
def alongside(task: Callable[[], _Value]) -> Iterator[Future[_Value]]:
    """Run a task in float64 during the block, so that in a first call both compile at once."""
    device = jax.default_device.value

    def run() -> _Value:
        with jax.enable_x64(True), jax.default_device(device):  # settings belong to a thread
            return task()

    with ThreadPoolExecutor(1) as helper:
        yield helper.submit(run)


@lru_cache(maxsize=1)
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> Any:
    """On small matrices BLAS threads gain nothing, and then spin on the cores that refits need."""
    return _thread_pools().limit(limits=1, user_api="blas")

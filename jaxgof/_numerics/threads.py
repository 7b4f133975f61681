"""The threads of linear algebra libraries."""

from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController


@lru_cache(maxsize=1)
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> Any:
    """On small matrices, NumPy's, SciPy's and XLA's threads only wait for each other."""
    return _thread_pools().limit(limits=1, user_api="blas")

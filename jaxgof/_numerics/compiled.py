"""`jax.jit` with a bound on the code that is kept.

A compiled program holds megabytes and dozens of memory mappings, of which Linux allows a process
65,530. JAX would keep thousands of programs.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

import jax

_MOST_PROGRAMS = 160
_functions: list[Any] = []
_traces: list[None] = []


def jit(function: Callable[..., Any], static: int = 0) -> Any:
    """The first `static` arguments are part of the code."""

    @wraps(function)
    def counted(*arguments: Any) -> Any:
        _traces.append(None)
        return function(*arguments)

    _functions.append(jax.jit(counted, static_argnums=range(static)))
    return _functions[-1]


def make_room() -> None:
    """Forget the package's programs once they are too many. The user's own stay."""
    if len(_traces) > _MOST_PROGRAMS:
        _traces.clear()
        for function in _functions:
            function.clear_cache()

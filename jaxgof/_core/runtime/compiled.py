"""`jax.jit` with a bound on the code that is kept, and no batch for LAPACK to hang on.

A compiled program holds megabytes, and a hundred or so memory mappings, of which Linux allows a
process 65,530. JAX would keep thousands of programs.
"""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any

import jax

from .lapack import matrix_by_matrix
from .threads import interruptible
from .tracing import package_settings

# Enough for every test at every padded size up to 5,000 rows.
_MOST_PROGRAMS = 208
_functions: list[Any] = []
_programs = 0


def jit(function: Callable[..., Any], static: int = 0) -> Any:
    """The first `static` arguments are part of the code. Ctrl-C is heard while it runs."""
    return interruptible(program(function, static))


def program(function: Callable[..., Any], static: int = 0) -> Any:
    """The same, for what is soon over."""

    @wraps(function)
    def counted(*arguments: Any) -> Any:
        global _programs
        _programs += 1  # this runs only when JAX traces anew
        with package_settings():  # a derivative rule may come here after the public call has ended
            return matrix_by_matrix(partial(function, *arguments[:static]))(*arguments[static:])

    _functions.append(jax.jit(counted, static_argnums=range(static)))
    return _functions[-1]


def make_room() -> None:
    """Forget the package's programs once they are too many. The user's own stay."""
    global _programs
    if _programs > _MOST_PROGRAMS:
        _programs = 0
        for function in _functions:
            function.clear_cache()

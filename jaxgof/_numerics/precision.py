"""The procedures work in float64, whatever the caller's setting."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import jax

from . import compiled

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")


def in_float64(function: Callable[_Arguments, _Value]) -> Callable[_Arguments, _Value]:
    @wraps(function)
    def wrapped(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Value:
        compiled.make_room()
        # Known data are tested at once, even inside the caller's `jit`.
        with jax.enable_x64(True), jax.core.eval_context():
            return function(*args, **kwargs)

    return wrapped

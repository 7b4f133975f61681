"""Warnings that point at the user's code."""

import contextlib
import inspect
import os
import warnings
from pathlib import Path

from jaxgof._wording import harmless

# Some of the package's functions are wrapped by context managers.
_OURS = str(Path(__file__).parents[2]) + os.sep, contextlib.__file__


def warn(message: str) -> None:
    """Warn at the line that called into the package, however deep the call has gone."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_code.co_filename.startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(harmless(message), stacklevel=level)

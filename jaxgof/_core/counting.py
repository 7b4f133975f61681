"""Whole-number arithmetic that has a name."""

from typing import Any


def ceil_div(count: Any, size: int) -> Any:
    """How many parts of this size hold so many things. It works on traced numbers too."""
    return (count + size - 1) // size


def thinning(count: int, most: int) -> slice:
    """Every k-th of so many rows, with k as small as leaves at most `most`."""
    return slice(None, None, ceil_div(count, most))

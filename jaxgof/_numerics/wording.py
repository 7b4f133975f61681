"""Lists and counts in messages."""

from typing import Any


def plural(noun: str, count: Any) -> str:
    return noun if count == 1 else noun + "s"


def listing(items: Any, most: int, total: int = 0) -> str:
    """The first few, and how many more there are of `total`, or of all."""
    more = (total or len(items)) - most
    return ", ".join(map(str, items[:most])) + f" and {more:,} more" * (more > 0)


def naming(noun: str, items: Any, most: int = 5, total: int = 0) -> str:
    """As in "rows 3, 8 and 2 more"."""
    return f"{plural(noun, total or len(items))} {listing(items, most, total)}"

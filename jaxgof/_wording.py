"""Lists, counts and options in messages."""

import re
from contextvars import ContextVar
from typing import Any

in_command = ContextVar("in_command", default=False)
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def option(name: str, value: Any = ..., flag: str | None = None) -> str:
    """An argument as Python takes it or, on the command line, as a flag. `...` is a column."""
    if not in_command.get():
        return f"{name}={'...' if value is ... else value!r}".replace("'...'", "...").replace(
            "'", '"'
        )
    return flag or f"--{name}" + ("" if value is True else " COL" if value is ... else f" {value}")


def call(name: str) -> str:
    return f"jaxgof {name}" if in_command.get() else f"jaxgof.{name}"


def plural(noun: str, count: Any) -> str:
    return noun if count == 1 else noun + "s"


def as_text(item: Any) -> str:
    """A time such as 1949.08333333333 is cut to three decimals."""
    if isinstance(item, float) and abs(item) >= 1 and round(item, 7) != item:
        return str(round(item, 3))
    return str(item).removesuffix(".0") if isinstance(item, float) else str(item)


def listing(items: Any, most: int, total: int = 0) -> str:
    """The first few, and how many more there are of `total`, or of all."""
    more = (total or len(items)) - most
    return ", ".join(map(as_text, items[:most])) + (f" and {more:,} more" if more > 0 else "")


def naming(noun: str, items: Any, most: int = 5, total: int = 0) -> str:
    """As in "rows 3, 8 and 2 more"."""
    return f"{plural(noun, total or len(items))} {listing(items, most, total)}"


def positions(flags: Any) -> str:
    return naming("position", flags.nonzero()[0])


def harmless(text: str, keep: str = "") -> str:
    """With control characters spelt out, which could steer a terminal or spoil an SVG file."""
    return _CONTROL.sub(lambda found: found[0] if found[0] in keep else ascii(found[0])[1:-1], text)

"""Cells by their shape, with every digit a 1. A column has few shapes, so each is parsed once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .notation import Notation

_DIGITS = str.maketrans("0123456789", "1" * 10)


class BadCell(ValueError):
    """A cell cannot be read."""

    def __init__(self, message: str, line: int) -> None:
        super().__init__(message)
        self.line = line


class WrongKind(BadCell):
    """A cell is not of the kind that its column was taken for."""


class Written(NamedTuple):
    """The cells of a column that are not missing."""

    name: str
    texts: list[str]
    lines: np.ndarray
    notation: Notation

    def shapes(self) -> list[str]:
        return transformed(self.texts, shape_of)

    def complaint(self, row: Any, problem: str, kind: type[BadCell] = BadCell) -> BadCell:
        line = int(self.lines[row])
        return kind(f"line {line}: {self.texts[row][:40]!r} in {self.name} {problem}", line)


def shape_of(text: str) -> str:
    return text.translate(_DIGITS)


def transformed(texts: list[str], change: Callable[[str], str]) -> list[str]:
    """One call on the joined cells is many times faster than one on each."""
    return change("\0".join(texts)).split("\0") if texts else []

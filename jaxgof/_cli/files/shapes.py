"""Cells by their shape, with every digit a 1. A column has few shapes, so each is parsed once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

_DIGITS = str.maketrans("0123456789", "1" * 10)


class WrongKind(ValueError):
    """A cell is not of the kind that its column was taken for."""


class Written(NamedTuple):
    """The cells of a column that are not missing."""

    name: str
    texts: list[str]
    lines: np.ndarray

    def shapes(self) -> list[str]:
        return transformed(self.texts, lambda text: text.translate(_DIGITS))

    def complaint(self, row: Any, problem: str, kind: type[ValueError] = ValueError) -> ValueError:
        return kind(f"line {self.lines[row]}: {self.texts[row][:40]!r} in {self.name} {problem}")


def transformed(texts: list[str], change: Callable[[str], str]) -> list[str]:
    """One call on the joined cells is many times faster than one on each."""
    return change("\0".join(texts)).split("\0") if texts else []

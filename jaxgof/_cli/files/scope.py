"""Which lines of a file hold the table, and the errors that a narrower choice would mend."""

from collections.abc import Callable
from typing import Any, NamedTuple

USE_LINES = "if the table is only a part of the file, give its lines with --lines FIRST:LAST"
USE_SHEET = "use --sheet"


class BeyondTheTable(ValueError):
    """Lines that are no part of the table may be the cause, so the message names --lines."""

    def __init__(self, problem: str) -> None:
        super().__init__(f"{problem}; {USE_LINES}")


class Scope(NamedTuple):
    """What is known of a table before its file is read. Lines count from 1, and hold both ends."""

    first: int = 1
    last: int | None = None
    # New rows have no response to tell them from words around the table, so the data's file helps.
    code_page: str | None = None
    is_a_row: Callable[[list[Any]], bool] = lambda _cells: False  # takes the wanted cells

    @property
    def is_whole(self) -> bool:
        return self.first == 1 and self.last is None

    def holds(self, line: int) -> bool:
        return self.first <= line and (self.last is None or line <= self.last)

    def check_against(self, length: int) -> list[str]:
        """Refuse lines that start past the file's end, and return a note if they end past it."""
        if self.first > max(length, 1):
            raise ValueError(f"--lines starts at {self.first}, and the file ends at line {length}")
        if self.last is not None and self.last > length:
            return [f"--lines runs to {self.last}, and the file ends at line {length}"]
        return []


WHOLE_FILE = Scope()

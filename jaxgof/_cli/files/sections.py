"""The one table that was asked for, in a file with several sections or with a legend."""

import re
from collections.abc import Callable
from typing import NamedTuple

from .collector import TOP_ROWS
from .headers import is_comment, is_number, name_key
from .levels import NON_DETECT, is_missing
from .scope import BeyondTheTable

_MOST_SCANNED = 2**22  # characters: instruments write small files, and each line costs a look
_BETWEEN_TABLES = 8  # lines of titles and settings
_DATUM = re.compile(r'\s*"?[-+<>.,\u2212$\u20ac(]*\d')


class Section(NamedTuple):
    text: str  # the other lines are emptied or cut off, so that the table's keep their numbers
    notes: list[str]


def section_of(text: str, wanted: list[str], delimiters: tuple[str, ...], first: int) -> Section:
    """Cut out the table that has these columns. The text starts at line `first` of its file."""
    if len(text) > _MOST_SCANNED or all(map(str.isdecimal, wanted)):
        return Section(text, [])
    lines, keys = text.split("\n"), list(map(name_key, wanted))
    heads = (
        (number, mark)
        for number, line in enumerate(lines)
        if keys[-1].split(" ")[0] in line.casefold()
        for mark in delimiters
        if set(keys) <= set(map(name_key, cells := _cells(line, mark))) and len(cells) > 1
    )
    if (head := next(heads, None)) is None:
        return Section(text, [])
    (start, mark), notes = head, []
    header = list(map(name_key, _cells(lines[start], mark)))
    if (end := _end(lines, start, mark, header, keys, first)) is not None:
        notes.append(f"skipped all from line {end[0] + first} on: {end[1]}")
        lines = lines[: end[0]]
    if sum(bool(line.strip()) and not is_comment([line]) for line in lines[:start]) > TOP_ROWS // 2:
        notes.insert(0, f"skipped all before line {start + first}: above the table")
        lines[:start] = [""] * start
    return Section("\n".join(lines), notes) if notes else Section(text, [])


def _cells(line: str, mark: str) -> list[str]:
    return [cell.strip().strip('"') for cell in line.split(None if mark == " " else mark)]


def _end(
    lines: list[str], start: int, mark: str, header: list[str], keys: list[str], first: int
) -> tuple[int, str] | None:
    """The first line that is no longer the table's, and what stands there."""
    place, rows = header.index(keys[-1]), 0

    def is_a_row(line: str) -> bool:
        cells = _cells(line, mark)
        if len(cells) <= place or len(cells) < len(header) - 1:
            return False
        cell = cells[place]
        return bool(_DATUM.match(cell) or NON_DETECT.fullmatch(cell)) or (
            is_missing(cell) and any(cells)
        )

    for number in range(start + 1, len(lines)):
        if is_a_row(lines[number]) and not _is_a_title(lines[number], mark):
            rows += 1
        elif rows and (
            other := _next_header(
                lines[number : number + _BETWEEN_TABLES + 4], mark, header, is_a_row
            )
        ):
            if set(keys) <= set(other):
                raise BeyondTheTable(
                    f"line {number + first} starts a second table with these columns"
                )
            return number, "another table"
        elif rows and not lines[number].strip(f" {mark}"):
            rest = [line for line in lines[number : number + TOP_ROWS] if line.strip(f" {mark}")]
            is_the_foot = number + TOP_ROWS >= len(lines) and rest and not any(map(is_a_row, rest))
            # A line without a digit is a footnote that the reader knows already.
            has_codes = any(re.search(r"\d", line) and mark in line for line in rest)
            are_words = all(
                re.search(r"[^\W\d]{2}", line) and not is_comment([line]) for line in rest
            )
            if is_the_foot and has_codes and are_words:
                return number, "a legend, below an empty line"
    return None


def _is_a_title(line: str, mark: str) -> bool:
    """Of a table, as in [Results], or as Gamry's instruments write one."""
    return bool(re.fullmatch(r"\[[^\]]+\]", line.strip(f" {mark}"))) or _cells(line, mark)[1:2] == [
        "TABLE"
    ]


def _next_header(
    lines: list[str], mark: str, header: list[str], is_a_row: Callable[[str], bool]
) -> list[str] | None:
    """Another table's, if these lines start with a break and lead to it."""
    rows = [_cells(line, mark) for line in lines]
    has_title = False
    for number, cells in enumerate(rows[:_BETWEEN_TABLES]):
        names = [cell for cell in cells if cell]
        if len(names) > 1 and not any(
            _DATUM.match(c) or is_missing(c) or NON_DETECT.fullmatch(c) for c in names
        ):
            below = [row for row in rows[number + 1 : number + 4] if len(row) == len(cells)]
            is_another = list(map(name_key, cells)) != header and (
                has_title or (number and len(cells) != len(header))
            )
            if is_another and sum(any(map(is_number, row)) for row in below) > 1:
                return list(map(name_key, cells))
        elif is_a_row(lines[number]) and not _is_a_title(lines[number], mark):
            return None
        has_title |= len(names) == 1 or _is_a_title(lines[number], mark)
    return None

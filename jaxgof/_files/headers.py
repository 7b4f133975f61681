"""Which row of a table is its header, and which of its cells a name means."""

import re
import unicodedata
from typing import Any

Row = tuple[int, list[Any]]  # its line number and its cells


def name_key(name: Any) -> str:
    """A name without its case, its stray spaces, or a comment mark before it."""
    text = unicodedata.normalize("NFKC", str(name)).replace("\u200b", "").replace("\ufeff", "")
    return " ".join(text.casefold().split()).removeprefix("# ")


def filled_width(cells: list[Any]) -> int:
    return next((j for j in range(len(cells), 0, -1) if str(cells[j - 1]).strip()), 0)


def _has_number(cells: list[Any]) -> bool:
    return any(re.fullmatch(r"[-+]?[.,]?\d[-+\d.,eE]*", str(cell).strip()) for cell in cells)


def find_header(rows: list[Row], wanted: list[str]) -> int | None:
    """The row that holds every name. A title may too, so of several in a row, the last."""
    keys = set(map(name_key, wanted))
    found = None
    for index, (_, cells) in enumerate(rows):
        if keys <= set(map(name_key, cells)) and not all(_has_number([cell]) for cell in cells):
            found = index
        elif found is not None and _has_number(cells):
            break
    return found


def by_position(rows: list[Row], wanted: list[str]) -> bool:
    """Whether the table has no header, and the columns are asked for by number."""
    if not rows or not _has_number(rows[0][1]):
        return False
    return all(name.isdecimal() and 1 <= int(name) <= len(rows[0][1]) for name in wanted)


def no_such_column(rows: list[Row], wanted: list[str]) -> str:
    if not rows:
        return "the file is empty"
    widths = [filled_width(cells) for _, cells in rows]
    usual = max(widths, key=widths.count)
    header = next(cells for _, cells in rows if filled_width(cells) >= usual)
    if all(_has_number([cell]) for cell in header):
        return f"the table has no header row: name its columns by number, from 1 to {len(header)}"
    missing = [name for name in wanted if name_key(name) not in map(name_key, header)]
    names = [" ".join(str(cell).split())[:40] for cell in header if str(cell).strip()]
    listing = ", ".join(map(repr, names[:60])) + ", ..." * (len(names) > 60)
    return f"there is no column {' or '.join(map(repr, missing))}; the columns are {listing}"


def position_of(header: list[Any], name: str) -> int:
    exact = [j for j, cell in enumerate(header) if str(cell).strip() == name.strip()]
    found = exact or [j for j, cell in enumerate(header) if name_key(cell) == name_key(name)]
    if len(found) > 1:
        places = " and ".join(str(j + 1) for j in found)
        raise ValueError(f"columns {places} are both called {name!r}: rename one")
    return found[0]

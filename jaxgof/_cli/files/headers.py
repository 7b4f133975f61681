"""Which row of a table is its header, and which of its cells a name means."""

import re
import unicodedata
from itertools import pairwise
from typing import Any

from .levels import NON_DETECT, is_missing
from .scope import USE_LINES

Row = tuple[int, list[Any]]  # its line number and its cells
_MOST_UNIT_ROWS = 4
_DATUM = re.compile(r"[-+<>.,\u2212]*\d")  # the start of a number or a date
_FORMAT = re.compile(r"\d{1,3}[sdn]")  # a width and a type, as the US Geological Survey writes them
_NUMERIC = re.compile(r"[-+\u2212]?[.,]?\d[-+\d.,eEdD]*")
# A spreadsheet's error values start like comments, but are cells.
_COMMENT = re.compile(r"\s*(#(?!N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)|%|//|!)")


def name_key(name: Any) -> str:
    """A name without its case, its stray spaces, or a comment mark before it."""
    text = unicodedata.normalize("NFKC", str(name)).replace("\u200b", "").replace("\ufeff", "")
    return plain_name(text.casefold())


def plain_name(name: Any) -> str:
    text = " ".join(str(name).split())
    return text.lstrip("# ") or text


def filled_width(cells: list[Any]) -> int:
    return next((j for j in range(len(cells), 0, -1) if str(cells[j - 1]).strip()), 0)


def is_number(cell: Any) -> bool:
    return bool(_NUMERIC.fullmatch(str(cell).strip()))


def is_comment(cells: list[Any]) -> bool:
    return bool(_COMMENT.match(str(cells[0])))


def is_datum(cell: Any) -> bool:
    """Return whether a cell starts as a number or a date does, or stands for a non-detect."""
    return bool(_DATUM.match(str(cell).strip()) or NON_DETECT.fullmatch(str(cell)))


def is_format_row(cells: list[Any]) -> bool:
    filled = [str(cell).strip() for cell in cells if not is_missing(cell)]
    return len(filled) > 1 and all(map(_FORMAT.fullmatch, filled))


def names_columns(cells: list[Any], width: int) -> bool:
    """Return whether a row holds words alone, one for each column but perhaps the first."""
    return (
        filled_width(cells) == width
        and not any(map(is_datum, cells))
        and all(str(cell).strip() for cell in cells[1:width])
    )


def are_positions(rows: list[Row], wanted: list[str]) -> bool:
    width = max((len(cells) for _, cells in rows if not is_comment(cells)), default=0)
    return all(name.isdecimal() and 1 <= int(name) <= width for name in wanted)


def is_heading(cells: list[Any], below: list[Row]) -> bool:
    """Whether a row with numbers in it is unlike those below: text over numbers, or a count."""
    columns = list(zip(*(row for _, row in below[:10] if len(row) == len(cells)), strict=True))
    pairs = list(zip(cells, columns, strict=False))
    if any(
        re.search(r"[^\W\d]", str(cell))
        and not is_number(cell)
        and not is_missing(cell)
        and all(map(is_number, column))
        for cell, column in pairs
    ):
        return True
    numbers = [(str(cell).strip(), column) for cell, column in pairs if is_number(cell)]
    if len(numbers) < 2 or not all(cell.isdecimal() for cell, _ in numbers):
        return False
    counting = all(int(b) - int(a) == 1 for (a, _), (b, _) in pairwise(numbers))
    unlike = not any(str(cell).strip().isdecimal() for _, column in numbers for cell in column[:3])
    return counting and unlike and (len(numbers) < len(cells) or int(numbers[0][0]) > 1000)


def find_header(rows: list[Row], wanted: list[str]) -> int | None:
    """The row that holds every name. A title may too, so of several in a row, the last."""
    keys, positional = set(map(name_key, wanted)), are_positions(rows, wanted)
    found = None
    for index, (_, cells) in enumerate(rows):
        numbers = any(map(is_number, cells)) and not is_comment(cells)
        marked_row = (
            found is not None and len(cells) == len(rows[found][1]) and any(map(is_number, cells))
        )
        if marked_row or (found is not None and numbers):
            break
        # Names that could be positions may stand in a row of data by chance.
        if positional and numbers:
            is_under_header = index > 0 and names_columns(rows[index - 1][1], len(cells))
            if (is_under_header and is_number(cells[0])) or not is_heading(
                cells, rows[index + 1 :]
            ):
                break
        if keys <= set(map(name_key, cells)) and not (positional and is_comment(cells)):
            found = index
    return found


def no_such_column(rows: list[Row], wanted: list[str]) -> str:
    if not rows:
        return "the file is empty"
    widths = [filled_width(cells) for _, cells in rows]
    usual = max(widths, key=widths.count)
    header = next(cells for _, cells in rows if filled_width(cells) >= usual)
    if all(map(is_number, header)):
        return f"the table has no header row: name its columns by number, from 1 to {len(header)}"
    keys = set(map(name_key, header))
    missing = [name for name in wanted if name_key(name) not in keys] or wanted
    names = [" ".join(str(cell).split())[:40] for cell in header if str(cell).strip()]
    listing = ", ".join(map(repr, names[:60])) + (", ..." if len(names) > 60 else "")
    problem = f"there is no column {' or '.join(map(repr, missing))}; the columns are {listing}"
    has_sections = len(set(widths) - {1}) > 1
    return f"{problem}; {USE_LINES}" if has_sections else problem


def position_of(header: list[Any], name: str) -> int:
    exact = [j for j, cell in enumerate(header) if str(cell).strip() == name.strip()]
    found = exact or [j for j, cell in enumerate(header) if name_key(cell) == name_key(name)]
    if len(found) > 1:
        places = " and ".join(str(j + 1) for j in found)
        raise ValueError(f"columns {places} are both called {name!r}: rename one")
    return found[0]


def units_rows(below: list[Row], header: list[Any], response: int) -> list[int]:
    """The first few lines under the header, if they hold words where the next rows hold numbers."""
    count = 0
    while header and count < min(_MOST_UNIT_ROWS, len(below) - 2):
        cells, later = below[count][1], [cells for _, cells in below[count + 1 :]]
        filled = [str(cell).strip() for cell in cells if not is_missing(cell)]
        marks = "".join(str(cell).strip() for cell in cells)
        if marks and not marks.strip("-\u2013\u2014") and len(header) > 1:  # no units, or a rule
            count += 1
            continue
        formats = is_format_row(cells) and cells not in later
        if (
            not filled
            or any(map(NON_DETECT.fullmatch, filled))
            or (not formats and any(map(_DATUM.match, filled)))
        ):
            break
        if any(cells[0] == row[0] != "" for row in later if not is_comment(row)):
            break
        if len(cells) > response and is_missing(cells[response]) and len(filled) == 1 and not count:
            break
        count += 1
    first = [cells for _, cells in below[count:] if not is_comment(cells)][:2]
    over_numbers = all(
        len(row) > response and _DATUM.match(str(row[response]).strip()) for row in first
    )
    return [line for line, _ in below[:count]] if over_numbers else []


def aligned(header: Row, below: list[Row], delimiter: str | None) -> list[Any]:
    """The header, shifted to stand over its columns.

    A comment mark or a label may have become a cell, and R writes no name over its row names.
    """
    line, names = header
    rows = [cells for _, cells in below if not is_comment(cells)]
    widths = set(map(len, rows))
    firsts = [cells[0] for cells in rows]
    if delimiter == " " and names[0] in ("#", "##", "%", "//"):
        counted = all(first.isdecimal() for first in firsts) and len(set(firsts)) == len(firsts)
        if {"of", "the", "per", "in"} & set(names) or (widths == {len(names)} and not counted):
            raise ValueError(
                f"line {line}: the header's words do not pair with the columns, as when it runs "
                "over two lines: give the columns by number"
            )
        return names if widths == {len(names)} else names[1:]
    if delimiter == " " and names[0].endswith(":") and len(names) - 1 in widths:
        return names[1:]
    if delimiter is None or widths != {len(names) + 1} or len(set(firsts)) < max(len(firsts), 2):
        return names
    if any(cells[-1].strip() for cells in rows):
        # Between commas, a first number and a cell too many may be a decimal comma.
        whole = all(first.isdecimal() for first in firsts) and (
            delimiter != "," or any("." in c for c in rows[0])
        )
        return ["", *names] if whole or not any(map(is_number, firsts)) else names
    if delimiter == "\t" and firsts == [str(j + 1) for j in range(len(firsts))]:
        raise ValueError(
            f"line {line}: the header has one cell fewer than the rows, which may start with row "
            "names or end with a tab: add a name or a tab to the header"
        )
    return names

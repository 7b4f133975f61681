"""Finding named columns in a file as people save it. Cells stay as they are written."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

from .headers import (
    Row,
    by_position,
    filled_width,
    find_header,
    name_key,
    no_such_column,
    position_of,
)
from .sources import decodings, open_workbook, read_bytes

_TOP_ROWS = 100
_WHITESPACE = " "
_DELIMITERS = ("\t", ";", ",", "|", _WHITESPACE)
_NOT_A_TABLE = "the file is not a text table or an xlsx workbook: save it as CSV or xlsx"
_SUMMARY = re.compile(r"(grand |sub)?totals?|sum(me)?|mean|average|gesamt", re.IGNORECASE)


class Table(NamedTuple):
    names: list[str]
    columns: list[list[Any]]
    lines: list[int]
    delimiter: str | None  # None in a workbook
    sample: list[Any]  # cells of the first rows, from every column


def read_table(source: str, wanted: list[str], encoding: str | None, sheet: str | None) -> Table:
    content = read_bytes(source)
    if content.startswith(b"PK\x03\x04"):
        return _read_workbook(content, wanted, sheet)
    if content.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1", b"%PDF", b"\x89")):
        raise ValueError(_NOT_A_TABLE)
    if sheet is not None:
        raise ValueError("--sheet applies to xlsx workbooks, and this is a text file")
    failures = []
    for text in decodings(content, encoding):
        try:
            return _read_text(text, wanted)
        except LookupError as failure:
            failures.append(failure)
    raise ValueError(failures[0].args[0])


def _split(text: str, delimiter: str) -> Iterator[Row]:
    lines: Iterable[str] = io.StringIO(text, newline=None)
    if delimiter == _WHITESPACE:
        lines = (line.replace("\t", " ").strip().removeprefix("# ") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield reader.line_num, cells
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num}: {error}; is a quote left open?") from error


def _read_text(text: str, wanted: list[str]) -> Table:
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise ValueError(_NOT_A_TABLE)
    head = text[: 2**17 - 1]  # within the csv module's limit for one field
    tops = {mark: list(islice(_split(head, mark), _TOP_ROWS)) for mark in _DELIMITERS}
    headers = {mark: find_header(top, wanted) for mark, top in tops.items()}

    def merit(mark: str) -> tuple[bool, bool, int]:
        rows, start = tops[mark], headers[mark] or 0
        width = len(rows[start][1])
        fits = all(filled_width(cells) <= width for _, cells in rows[start:])
        return fits, mark != _WHITESPACE and width > 1, width

    if candidates := [mark for mark in _DELIMITERS if headers[mark] is not None]:
        best = max(candidates, key=merit)
        return _collect(_split(text, best), headers[best], wanted, best)
    best = max(_DELIMITERS, key=lambda mark: _regularity(tops[mark], mark))
    if by_position(tops[best], wanted):
        return _collect(_split(text, best), None, wanted, best)
    raise LookupError(no_such_column(tops[best], wanted))


def _read_workbook(content: bytes, wanted: list[str], sheet: str | None) -> Table:
    book = open_workbook(content)

    def rows(name: str) -> Iterator[Row]:
        book[name].reset_dimensions()  # some writers record them wrongly
        for line, values in enumerate(book[name].iter_rows(values_only=True), 1):
            cells = ["" if value is None else value for value in values]
            if filled_width(cells):
                yield line, cells

    names = [page.title for page in book.worksheets]
    chosen = [name for name in names if sheet is None or name_key(name) == name_key(sheet)]
    if not chosen:
        raise ValueError(f"there is no sheet {sheet!r}; the sheets are {', '.join(names)}")
    tops = {name: list(islice(rows(name), _TOP_ROWS)) for name in chosen}
    matches = [name for name in chosen if find_header(tops[name], wanted) is not None]
    if len(matches) > 1:
        raise ValueError(f"the sheets {', '.join(matches)} all have these columns: use --sheet")
    name = matches[0] if matches else max(chosen, key=lambda name: len(tops[name]))
    if not matches and not by_position(tops[name], wanted):
        raise ValueError(no_such_column(tops[name], wanted))
    return _collect(rows(name), find_header(tops[name], wanted), wanted, None)


def _regularity(rows: list[Row], delimiter: str) -> tuple[int, bool]:
    widths = [len(cells) for _, cells in rows]
    steady = max((widths.count(width) for width in set(widths) if width > 1), default=0)
    return steady, delimiter != _WHITESPACE


def _collect(
    rows: Iterator[Row], header_index: int | None, wanted: list[str], delimiter: str | None
) -> Table:
    header: list[Any] = []
    if header_index is None:
        positions, names = [int(name) - 1 for name in wanted], [f"column {n}" for n in wanted]
    else:
        header = next(islice(rows, header_index, None))[1]
        positions = [position_of(header, name) for name in wanted]
        names = [" ".join(str(header[j]).split()).removeprefix("# ") for j in positions]
    if len(set(positions)) < len(positions):
        raise ValueError("the same column is given twice")

    table = Table(names, [[] for _ in wanted], [], delimiter, [])
    width = len(header)
    for line, cells in rows:
        first = str(cells[0])
        if cells == header or (first[:2] in ("# ", "##") and filled_width(cells) != width):
            continue  # a header repeated by joining files, or a comment
        width = width or len(cells)
        if len(cells) != width and delimiter is not None:
            _check_width(line, cells, width, delimiter)
        cells += [""] * (max(positions) + 1 - len(cells))
        for column, position in zip(table.columns, positions, strict=True):
            column.append(cells[position])
        table.lines.append(line)
        if len(table.lines) <= _TOP_ROWS:
            table.sample.extend(cells)
    if not table.lines:
        raise ValueError("the table has a header but no rows")
    if any(_SUMMARY.fullmatch(str(cell).strip(" :")) for cell in cells) and not any(
        _SUMMARY.fullmatch(str(cell).strip(" :")) for cell in table.sample[: -len(cells)]
    ):
        raise ValueError(f"line {line} looks like a total, not an observation: remove it")
    return table


def _check_width(line: int, cells: list[str], width: int, delimiter: str) -> None:
    """A short row just lacks its last cells, unless only spaces say which cell is which."""
    if filled_width(cells) > width or (delimiter == _WHITESPACE and len(cells) < width):
        hint = "; is a decimal or thousands comma unquoted?" * (delimiter == ",")
        raise ValueError(f"line {line} has {len(cells)} cells where the header has {width}{hint}")

"""Finding named columns in a file as people save it. Cells stay as they are written."""

import codecs
import csv
import io
import re
import sys
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from importlib.resources import files
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

MAX_BYTES = 200 * 2**20
MAX_SHEET_BYTES = 500 * 2**20
_TOP_ROWS = 100
_WHITESPACE = " "
_DELIMITERS = ("\t", ";", ",", "|", _WHITESPACE)
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Digits are the same in all of these, so the one that spells the columns' names is right enough.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("mac_roman", "cp850", "cp437", "cp866", "koi8_r", "cp932", "gb18030", "cp950", "cp949"),
)
_SUMMARY = re.compile(r"(grand |sub)?totals?|sum(me)?|mean|average|gesamt", re.IGNORECASE)

Row = tuple[int, list[Any]]  # its line number and its cells


class Table(NamedTuple):
    names: list[str]
    columns: list[list[Any]]
    lines: list[int]
    delimiter: str | None  # None in a workbook
    sample: list[Any]  # cells of the first rows, from every column


def read_table(source: str, wanted: list[str], encoding: str | None, sheet: str | None) -> Table:
    content = _read_bytes(source)
    if content.startswith(b"PK\x03\x04"):
        return _read_workbook(content, wanted, sheet)
    if content.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1", b"%PDF", b"\x89")):
        raise ValueError("the file is not a text table or an xlsx workbook: save it as CSV or xlsx")
    if sheet is not None:
        raise ValueError("--sheet applies to xlsx workbooks, and this is a text file")
    failures = []
    for text in _decodings(content, encoding):
        try:
            return _read_text(text, wanted)
        except LookupError as failure:
            failures.append(failure)
    raise ValueError(failures[0].args[0])


def _read_bytes(source: str) -> bytes:
    too_large = f"the file is larger than the limit of {MAX_BYTES >> 20} MB"
    if source == "example:engel":
        return (files("jaxgof") / "data" / "engel.csv").read_bytes()
    if source == "-":
        content = sys.stdin.buffer.read(MAX_BYTES + 1)
    elif Path(source).stat().st_size > MAX_BYTES:
        raise ValueError(too_large)
    else:
        with open(source, "rb") as stream:
            content = stream.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise ValueError(too_large)
    if not content.strip():
        raise ValueError("the file is empty")
    return content


def _decodings(content: bytes, encoding: str | None) -> Iterator[str]:
    marks = (name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark))
    encoding = encoding or next(marks, None)
    if encoding is None and content[:200].count(0) > len(content[:200]) / 4:
        encoding = (
            "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
        )
    if encoding is not None:
        try:
            yield content.decode(encoding)
        except (LookupError, UnicodeDecodeError) as error:
            raise ValueError(f"cannot read the file as {encoding}: {error}") from error
        return
    for name in ("utf-8", *_CODE_PAGES):
        try:
            text = content.decode(name)
        except UnicodeDecodeError:
            continue
        yield text
        if name == "utf-8":
            return
    yield content.decode("utf-8", "replace")  # a stray byte matters only in a cell that is used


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
        raise ValueError("the file is not a text table or an xlsx workbook: save it as CSV or xlsx")
    head = text[: 2**17 - 1]  # within the csv module's limit for one field
    tops = {mark: list(islice(_split(head, mark), _TOP_ROWS)) for mark in _DELIMITERS}
    headers = {mark: _find_header(top, wanted) for mark, top in tops.items()}

    def merit(mark: str) -> tuple[bool, bool, int]:
        rows, start = tops[mark], headers[mark] or 0
        width = len(rows[start][1])
        fits = all(_width(cells) <= width for _, cells in rows[start:])
        return fits, mark != _WHITESPACE and width > 1, width

    if candidates := [mark for mark in _DELIMITERS if headers[mark] is not None]:
        best = max(candidates, key=merit)
        return _collect(_split(text, best), headers[best], wanted, best)
    best = max(_DELIMITERS, key=lambda mark: _regularity(tops[mark], mark))
    if _by_position(tops[best], wanted):
        return _collect(_split(text, best), None, wanted, best)
    raise LookupError(_no_such_column(tops[best], wanted))


def _read_workbook(content: bytes, wanted: list[str], sheet: str | None) -> Table:
    import openpyxl  # slow to import

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked <= MAX_SHEET_BYTES:
            with warnings.catch_warnings(action="ignore"):  # about styles and extensions
                book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except Exception as error:
        raise ValueError(f"the file is not a readable xlsx workbook: {error}") from error
    if unpacked > MAX_SHEET_BYTES:
        raise ValueError(
            f"the workbook unpacks to more than the limit of {MAX_SHEET_BYTES >> 20} MB"
        )

    def rows(name: str) -> Iterator[Row]:
        book[name].reset_dimensions()  # some writers record them wrongly
        for line, values in enumerate(book[name].iter_rows(values_only=True), 1):
            cells = ["" if value is None else value for value in values]
            if _width(cells):
                yield line, cells

    names = [page.title for page in book.worksheets]
    chosen = [name for name in names if sheet is None or _key(name) == _key(sheet)]
    if not chosen:
        raise ValueError(f"there is no sheet {sheet!r}; the sheets are {', '.join(names)}")
    tops = {name: list(islice(rows(name), _TOP_ROWS)) for name in chosen}
    matches = [name for name in chosen if _find_header(tops[name], wanted) is not None]
    if len(matches) > 1:
        raise ValueError(f"the sheets {', '.join(matches)} all have these columns: use --sheet")
    name = matches[0] if matches else max(chosen, key=lambda name: len(tops[name]))
    if not matches and not _by_position(tops[name], wanted):
        raise ValueError(_no_such_column(tops[name], wanted))
    return _collect(rows(name), _find_header(tops[name], wanted), wanted, None)


def _key(name: Any) -> str:
    """A name without its case, its stray spaces, or a comment mark before it."""
    text = unicodedata.normalize("NFKC", str(name)).replace("\u200b", "").replace("\ufeff", "")
    return " ".join(text.casefold().split()).removeprefix("# ")


def _width(cells: list[Any]) -> int:
    return next((j for j in range(len(cells), 0, -1) if str(cells[j - 1]).strip()), 0)


def _has_number(cells: list[Any]) -> bool:
    return any(re.fullmatch(r"[-+]?[.,]?\d[-+\d.,eE]*", str(cell).strip()) for cell in cells)


def _find_header(rows: list[Row], wanted: list[str]) -> int | None:
    """The row that holds every name. A title may too, so of several in a row, the last."""
    keys = set(map(_key, wanted))
    found = None
    for index, (_, cells) in enumerate(rows):
        if keys <= set(map(_key, cells)) and not all(_has_number([cell]) for cell in cells):
            found = index
        elif found is not None and _has_number(cells):
            break
    return found


def _regularity(rows: list[Row], delimiter: str) -> tuple[int, bool]:
    widths = [len(cells) for _, cells in rows]
    steady = max((widths.count(width) for width in set(widths) if width > 1), default=0)
    return steady, delimiter != _WHITESPACE


def _by_position(rows: list[Row], wanted: list[str]) -> bool:
    """Whether the table has no header, and the columns are asked for by number."""
    if not rows or not _has_number(rows[0][1]):
        return False
    return all(name.isdecimal() and 1 <= int(name) <= len(rows[0][1]) for name in wanted)


def _no_such_column(rows: list[Row], wanted: list[str]) -> str:
    if not rows:
        return "the file is empty"
    widths = [_width(cells) for _, cells in rows]
    usual = max(widths, key=widths.count)
    header = next(cells for _, cells in rows if _width(cells) >= usual)
    if all(_has_number([cell]) for cell in header):
        return f"the table has no header row: name its columns by number, from 1 to {len(header)}"
    missing = [name for name in wanted if _key(name) not in map(_key, header)]
    names = [" ".join(str(cell).split())[:40] for cell in header if str(cell).strip()]
    listing = ", ".join(map(repr, names[:60])) + ", ..." * (len(names) > 60)
    return f"there is no column {' or '.join(map(repr, missing))}; the columns are {listing}"


def _position(header: list[Any], name: str) -> int:
    exact = [j for j, cell in enumerate(header) if str(cell).strip() == name.strip()]
    found = exact or [j for j, cell in enumerate(header) if _key(cell) == _key(name)]
    if len(found) > 1:
        places = " and ".join(str(j + 1) for j in found)
        raise ValueError(f"columns {places} are both called {name!r}: rename one")
    return found[0]


def _collect(
    rows: Iterator[Row], header_index: int | None, wanted: list[str], delimiter: str | None
) -> Table:
    header: list[Any] = []
    if header_index is None:
        positions, names = [int(name) - 1 for name in wanted], [f"column {n}" for n in wanted]
    else:
        header = next(islice(rows, header_index, None))[1]
        positions = [_position(header, name) for name in wanted]
        names = [" ".join(str(header[j]).split()).removeprefix("# ") for j in positions]
    if len(set(positions)) < len(positions):
        raise ValueError("the same column is given twice")

    table = Table(names, [[] for _ in wanted], [], delimiter, [])
    width = len(header)
    for line, cells in rows:
        first = str(cells[0])
        if cells == header or (first[:2] in ("# ", "##") and _width(cells) != width):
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
    if _width(cells) > width or (delimiter == _WHITESPACE and len(cells) < width):
        hint = "; is a decimal or thousands comma unquoted?" * (delimiter == ",")
        raise ValueError(f"line {line} has {len(cells)} cells where the header has {width}{hint}")

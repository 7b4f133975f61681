"""Tables in xlsx, xls and ods workbooks."""

import io
import zipfile
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

from .collector import TOP_ROWS, Collector, Table
from .headers import Row, filled_width, find_header, name_key

MAX_SHEET_BYTES = 500 * 2**20


def read_workbook(content: bytes, wanted: list[str], sheet: str | None) -> Table:
    book = _open(content)
    names = [page.name for page in book.sheets_metadata if "WorkSheet" in str(page.typ)]
    chosen = [name for name in names if sheet is None or name_key(name) == name_key(sheet)]
    if not chosen:
        raise ValueError(f"there is no sheet {sheet!r}; the sheets are {', '.join(names)}")
    pages = {name: _readable(book.get_sheet_by_name, name) for name in chosen}

    def rows(name: str, most: int | None = None) -> Iterator[Row]:
        for line, values in enumerate(pages[name].to_python(skip_empty_area=False, nrows=most), 1):
            # A workbook stores every number as a float, the year in a header too.
            cells = [int(v) if type(v) is float and v.is_integer() else v for v in values]
            if filled_width(cells):
                yield line, cells

    tops = {name: list(islice(rows(name, 10 * TOP_ROWS), TOP_ROWS)) for name in chosen}
    matches = [name for name in chosen if find_header(tops[name], wanted) is not None]
    if len(matches) > 1:
        raise ValueError(f"the sheets {', '.join(matches)} all have these columns: use --sheet")
    name = matches[0] if matches else max(chosen, key=lambda name: len(tops[name]))
    collector = Collector(tops[name], wanted, None)
    for line, cells in rows(name):
        if line > collector.start:
            collector.add(line, cells)
    return collector.table()


def _open(content: bytes) -> Any:
    from python_calamine import CalamineWorkbook

    if content.startswith(b"PK"):
        with _readable(zipfile.ZipFile, io.BytesIO(content)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_SHEET_BYTES:
                limit = MAX_SHEET_BYTES >> 20
                raise ValueError(f"the workbook unpacks to more than the limit of {limit} MB")
    return _readable(CalamineWorkbook.from_filelike, io.BytesIO(content))


def _readable(read: Callable[[Any], Any], source: Any) -> Any:
    try:
        return read(source)
    except Exception as error:
        raise ValueError(
            f"the file is not a readable xlsx, xls or ods workbook: {error}"
        ) from error

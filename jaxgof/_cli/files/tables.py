"""Finding named columns in a file as people save it. Cells stay as they are written."""

from .collector import Table
from .sources import decodings
from .text import NOT_A_TABLE, read_text
from .typed import kind_of, read_typed
from .workbooks import read_workbook


class NoSuchColumn(ValueError):
    """A wanted column is not in the file."""


def read_table(
    content: bytes,
    wanted: list[str],
    encoding: str | None,
    sheet: str | None,
    numbers: bool = False,
) -> Table:
    """`numbers` says that any column of numbers with decimal points may be parsed at once."""
    try:
        return _read(content, wanted, encoding, sheet, numbers)
    except LookupError as failure:
        raise NoSuchColumn(failure.args[0]) from None


def _read(
    content: bytes, wanted: list[str], encoding: str | None, sheet: str | None, numbers: bool
) -> Table:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(content, wanted, sheet)
    if content.startswith((b"%PDF", b"\x89")):
        raise ValueError(NOT_A_TABLE)
    if sheet is not None:
        raise ValueError("--sheet applies to workbooks, and this file is not one")
    if kind := kind_of(content):
        return read_typed(content, wanted, kind)
    failures = []
    for text, guessed in decodings(content, encoding):
        try:
            return read_text(text, wanted, numbers)._replace(guessed=guessed)
        except LookupError as failure:
            failures.append(failure.args[0])
        if content.isascii():
            break
    raise LookupError(failures[0])

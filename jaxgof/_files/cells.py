"""From cells as they are written to numbers and dates. What is ambiguous is refused."""

import re
from datetime import UTC, date, datetime
from typing import Any

import numpy as np

from .tables import Table

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", ".", "-", "--", "?", "\u2013", "\u2014"}
_NUMBER = {
    point: re.compile(
        rf"[-+]?(?=[{point}]?\d)([1-9]\d{{0,2}}([{group}]\d{{2,3}})*[{group}]\d{{3}}|\d*)"
        rf"([{point}]\d*)?([eE][-+]?\d+)?"
    )
    for point, group in ((".", ", '"), (",", ". '"))
}
_PLAIN_SIGNS = str.maketrans("\u2212\u00a0\u202f\u2009\u2019", "-   '") | {
    wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)
}
_UNITS = re.compile("[%$\u20ac\u00a3\u00a5]")
_NUMERIC_DATE = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d{2})(?!\d)")


def parse_column(
    table: Table, index: int, decimal: str | None, date_order: str | None, dates_allowed: bool
) -> np.ndarray:
    """Floats with NaN for missing cells, or datetimes with NaT."""
    name, cells = table.names[index], table.columns[index]
    values = _plain_numbers(cells) if decimal != "," else None
    # 1.234 means 1234 in a file whose other numbers have decimal commas.
    if values is None or not (decimal or any(map(_settles_point, map(str, cells)))):
        present = {
            line: cell
            for line, cell in zip(table.lines, cells, strict=True)
            if str(cell).strip().lower() not in _MISSING
        }
        first = next(iter(present.values()), "")
        if dates_allowed and not _readings(_bare(first)) and _to_date(first, False) is not None:
            moments = _dates(name, present, date_order)
            return np.array([moments.get(line) for line in table.lines], "datetime64[us]")
        numbers = _numbers(name, present, decimal, table)
        values = np.array([numbers.get(line, np.nan) for line in table.lines])
    if np.isinf(values).any():
        raise ValueError(f"line {table.lines[np.argmax(np.isinf(values))]}: {name} is infinite")
    return values


def _plain_numbers(cells: list[Any]) -> np.ndarray | None:
    try:
        return None if "_" in "".join(cells) else np.array(cells, dtype=float)
    except (TypeError, ValueError):
        return None


def _settles_point(text: str) -> bool:
    return _readings(text.strip()) == {"."}


def _bare(cell: Any) -> str:
    """Without currency and percent signs, typographic marks, or accountants' parentheses."""
    text = _UNITS.sub("", str(cell).translate(_PLAIN_SIGNS)).strip().lstrip("'")
    return f"-{text[1:-1].strip()}" if text[:1] + text[-1:] == "()" else text


def _readings(text: str) -> set[str]:
    return {point for point, pattern in _NUMBER.items() if pattern.fullmatch(text)}


def _numbers(
    name: str, cells: dict[int, Any], decimal: str | None, table: Table
) -> dict[int, float]:
    written = {line: cell for line, cell in cells.items() if type(cell) not in (int, float)}
    units = {"".join(_UNITS.findall(str(cell))): line for line, cell in cells.items()}
    if len(units) > 1:
        lines = " and ".join(map(str, list(units.values())[:2]))
        raise ValueError(f"lines {lines}: {name} mixes different currency or percent signs")
    texts = {line: _bare(cell) for line, cell in written.items()}
    points = {decimal} if decimal else {".", ","}
    for line, text in texts.items():
        readings = _readings(text)
        if not readings & points:
            problem = "uses another decimal mark than expected" if readings else "is not a number"
            raise ValueError(f"line {line}: {str(cells[line]).strip()[:40]!r} in {name} {problem}")
        points &= readings

    unclear = next((line for line, text in texts.items() if "." in text or "," in text), None)
    if len(points) > 1 and unclear is not None:
        points = _decimal_mark_of_file(table, texts[unclear])
        if len(points) != 1:
            raise ValueError(
                f"line {unclear}: {texts[unclear]!r} in {name} may have a decimal or a thousands "
                'mark: say which with --decimal "." or --decimal ","'
            )
    point = points.pop()
    plain = str.maketrans({mark: "." if mark == point else None for mark in ".,' "})
    return {
        line: float(texts[line].translate(plain) if line in texts else cell)
        for line, cell in cells.items()
    }


def _decimal_mark_of_file(table: Table, example: str) -> set[str]:
    """What the file's other numbers say; failing that, a point, except between semicolons."""
    readings = [_readings(_bare(cell)) for cell in table.sample if isinstance(cell, str)]
    settled = {point for reading in readings if len(reading) == 1 for point in reading}
    if "." in example and table.delimiter == ",":
        return {"."}
    return settled or ({"."} if "." in example and table.delimiter != ";" else set())


def _dates(name: str, cells: dict[int, Any], order: str | None) -> dict[int, datetime]:
    numeric = {
        line: match
        for line, cell in cells.items()
        if (match := _NUMERIC_DATE.match(str(cell).strip()))
    }
    orders = {order} if order else {"dmy", "mdy"}
    for line, match in numeric.items():
        if int(match[1]) > 12 or (match[2] == "." and not order):
            orders -= {"mdy"}
        if int(match[3]) > 12:
            orders -= {"dmy"}
        if not orders:
            raise ValueError(
                f"line {line}: {match[0]!r} in {name} has day and month the other way round"
            )
    unclear = next(
        (line for line, match in numeric.items() if int(match[1]) != int(match[3])), None
    )
    if len(orders) > 1 and unclear is not None:
        raise ValueError(
            f"line {unclear}: {numeric[unclear][0]!r} in {name} may have the day or the month "
            "first: say which with --dates dmy or --dates mdy"
        )
    moments = {}
    for line, cell in cells.items():
        moment = _to_date(cell, day_first=line in numeric and orders == {"dmy"})
        if moment is None:
            raise ValueError(f"line {line}: {str(cell).strip()[:40]!r} in {name} is not a date")
        moments[line] = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    return moments


def _to_date(cell: Any, day_first: bool) -> datetime | None:
    text = cell.isoformat() if isinstance(cell, date) else str(cell).strip()
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        from dateutil import parser

    # The parser fills what is not written from a default: insist on a year and a month.
    try:
        one, other = (
            parser.parse(text, default=default, dayfirst=day_first)
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 1))
        )
    except (ValueError, OverflowError):
        return None
    return one if one == other else None

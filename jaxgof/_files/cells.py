"""From cells as they are written to numbers, dates or levels. What is ambiguous is refused."""

from datetime import date, time, timedelta
from decimal import Decimal
from itertools import compress
from typing import Any

import numpy as np

from .collector import Table
from .date_layouts import layout_of
from .dates import parse_dates
from .numbers import bare, parse_numbers, readings
from .shapes import Written

_ABSENT = {"", "na", "n/a", "#n/a", "nan", "nat", "null"}
# Among numbers these are missing too. A factor may well have a level called "none".
_MISSING = _ABSENT | {"none", ".", "-", "--", "?", "\u2013", "\u2014"}
_LOOKED_AT = 200


def parse_column(
    table: Table,
    index: int,
    decimal: str | None,
    date_order: str | None,
    dates_allowed: bool,
    text_allowed: bool = False,
) -> np.ndarray:
    """Floats with NaN for missing cells, datetimes with NaT, or else levels as `parse_levels`."""
    name, written = table.names[index], table.columns[index]
    parsed = table.parsed[index] if table.parsed else np.zeros(0)
    if len(parsed):
        rest = table._replace(lines=table.lines[len(parsed) :], parsed=())
        return _finite(table, name, np.append(parsed, parse_column(rest, index, ".", None, False)))
    values = _plain_numbers(written, decimal, table.delimiter is None)
    if values is None:
        values, is_text = np.full(len(written), np.nan), np.ones(len(written), bool)
        if table.delimiter is None:
            is_text = np.array([type(cell) not in (int, float, Decimal) for cell in written])
            values[~is_text] = list(compress(written, ~is_text))
        texts = _as_texts(written, table)
        is_text &= ~_among(texts, _MISSING)
        cells = Written(
            name, texts if is_text.all() else list(compress(texts, is_text)), table.lines[is_text]
        )
        some = Written(
            name, cells.texts[:: len(cells.texts) // _LOOKED_AT + 1], cells.lines
        ).shapes()
        numeric = [bool(readings(bare(shape))) for shape in some]
        dated = sum(
            not number and layout_of(shape) is not None
            for shape, number in zip(some, numeric, strict=True)
        )
        typed = np.count_nonzero(~np.isnan(values))
        if dates_allowed and 2 * dated > len(some) and not typed:
            moments = np.full(len(written), np.datetime64("NaT", "us"))
            moments[is_text] = parse_dates(cells, date_order)
            return moments
        if text_allowed and 2 * sum(numeric) < len(some) and typed < len(cells.texts):
            return parse_levels(table, index)
        values[is_text] = parse_numbers(cells, decimal, table)
    return _finite(table, name, values)


def _finite(table: Table, name: str, values: np.ndarray) -> np.ndarray:
    if np.isinf(values).any():
        raise ValueError(f"line {table.lines[np.argmax(np.isinf(values))]}: {name} is infinite")
    return values


def parse_levels(table: Table, index: int) -> np.ndarray:
    """Text, with None for missing cells."""
    texts = _as_texts(table.columns[index], table)
    return np.where(_among(texts, _ABSENT), np.array(None), np.array(texts, object))


def _plain_numbers(cells: list[Any], decimal: str | None, typed: bool) -> np.ndarray | None:
    if typed:
        return np.array(cells, float) if set(map(type, cells)) <= {int, float} else None
    # 1.234 means 1234 in a file whose other numbers have decimal commas.
    settled = decimal == "." or any(readings(cell.strip()) == {"."} for cell in cells[:_LOOKED_AT])
    try:
        if decimal == "," or "_" in (joined := "".join(cells)) or ("." in joined and not settled):
            return None
        return np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return None


def _as_texts(cells: list[Any], table: Table) -> list[str]:
    return list(map(str.strip, cells if table.delimiter else map(_as_text, cells)))


def _as_text(cell: Any) -> str:
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return cell.isoformat() if isinstance(cell, date | time) else str(cell)


def _among(texts: list[str], words: set[str]) -> np.ndarray:
    found = np.fromiter(map(len, texts), int, len(texts)) <= max(map(len, words))
    found[found] = [text.lower() in words for text in compress(texts, found)]
    return found


def is_a_total(values: np.ndarray) -> bool:
    """Whether the last value is the sum of the others, whatever its label."""
    if values.dtype.kind != "f" or len(values) < 10:
        return False
    total, largest = np.nansum(values[:-1]), np.nanmax(abs(values[:-1]), initial=0)
    return bool(abs(total) > 3 * largest and abs(values[-1] - total) < 1e-3 * abs(total))

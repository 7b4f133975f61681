"""From cells as they are written to numbers, dates or levels. What is ambiguous is refused."""

from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from itertools import compress
from typing import Any

import numpy as np

from jaxgof._wording import listing

from .collector import Table
from .date_formats import is_in_format
from .date_layouts import layout_of
from .dates import parse_dates, parse_formatted
from .disguises import compact_dates, doubt_about_levels, without_unit
from .durations import as_timedelta, is_duration, parse_durations
from .levels import MISSING, as_levels
from .limits import LIMIT
from .notation import Notation
from .numbers import bare, parse_numbers, readings
from .shapes import BadCell, Written, WrongKind

_LOOKED_AT = 200
_FEW_LEVELS = 6  # more numbers than this, beside one word, are measurements


def parse_column(
    table: Table,
    index: int,
    decimal: str | None,
    dates: str | None,
    dates_allowed: bool,
    text_allowed: bool = False,
    of_series: bool = False,
    notation: Notation | None = None,
) -> np.ndarray:
    """Return floats with NaN for missing cells, dates or durations with NaT, or else levels.

    `dates` is their order or their format. The choices that are made go into `notation`.
    """
    notation = notation or Notation()
    pattern, order = (dates, None) if dates and "%" in dates else (None, dates)
    if pattern and dates_allowed:
        moments = _in_format(table, index, pattern, of_series, notation)
        if moments is not None:
            return moments
    values = _parse(table, index, decimal, order, dates_allowed, text_allowed, of_series, notation)
    if dates_allowed and values.dtype.kind == "f":
        return compact_dates(table.names[index], values, order, notation, table.notes)
    return values


def _in_format(
    table: Table, index: int, pattern: str, of_series: bool, notation: Notation
) -> np.ndarray | None:
    """Return the column's dates, or None if it is not written in this format."""
    texts = _as_texts(table.columns[index], table)
    present = ~_among(texts, MISSING)
    cells = Written(table.names[index], [*compress(texts, present)], table.lines[present], notation)
    if not is_in_format(cells.texts[:: len(cells.texts) // _LOOKED_AT + 1], pattern):
        return None
    moments = np.full(len(texts), "NaT", "datetime64[us]")
    moments[present] = parse_formatted(cells, pattern, of_series)
    first = moments[present][0].item()
    table.notes.append(
        f"{cells.name} is read as dates, with {cells.texts[0]!r} as "
        f"{first.time() if notation.is_clock else first}"
    )
    return moments


def _parse(
    table: Table,
    index: int,
    decimal: str | None,
    date_order: str | None,
    dates_allowed: bool,
    text_allowed: bool,
    of_series: bool,
    notation: Notation,
) -> np.ndarray:
    name, written = table.names[index], table.columns[index]
    parsed = table.parsed[index] if table.parsed else np.zeros(0)
    if len(parsed):
        notation.decimal = "."
        rest = table._replace(lines=table.lines[len(parsed) :], parsed=())
        return _finite(table, name, np.append(parsed, parse_column(rest, index, ".", None, False)))
    if text_allowed and name in table.categories:
        return parse_levels(table, index, notation)
    values = _plain_numbers(written, decimal, table.delimiter is None)
    if values is not None:
        if table.delimiter and any("." in cell for cell in written[:_LOOKED_AT]):
            notation.decimal = "."
        return _finite(table, name, values)
    if (
        table.delimiter is None
        and (moments := _typed_times(written, dates_allowed, of_series, notation)) is not None
    ):
        return moments

    values, is_text = np.full(len(written), np.nan), np.ones(len(written), bool)
    if table.delimiter is None:
        is_text = np.array([type(cell) not in (int, float, Decimal) for cell in written])
        values[~is_text] = list(compress(written, ~is_text))
    texts, typed = _as_texts(written, table), np.count_nonzero(~np.isnan(values))
    is_text &= ~_among(texts, MISSING)
    cells = Written(
        name,
        texts if is_text.all() else list(compress(texts, is_text)),
        table.lines[is_text],
        notation,
    )
    if layout_of(cells._replace(texts=cells.texts[:1] or [""]).shapes()[0]) is None:
        cells = cells._replace(texts=without_unit(cells, text_allowed, table.notes))
    some = cells._replace(texts=cells.texts[:: len(cells.texts) // _LOOKED_AT + 1]).shapes()
    numeric = [bool(readings(bare(shape))) for shape in some]
    dated = sum(
        not number and layout_of(shape) is not None
        for shape, number in zip(some, numeric, strict=True)
    )
    lasting = 2 * sum(map(is_duration, some)) > len(some)
    try:
        if (lasting or (dates_allowed and 2 * dated > len(some))) and not typed:
            times = (
                parse_durations(cells)
                if lasting and all(map(is_duration, some))
                else parse_dates(cells, date_order, of_series)
            )
            if lasting and text_allowed and 3 * len(set(cells.texts)) <= len(cells.texts):
                table.notes.append(
                    f"{name} is read as hours and minutes: if {cells.texts[0]!r} is a level, use "
                    "--factor"
                )
            moments = np.full(len(written), "NaT", times.dtype)
            moments[is_text] = times
            return _as_clock_times(moments, dates_allowed, notation)
        if (
            text_allowed
            and 2 * sum(numeric) < len(some)
            and typed < len(cells.texts)
            and not any(map(LIMIT.match, some))
        ):
            return _as_factor(table, index, notation)
        values[is_text] = parse_numbers(cells, decimal, table)
    except WrongKind as error:
        hint = f"; if {name} is a factor, give it with --factor" if text_allowed else ""
        if dates_allowed and 2 * (sum(numeric) + dated) <= len(some):
            hint += f"; if {name} holds dates, give their format with --dates"
        message = f"{error}{hint}; if it marks a missing value, use --missing"
        raise BadCell(message, error.line) from None
    return _finite(table, name, values)


def _as_factor(table: Table, index: int, notation: Notation) -> np.ndarray:
    levels = parse_levels(table, index, notation)
    distinct = [level for level in dict.fromkeys(levels) if level]
    words = [level for level in distinct if not readings(bare(level))]
    if len(words) == 1 and len(distinct) > _FEW_LEVELS:
        raise BadCell(
            f"{table.names[index]} holds numbers and the word {words[0][:40]!r}: if that marks a "
            f"missing value, use --missing {words[0][:40]}; if all are levels, use --factor",
            table.lines[np.argmax(levels == words[0])],
        )
    if numbers := [
        repr(level) for level in dict.fromkeys(levels) if level and readings(bare(level))
    ]:
        table.notes.append(
            f"{table.names[index]} is taken for a factor, though some cells are numbers "
            f"({listing(numbers, 4)}): mend the others, or say so with --factor"
        )
    elif doubt := doubt_about_levels(distinct, len(levels)):
        table.notes.append(
            f"{table.names[index]} is taken for a factor, though its cells look like {doubt}, "
            "or say so with --factor"
        )
    return levels


def _typed_times(
    cells: list[Any], dates_allowed: bool, of_series: bool, notation: Notation
) -> np.ndarray | None:
    present = [not isinstance(cell, str) or cell.strip().lower() not in MISSING for cell in cells]
    values, times = list(compress(cells, present)), np.full(len(cells), "NaT", "timedelta64[us]")
    if values and all(isinstance(cell, time | timedelta) for cell in values):
        times[present] = list(map(as_timedelta, values))
        return _as_clock_times(times, dates_allowed, notation)
    if not (values and dates_allowed and all(isinstance(cell, date) for cell in values)):
        return None
    zoned = [isinstance(each, datetime) and each.tzinfo is not None for each in values]
    if notation.by_own_clock is None:
        notation.by_own_clock = (
            of_series and all(zoned) and len({each.date() for each in values}) == len(values)
        )
    by_days = notation.by_own_clock
    notation.zone = "+" if any(zoned) else None
    notation.is_shifted = not by_days and any(each.utcoffset() for each in compress(values, zoned))
    naive = [
        (each if by_days else each.astimezone(UTC)).replace(tzinfo=None) if has_zone else each
        for each, has_zone in zip(values, zoned, strict=True)
    ]
    times = times + np.datetime64(0, "us")
    times[present] = np.array(naive, "datetime64[us]")
    return times


def _as_clock_times(values: np.ndarray, dates_allowed: bool, notation: Notation) -> np.ndarray:
    """Durations that all fit in a day are times of day, where a date may stand."""
    if values.dtype.kind != "m" or not dates_allowed:
        return values
    days = values / np.timedelta64(1, "D")
    notation.is_clock = not np.any((days < 0) | (days >= 1))
    return values + np.datetime64(0, "us") if notation.is_clock else values


def _finite(table: Table, name: str, values: np.ndarray) -> np.ndarray:
    if np.isinf(values).any():
        raise ValueError(f"line {table.lines[np.argmax(np.isinf(values))]}: {name} is infinite")
    return values


def parse_levels(
    table: Table, index: int, notation: Notation, role: str = "covariate"
) -> np.ndarray:
    """Text, with None for missing cells."""
    name, labels = table.names[index], table.categories.get(table.names[index], {})
    notation.labels = {_as_text(code): str(label).strip() for code, label in labels.items()}
    return as_levels(name, labelled_texts(table, index), table.guessed, table.notes, role, notation)


def labelled_texts(table: Table, index: int) -> list[str]:
    """Return a column's cells as text, with any value labels in place of their codes."""
    cells = table.columns[index]
    if labels := table.categories.get(table.names[index]):
        cells = [labels.get(cell, cell) for cell in cells]
    return _as_texts(cells, table)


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


def blank_codes(table: Table, codes: list[str]) -> list[str]:
    """Empty the cells that hold a code for a missing value, and return the codes that none held."""

    def key(cell: Any) -> str | float:
        text = str(cell).strip().lower()
        try:
            return float(bare(text).replace(",", "."))
        except ValueError:
            return text

    wanted, met = {key(code): code for code in codes}, set()
    for name, cells in zip(table.names, table.columns, strict=True):
        labels = table.categories.get(name, {})
        coded = {
            cell for cell in set(cells) if {key(cell), key(labels.get(cell, cell))} & set(wanted)
        }
        met |= {key(each) for cell in coded for each in (cell, labels.get(cell, cell))}
        cells[:] = ["" if cell in coded else cell for cell in cells]
    return [code for each, code in wanted.items() if each not in met]

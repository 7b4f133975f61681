"""Columns that look like one kind and are another. Each is read as it is meant, with a note."""

import re
from typing import Any

import numpy as np

from .notation import Notation
from .shapes import Written

_YEARS = (1600, 2199)
# For each number of digits, those that are the time of day: as hours, minutes and seconds.
_CLOCK_DIGITS = {8: 0, 10: 2, 12: 4, 14: 6}
_WITH_UNIT = re.compile(r"([-+\u2212]?[.,]?\d[\d.,]*)( ?)((?:[^\W\d]|[\u00b0])[^\d]{0,15}[23]?)")
_WITH_YEAR = re.compile(r"(?=.*[^\W\d]{3}).*(?<!\d)(1[6-9]|2[01])\d\d(?!\d).*")
_ZERO, _HALF_A_DAY, _DAY = (np.timedelta64(hours, "h") for hours in (0, 12, 24))


def compact_dates(
    name: str, values: np.ndarray, order: str | None, notation: Notation, notes: list[str]
) -> np.ndarray:
    """Numbers such as 20221120 or 201501 as dates, if every one of them is; else as they are."""
    present = ~np.isnan(values)
    numbers = values[present]
    if not len(numbers) or numbers.min() < 10**4 or numbers.max() >= 10**14 or np.any(numbers % 1):
        return values
    whole = numbers.astype(np.int64)
    readings = {
        each: _as_dates(whole, each, each == order, may_be_months=not notation.has_short_days)
        for each in ("ymd", "dmy", "mdy")
    }
    possible = [each for each, dates in readings.items() if dates is not None]
    if order is None and possible and "ymd" not in possible:
        options = " or ".join(f"--dates {each}" for each in possible)
        notes.append(f"{name} is read as numbers: if {whole[0]} is a date, use {options}")
    if (dates := readings[order or "ymd"]) is None:
        return values
    if order is None:
        notes.append(f"{name} is read as dates, with {whole[0]} as {dates[0]}, as by --dates ymd")
    notation.has_short_days = whole.max() < 10**6 and _as_months(whole) is None
    moments = np.full(len(values), "NaT", "datetime64[us]")
    moments[present] = dates
    return moments


def _as_months(whole: np.ndarray) -> np.ndarray | None:
    return _calendar(whole // 100, whole % 100, 1)


def _as_dates(whole: np.ndarray, order: str, given: bool, may_be_months: bool) -> np.ndarray | None:
    digits = len(str(whole.max()))
    digits += digits % 2  # a leading zero is lost in a number
    if (
        digits == 6
        and order == "ymd"
        and may_be_months
        and (months := _as_months(whole)) is not None
    ):
        return months
    if digits == 6 and not given:
        return None
    clock, days = (
        whole % 10 ** _CLOCK_DIGITS.get(digits, 0),
        whole // 10 ** _CLOCK_DIGITS.get(digits, 0),
    )
    century = 100 if digits == 6 else 10_000
    if order == "ymd":
        year, month, day = days // 10_000, days // 100 % 100, days % 100
    else:
        year, month, day = days % century, days // century % 100, days // century // 100
        month, day = (month, day) if order == "dmy" else (day, month)
    if digits == 6:
        year = year + np.where(year < 50, 2000, 1900)
    dates = _calendar(year, month, day)
    if dates is None or digits <= 8:
        return dates
    clock = clock * 10 ** (6 - _CLOCK_DIGITS[digits])
    hour, minute, second = clock // 10_000, clock // 100 % 100, clock % 100
    if np.any((hour > 24) | (minute > 59) | (second > 60)):
        return None
    return dates + (3600 * hour + 60 * minute + second).astype("timedelta64[s]")


def _calendar(year: np.ndarray, month: np.ndarray, day: Any) -> np.ndarray | None:
    if np.any((year < _YEARS[0]) | (year > _YEARS[1]) | (month < 1) | (month > 12)):
        return None
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.timedelta64(1, "D") * (day - 1)
    return days if np.all(days.astype("datetime64[M]") == months) else None


def past_midnight(name: str, times: np.ndarray, of_series: bool, notes: list[str]) -> np.ndarray:
    """Times of day that run on one way, but for a fall at midnight. A series gets its days."""
    present = ~np.isnat(times)
    clocks = times[present] - np.datetime64(0, "us")
    if len(clocks) < 3 or clocks.min() < _ZERO or clocks.max() >= _DAY:
        return times
    for way in (1, -1):
        steps = way * np.diff(clocks)
        falls = steps < _ZERO
        if falls.any() and np.all(steps % _DAY < _HALF_A_DAY) and 2 * falls.sum() < len(steps):
            if not of_series:
                notes.append(
                    f"{name} passes midnight, and is read as the time of day: if it should run on, "
                    "add the date"
                )
                return times
            notes.append(f"{name} passes midnight, and is taken to run on into the next day")
            times = times.copy()
            times[present] += way * np.r_[0, np.cumsum(falls)] * _DAY
            break
    return times


def without_unit(cells: Written, may_be_factor: bool, notes: list[str]) -> list[str]:
    """Cells such as "5 mg" as bare numbers, if all have one unit; else as they are."""
    name, texts = cells.name, cells.texts
    if not texts or not any(map(_WITH_UNIT.fullmatch, texts[:: len(texts) // 20 + 1])):
        return texts
    matches = {text: _WITH_UNIT.fullmatch(text) for text in set(texts) - {"0"}}
    units = {match and match[3] for match in matches.values()}
    # 1A and 2A are labels.
    spaced = all(match and (match[2] or not match[3].isupper()) for match in matches.values())
    if len(units) != 1 or not spaced:
        return texts
    advice = "; if it is a factor, use --factor" if may_be_factor else ""
    cells.notation.unit = str(units.pop())
    notes.append(f"{name} is read as numbers, in units of {cells.notation.unit!r}{advice}")
    return [match[1] if (match := matches.get(text)) else text for text in texts]


def doubt_about_levels(levels: list[str], rows: int) -> str | None:
    """What the levels of a factor that nobody declared may really be."""
    if 2 * sum(bool((m := _WITH_UNIT.fullmatch(level)) and m[2]) for level in levels) > len(levels):
        return "numbers with several units: write them in one"
    if len(levels) > 3 and all(map(_WITH_YEAR.fullmatch, levels)):
        return "dates: give their format with --dates"
    # No model takes so many levels, so this comes before a refusal.
    if 2 * len(levels) > rows and all(re.search(r"\d", level) for level in levels):
        return "identifiers or dates: give the format of dates with --dates, such as %Y%m%d:%H%M"
    return None

"""Lengths of time, of any sign and size."""

import re
from datetime import time, timedelta
from typing import Any

import numpy as np

from .shapes import Written, WrongKind

# -1:30, 1200:00:00.5, and "-1 days +22:30:00" as pandas and Python write it.
_DURATION = re.compile(
    r"(?:([-+]?\d+) days?,? )?([-+\u2212]?)(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?"
)


def is_duration(text: str) -> bool:
    return bool(_DURATION.fullmatch(text))


def parse_durations(cells: Written) -> np.ndarray:
    matches = list(map(_DURATION.fullmatch, cells.texts))
    seconds = np.zeros(len(matches))
    for row, match in enumerate(matches):
        if match is None:
            raise cells.complaint(row, "is not a duration, as other cells are", WrongKind)
        days, sign, hours, minutes, rest = match.groups()
        clock = 3600 * int(hours) + 60 * int(minutes) + float((rest or "0").replace(",", "."))
        seconds[row] = 86400 * int(days or 0) + clock * (1 if sign in ("", "+") else -1)
    short = np.array([match is not None and match[5] is None for match in matches])
    if not short.all() and np.any(late := short & (abs(seconds) >= 86400)):
        raise cells.complaint(
            np.argmax(late), "may be minutes and seconds: write all cells as hours:minutes:seconds"
        )
    return np.round(seconds * 1e6).astype("timedelta64[us]")


def as_timedelta(cell: Any) -> timedelta:
    if isinstance(cell, time):
        return timedelta(0, cell.second, cell.microsecond, 0, cell.minute, cell.hour)
    return cell

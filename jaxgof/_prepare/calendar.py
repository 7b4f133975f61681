"""Times as places on a regular grid, and the seasons that the calendar suggests."""

from typing import NamedTuple

import numpy as np

from .._inputs.columns import as_dates

# With more places than this for each row, the rows count as irregular: only their order is used.
_SPARSEST = 1.3


class Grid(NamedTuple):
    places: np.ndarray  # rising whole numbers from 0
    seasons: list[float]  # lengths, in places


def grid_of(times: np.ndarray, are_dates: bool) -> Grid:
    """`times` rise, and count in days if they are dates."""
    step, year = float(np.median(np.diff(times))), 365.25
    cycles = [1, 7, year] if are_dates else [1]
    if are_dates and step >= 28:
        times, cycles = as_dates(times).astype("datetime64[M]").astype(float), [12]
        step = max(float(np.median(np.diff(times))), 1)
    elif (
        are_dates
        and step == 1
        and np.is_busday(days := as_dates(times).astype("datetime64[D]")).all()
    ):
        times, cycles = np.busday_count(days[0], days).astype(float), [5, year * 5 / 7]
    steps = np.round(np.diff(times) / step)
    if steps.min() < 1 or steps.sum() > _SPARSEST * len(times):
        return Grid(np.arange(len(times)), [])
    lengths = [cycle * steps.sum() / np.ptp(times) for cycle in cycles]  # written times are rounded
    lengths = [round(each) if abs(each - round(each)) < 0.05 else each for each in lengths]
    return Grid(
        np.r_[0, np.cumsum(steps)].astype(int),
        [each for each in lengths if 2 <= each <= len(times) / 2.5],
    )

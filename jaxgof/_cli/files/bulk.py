"""Large tables of plain numbers, by Arrow's reader where that is installed."""

import numpy as np

from .collector import TOP_ROWS, TOTAL_STEMS, Collector
from .numbers import readings

_WORTH_ITS_START = 2**22  # characters


def read_in_bulk(text: str, start: int, stop: int, collector: Collector) -> list[np.ndarray] | None:
    """The wanted columns of these lines, or None if any line needs a closer look."""
    mark, width = collector.delimiter, collector.width
    # 1.234 could mean 1234, unless the first rows show that the point is a decimal one.
    firsts = collector.sample[: width * TOP_ROWS]
    settled = all(
        any(readings(cell.strip()) == {"."} for cell in firsts[j::width])
        or (mark == "," and len({"." in cell for cell in firsts[j::width]}) == 1)
        for j in collector.positions
    )
    if stop - start < _WORTH_ITS_START or not settled:
        return None
    if width > len(collector.positions):  # else anything but numbers fails below
        signs = ('"', "#", "%", "//", "!", *TOTAL_STEMS)
        if any(text.find(sign, start, stop) >= 0 for sign in signs):
            return None
    try:
        import pyarrow
        from pyarrow import csv
    except ImportError:
        return None
    names = [str(j) for j in collector.positions]
    try:
        table = csv.read_csv(
            pyarrow.BufferReader(text[start:stop].encode()),
            csv.ReadOptions(column_names=[str(j) for j in range(width)]),
            csv.ParseOptions(delimiter=mark, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=dict.fromkeys(names, pyarrow.float64()),
                include_columns=names,
                null_values=[],
            ),
        )
    except (pyarrow.ArrowException, UnicodeError):
        return None
    return [table[name].to_numpy() for name in names]

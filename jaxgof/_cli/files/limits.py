"""Cells that say that a value is censored."""

import re

import numpy as np

from .collector import Table
from .levels import NON_DETECT

LIMIT = re.compile(
    r"\s*(?:(?:n\.?d\.?|bdl|lo[dq])?\s*(<=?|\u2264)|>=?|\u2265)\s*(?=[-+.,]?\d)", re.I
)
NOT_DETECTED = -2  # as a side: the cell is left empty, for the limit to be put in
_AT_LEAST = re.compile(r"\s*([.,]?\d[\d.,]*)\s*\+\s*")  # as R prints a censored time


def split_limits(table: Table, index: int, detection_limit: float | None) -> np.ndarray:
    """Leave numbers in cells such as <0.5, ND and 61.8+. Gives -1 or 1 for those rows, else 0."""
    cells, sides = table.columns[index], np.zeros(len(table.lines), int)
    first = len(sides) - len(cells)  # the rows before it are plain numbers
    for place, cell in enumerate(cells):
        if not isinstance(cell, str) or (cell[:1].isdigit() and cell[-1].isdigit()):
            continue
        if sign := LIMIT.match(cell):
            sides[first + place], cells[place] = -1 if sign[1] else 1, cell[sign.end() :]
        elif time := _AT_LEAST.fullmatch(cell):
            sides[first + place], cells[place] = 1, time[1]
        elif NON_DETECT.fullmatch(cell):
            if detection_limit is None:
                raise ValueError(
                    f"line {table.lines[first + place]}: {cell.strip()!r} in {table.names[index]} "
                    "is below a limit that it does not give: use --censored-below with that limit, "
                    "or --missing if it means no data"
                )
            sides[first + place], cells[place] = NOT_DETECTED, ""
    return sides

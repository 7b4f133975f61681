"""The rows of --at. Each column is read as the kind, and in the notation, that the data's has."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from .files.cells import blank_codes, labelled_texts, parse_column
from .files.collector import Table
from .files.date_formats import read_moment
from .files.date_layouts import layout_of
from .files.levels import as_levels, level_finder
from .files.notation import Notation
from .files.scope import USE_LINES, USE_SHEET, Scope
from .files.shapes import shape_of
from .files.sources import read_bytes
from .files.tables import read_table
from .reading import Reading, grouped_by_role, missing_cells, note, time_cells

_ROLES = ("covariate", "factor", "groups", "time", "scale", "error_bars")
_EPOCH, _DAY = np.datetime64(0, "us"), np.timedelta64(1, "D")


class _DataColumn(NamedTuple):
    name: str
    role: str
    values: np.ndarray
    notation: Notation


def read_new_rows(arguments: Namespace, roles: dict[str, list[str]], data: Reading) -> Reading:
    """Read the file of --at. Every note and error names it, since its lines are not the data's."""
    where = f"--at {arguments.at}"
    try:
        return _read(arguments, roles, data, lambda remark: note(f"{where}: {remark}"))
    except ValueError as error:
        message = str(error)
        for advice in (USE_LINES, USE_SHEET):  # those flags belong to FILE, and would mend nothing
            message = message.replace(advice, "the file should hold nothing but the new rows")
        raise ValueError(f"{where}: {message}") from error


def _read(
    arguments: Namespace, roles: dict[str, list[str]], data: Reading, say: Callable[[str], None]
) -> Reading:
    roles = {role: roles[role] for role in _ROLES if roles[role]}
    originals = [
        _DataColumn(name, role, values, data.notations[name])
        for role in roles
        for name, values in data.columns[role].items()
    ]
    wanted = [name for names in roles.values() for name in names]
    scope = Scope(code_page=data.code_page, is_a_row=_row_test(originals, arguments.dates))
    table = read_table(read_bytes(arguments.at), wanted, arguments.encoding, None, scope=scope)
    if arguments.missing:
        blank_codes(table, arguments.missing)
    try:
        columns = [
            _levels(table, j, original)
            if original.values.dtype == object
            else _values(arguments, table, j, original)
            for j, original in enumerate(originals)
        ]
    finally:
        for remark in table.notes:
            say(remark)
    kinds = [original.role for original in originals]
    complete = ~missing_cells(table, columns, kinds, arguments.drop_missing, say).any(axis=0)
    if not complete.any():
        raise ValueError("every row has a missing cell")
    table = table._replace(names=[original.name for original in originals])
    times = {name: [*compress(each, complete)] for name, each in time_cells(table, columns).items()}
    return Reading(grouped_by_role(roles, table, columns, complete), {}, times, table.guessed)


def _row_test(originals: list[_DataColumn], dates: str | None) -> Callable[[list[Any]], bool]:
    """Return a test of whether cells hold a level of the data, or a date where they have dates."""

    def cell_test(original: _DataColumn) -> Callable[[str], Any]:
        if original.values.dtype.kind != "M":
            return level_finder(original.notation)
        if original.notation.fits_format:
            return lambda text: read_moment(text, str(dates))
        return lambda text: layout_of(shape_of(text))

    tests = list(map(cell_test, originals))
    return lambda cells: any(
        test(str(cell).strip()) for test, cell in zip(tests, cells, strict=True)
    )


def _levels(table: Table, index: int, original: _DataColumn) -> np.ndarray:
    """Return each cell as the data spell its level. Other levels are for `predict` to judge."""
    texts, find = labelled_texts(table, index), level_finder(original.notation)
    levels = {text: find(text) for text in set(texts)}
    others = [t for t in texts if levels[t] is None and t not in original.notation.levels]
    notation = Notation(is_numbered=original.notation.is_numbered)
    unseen = as_levels(original.name, others, table.guessed, table.notes, original.role, notation)
    levels |= zip(others, unseen, strict=True)
    return np.array([levels[text] for text in texts], object)


def _values(arguments: Namespace, table: Table, index: int, original: _DataColumn) -> np.ndarray:
    """Return numbers, dates or durations, unless they are of another kind, unit or time zone."""
    name, theirs = original.name, original.notation
    ours = replace(theirs, unit="", is_clock=False, zone=None, is_shifted=False)
    of_dates = original.values.dtype.kind == "M"
    values = parse_column(table, index, arguments.decimal, arguments.dates, of_dates, notation=ours)
    if np.isnan(values).all():
        return values
    if theirs.is_clock and values.dtype.kind == "m":  # past the day that the data stayed within
        values, ours.is_clock = values + _EPOCH, True
    elif theirs.is_clock and ours.is_clock and original.role == "time":
        values = _on_the_last_day(values, original.values)
    kind, expected = _kind(values, ours), _kind(original.values, theirs)
    # Durations count in days, which a number may give as well.
    if kind != expected and (kind, expected) != ("numbers", "durations"):
        raise ValueError(f"{name} holds {kind}, where the data hold {expected}")
    # 5% may stand for 5 or for 0.05 among plain numbers.
    if ours.unit not in ("", theirs.unit) and (theirs.unit or ours.unit == "%"):
        unit = f"are in {theirs.unit!r}" if theirs.unit else "have no such sign"
        raise ValueError(
            f"{name} is in {ours.unit!r}, where the data {unit}: write it as the data have it"
        )
    zones_matter = ours.is_shifted or theirs.is_shifted or (ours.zone and theirs.zone)
    if ours.zone != theirs.zone and zones_matter:
        raise ValueError(
            f"{name} does not give its time zone as the data do: write the times of both files "
            "with their offsets, as in +09:00"
        )
    return values


def _kind(values: np.ndarray, notation: Notation) -> str:
    dates = "times of day" if notation.is_clock else "dates"
    return {"M": dates, "m": "durations"}.get(values.dtype.kind, "numbers")


def _on_the_last_day(times: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Move times of day on by the midnights that a series has passed when its next step comes."""
    known = np.unique(series[~np.isnat(series)])
    horizon = known[-1] + np.diff(known, prepend=known[0]).max()
    days = np.floor(np.nan_to_num((horizon - times) / _DAY)).clip(0)
    return times + days.astype(int) * _DAY

"""Each row's fit, residual, PIT and quantiles, as a CSV file."""

import csv
import warnings
from argparse import Namespace
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from jaxgof._check.display.saving import atomic_write

from .reading import Reading, note

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_COVARIATES = ("covariate", "factor", "groups", "time")


class _Time(str):
    """A date or a duration. It has been read as one, so a sign before it starts no formula."""


def check_output_flags(arguments: Namespace, is_one_test: bool) -> None:
    output, quantiles = arguments.output, arguments.quantiles or ()
    if output is None:
        if quantiles or arguments.at or arguments.moments or arguments.new_groups:
            raise ValueError(
                "--quantiles, --moments, --at and --new-groups need --output, to say where to write"
            )
        return
    if not is_one_test:
        raise ValueError("--output is for one test: give one law and one --y, without --by")
    if arguments.moments and arguments.log:
        raise ValueError(
            "--log has no --moments on the file's own scale: use --quantiles or, if the "
            "responses are exact and no series, --box-cox 0 in place of --log"
        )
    if not all(0 < q < 1 for q in quantiles):
        raise ValueError("--quantiles must lie strictly between 0 and 1")
    if arguments.at == arguments.file == "-":
        raise ValueError("FILE and --at cannot both be standard input: save one in a file")
    if arguments.at and not (arguments.x or arguments.factor or arguments.groups or arguments.time):
        raise ValueError("--at needs covariates: a plain sample has one law for all rows")


def output_table(
    arguments: Namespace, result: Any, data: Reading, new: Reading | None, response: Any
) -> dict[str, Any]:
    """Return the columns to write, for the new rows or else for the data's own.

    `fit` is the fitted law's median. With --log, all is on the file's scale.
    """
    import numpy as np
    from scipy.special import ndtr

    source = new or data
    parts = [part for role in _COVARIATES if (part := source.columns.get(role))]
    given = {name: cells for part in parts for name, cells in part.items()}
    lines = parts[0].labels if new else response.labels
    law = _predict(arguments, result, type(response)(given, lines, "line") if new else None, source)
    used = np.arange(len(lines)) if new else np.delete(np.arange(len(lines)), result.omitted)
    restored = np.exp if arguments.log else np.asarray
    added = {"fit": restored(law.quantile(0.5))}
    if not new:
        given |= data.columns["response"]
        (column,) = response.values()
        exact = np.equal(*column.bounds[used].T)
        # With an entry, only the law beyond it makes the PITs uniform.
        pits = ndtr(result.residuals) if arguments.entry else law.cdf(column.values[used])
        added |= {"residual": result.residuals, "pit": np.where(exact, pits, np.nan)}
    for name, q in _quantile_names(arguments.quantiles or []).items():
        added[name] = restored(law.quantile(q))
    if arguments.moments:
        added |= {"mean": law.mean(), "sd": law.std()}
    for name in data.columns["response"].keys() & data.time_cells.keys():
        note(f"{name} holds durations, so what is predicted for it is written in days")

    given |= {
        name: np.array(_as_times(cells), object)
        for name, cells in source.time_cells.items()
        if name in given
    }
    return {
        _unused("line", given): lines[used],
        **{name: cells[used] for name, cells in given.items()},
        **{_unused(name, given): values for name, values in added.items()},
    }


def _predict(arguments: Namespace, result: Any, x: Any, source: Reading) -> Any:
    """Return the law of the rows x. What is said of their lines names the file that holds them."""
    options: dict[str, Any] = {"new_groups": arguments.new_groups}
    for role in ("scale", "error_bars"):
        if x is not None and source.columns.get(role):
            (options["error_bars"],) = source.columns[role].values()
    where = f"--at {arguments.at}: " if x is not None else ""
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            law = result.predict(x, **options)
    except ValueError as error:
        if x is None:
            raise
        raise ValueError(f"{where}{error}") from error
    for each in caught:
        note(where + str(each.message).replace("try another, or empirical=True", "try another"))
    return law


def _quantile_names(levels: list[float]) -> dict[str, float]:
    """Name each quantile by six digits, or by all if that would confuse two, or one with 1."""
    short = {f"q{q:g}": q for q in levels}
    are_distinct = len(short) == len(set(levels)) and "q1" not in short
    return short if are_distinct else {f"q{q!r}": q for q in levels}


def _unused(name: str, taken: dict[str, Any]) -> str:
    """Return a name for a column of ours, which gives way to those of the user."""
    return _unused(f"{name} (jaxgof)", taken) if name in taken else name


def _as_times(cells: list[Any]) -> list[_Time]:
    """Return dates and durations as a text file had them, or in ISO form from a typed one."""
    stamps = [cell for cell in cells if isinstance(cell, datetime)]
    are_days = all(stamp.tzinfo is None and stamp.time() == time() for stamp in stamps)

    def as_text(cell: Any) -> str:
        if isinstance(cell, timedelta):
            hours, rest = divmod(abs(cell), timedelta(hours=1))
            return f"{'-' * (cell < timedelta())}{hours}{str(rest).removeprefix('0')}"
        if isinstance(cell, date | time):
            return (cell.date() if isinstance(cell, datetime) and are_days else cell).isoformat()
        return cell.strip() if isinstance(cell, str) else _cell(cell)

    return [_Time(as_text(cell)) for cell in cells]


def _cell(value: Any) -> str:
    """A spreadsheet would run text that starts like a formula, so that gets an apostrophe."""
    if isinstance(value, float):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    is_text = isinstance(value, str) and not isinstance(value, _Time)
    return "'" * (is_text and value.lstrip(" ").startswith(_STARTS_A_FORMULA)) + str(value)


def save_table(path: Path, table: dict[str, Any]) -> None:
    """Write the columns, split by tabs if the file's name says so, and else by commas."""
    with atomic_write(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter="\t" if path.suffix.lower() == ".tsv" else ",")
        writer.writerow(map(_cell, table))
        writer.writerows(map(_cell, row) for row in zip(*table.values(), strict=True))

"""What the arguments stand for: columns of a file, objects in Python files, and options."""

import runpy
import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import redirect_stdout
from typing import Any, NamedTuple

from jaxgof._cli.files.notation import Notation
from jaxgof._cli.files.scope import BeyondTheTable, Scope
from jaxgof._core.progress import progress, stage
from jaxgof._wording import harmless, listing

_LEVELS = ("factor", "by", "groups", "event")
_LONGEST_FOOT = 100  # rows of a legend or of notes, below a table


class Reading(NamedTuple):
    """A file's columns, and how they were written."""

    columns: dict[str, Any]  # by role
    notations: dict[str, Notation]  # by name
    time_cells: dict[str, list[Any]]  # of dates and durations, by name, for --output to repeat
    code_page: str | None  # if it was guessed


def note(message: str) -> None:
    print(f"jaxgof: note: {harmless(message)}", file=sys.stderr)


def read_columns(arguments: Namespace, roles: dict[str, list[str]]) -> dict[str, Any]:
    """Return the named columns by role, as `read_file` gives them."""
    return read_file(arguments, roles).columns


@progress()
def read_file(
    arguments: Namespace, roles: dict[str, list[str]], content: bytes | None = None
) -> Reading:
    """Read the named columns by role: None for a role without any. The last one is the response.

    "x" and "time" take numbers and dates, "covariate" text as well, and the roles in `_LEVELS` only
    levels. A "response" may have cells such as <0.5, whose sides come back under "sides".
    The codes behind any value labels come back under "codes". `content` is the file's, if it has
    been read.
    """
    import numpy as np

    from jaxgof._cli.files.cells import blank_codes, is_a_total
    from jaxgof._cli.files.collector import not_an_observation
    from jaxgof._cli.files.limits import NOT_DETECTED, split_limits
    from jaxgof._cli.files.sources import read_bytes
    from jaxgof._cli.files.tables import read_table

    stage("reading the file")
    kinds = [role for role, names in roles.items() for _ in names]
    wanted = [name for names in roles.values() for name in names]
    has_format = "%" in (arguments.dates or "")
    needs_text = arguments.missing or has_format or set(_LEVELS) & set(kinds)
    numbers = arguments.decimal != "," and not needs_text
    content, scope = content or read_bytes(arguments.file), Scope(*arguments.lines or ())
    table = read_table(content, wanted, arguments.encoding, arguments.sheet, numbers, scope)
    del content  # it may be large
    if arguments.missing and (unused := blank_codes(table, arguments.missing)):
        table.notes.append(f"no cell of the columns used holds {listing(unused, 8)}")
    limit = getattr(arguments, "censored_below", None)
    sides = {
        table.names[j]: split_limits(table, j, limit)
        for j, role in enumerate(kinds)
        if role == "response"
    }
    notations = {name: Notation() for name in table.names}
    try:
        columns = [
            _parse(arguments, table, j, role, notations[table.names[j]])
            for j, role in enumerate(kinds)
        ]
    finally:
        for remark in table.notes:
            note(remark)
    if has_format and not any(each.fits_format for each in notations.values()):
        raise ValueError(_nothing_fits(arguments.dates, table, kinds))
    for name, own in sides.items():
        columns[table.names.index(name)][own == NOT_DETECTED] = limit or 0
        np.maximum(own, -1, out=own)
    if is_a_total(columns[-1]):
        raise BeyondTheTable(not_an_observation([table.lines[-1]]))
    gaps = missing_cells(table, columns, kinds, arguments.drop_missing, note)
    rows = ~gaps[kinds.index("by")] if "by" in kinds else slice(None)  # the others form no group
    by_role = grouped_by_role(roles, table, columns, rows)
    if "event" in kinds:
        labels = table.categories.get(table.names[kinds.index("event")], {})
        by_role["codes"] = {label: code for code, label in labels.items()}
    if sides:
        by_role["sides"] = {name: each[rows] for name, each in sides.items()}
    cells = time_cells(table, columns) if getattr(arguments, "output", None) else {}
    return Reading(by_role, notations, cells, table.guessed)


def _parse(arguments: Namespace, table: Any, index: int, role: str, notation: Notation) -> Any:
    from jaxgof._cli.files.cells import parse_column, parse_levels
    from jaxgof._cli.files.disguises import past_midnight
    from jaxgof._cli.files.shapes import BadCell

    if role in _LEVELS:
        return parse_levels(table, index, notation, role)
    try:
        column = parse_column(
            table,
            index,
            arguments.decimal,
            arguments.dates,
            dates_allowed=role in ("x", "covariate", "time"),
            text_allowed=role == "covariate",
            of_series=role == "time",
            notation=notation,
        )
    except BadCell as error:
        if error.line == table.lines[0] or error.line in table.lines[-_LONGEST_FOOT:]:
            raise BeyondTheTable(str(error)) from None
        raise
    if column.dtype.kind == "M":
        return past_midnight(table.names[index], column, role == "time", table.notes)
    return column


def _nothing_fits(pattern: str, table: Any, kinds: list[str]) -> str:
    """Say that no column is in the format of --dates, and what each that might be starts with."""
    starts = [
        f"{name} starts with {str(cells[0]).strip()[:40]!r}"
        for name, cells, role in zip(table.names, table.columns, kinds, strict=True)
        if role in ("x", "covariate", "time")
    ]
    detail = listing(starts, 4) or "there is none"
    return f"no column of --x or --time fits --dates {pattern!r}: {detail}"


def missing_cells(
    table: Any, columns: list[Any], kinds: list[str], may_drop: bool, say: Callable[[str], None]
) -> Any:
    """Mark the missing cells, by column and row. They are an error unless their rows may go."""
    import numpy as np

    from jaxgof._cli.files.collector import name_lines

    gaps = np.array(
        [np.equal(c, np.array(None)) if c.dtype == object else np.isnan(c) for c in columns]
    )
    if lines := table.lines[gaps.any(axis=0)].tolist():
        names = " or ".join(name for name, gap in zip(table.names, gaps, strict=True) if gap.any())
        if not may_drop:
            raise (BeyondTheTable if table.is_ragged or gaps[:, -1].any() else ValueError)(
                f"{names} is missing on {name_lines(lines)}: fill it in, or use --drop-missing"
                + _about_the_cell(table, gaps, kinds)
            )
        say(f"dropped {name_lines(lines)}, where {names} is missing")
    return gaps


def grouped_by_role(
    roles: dict[str, list[str]], table: Any, columns: list[Any], rows: Any
) -> dict[str, Any]:
    """Return these rows of the columns of each role, with their lines; None if it has none."""
    from jaxgof._check.inputs.columns import Located

    kinds = [role for role, names in roles.items() for _ in names]
    by_role: dict[str, Any] = dict.fromkeys(roles)
    for role, name, column in zip(kinds, table.names, columns, strict=True):
        by_role[role] = Located(
            {**(by_role[role] or {}), name: column[rows]}, table.lines[rows], "line"
        )
    return by_role


def time_cells(table: Any, columns: list[Any]) -> dict[str, list[Any]]:
    """Return the file's own cells for each column of dates or durations."""
    cells = {}
    for j, (name, column) in enumerate(zip(table.names, columns, strict=True)):
        if column.dtype.kind in "mM":
            cells[name] = [*(table.parsed[j].tolist() if table.parsed else ()), *table.columns[j]]
    return cells


def _about_the_cell(table: Any, gaps: Any, kinds: list[str]) -> str:
    """What the first such cell holds, unless it is empty."""
    column, row = (int(each[0]) for each in gaps.nonzero())
    cells = table.columns[column]
    place = row - (len(table.lines) - len(cells))  # the first rows may have been parsed in bulk
    if place < 0 or not (text := str(cells[place]).strip()):
        return ""
    is_a_word = text.lower() in ("none", "null") and kinds[column] == "covariate"
    return f". The cell holds {text[:40]!r}" + "; if that is a level, use --factor" * is_a_word


def load(reference: str) -> Any:
    """The object NAME from FILE.py:NAME, which is run as Python."""
    path, _, name = reference.rpartition(":")
    if not path.endswith(".py"):
        raise ValueError(f"write {reference!r} as FILE.py:NAME, such as mylaw.py:logpdf")
    try:
        with redirect_stdout(sys.stderr):  # standard output is the result's alone
            names = runpy.run_path(path)
    except (Exception, SystemExit) as error:
        raise ValueError(f"cannot run {path}: {type(error).__name__}: {error}") from error
    if name not in names:
        raise ValueError(f"{path} does not define {name!r}")
    return names[name]


def named_or_loaded(text: str) -> Any:
    return load(text) if ".py" in text else text


def given_options(arguments: Namespace, *names: str) -> dict[str, Any]:
    """Options left unset are not passed on, so the library's defaults are the only ones."""
    values = {name: getattr(arguments, name) for name in (*names, "replications", "seed", "alpha")}
    given = {name: value for name, value in values.items() if value is not None}
    return given | {"nan_policy": "omit" if arguments.drop_missing else "raise"}

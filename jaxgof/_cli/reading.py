"""What the arguments stand for: columns of a file, objects in Python files, and options."""

import runpy
import sys
from argparse import Namespace
from contextlib import redirect_stdout
from typing import Any

from jaxgof._core.progress import progress, stage
from jaxgof._wording import harmless

_LEVELS = ("factor", "by", "groups", "event")


def note(message: str) -> None:
    print(f"jaxgof: note: {harmless(message)}", file=sys.stderr)


@progress()
def read_columns(
    arguments: Namespace, roles: dict[str, list[str]], content: bytes | None = None
) -> dict[str, Any]:
    """The named columns by role: None for a role without any. The last one is the response.

    "x" and "time" take numbers and dates, "covariate" text as well, and the roles in `_LEVELS` only
    levels. A "response" may have cells such as <0.5, whose sides come back under "sides".
    The codes behind any value labels come back under "codes". `content` is the file's, if it has
    been read.
    """
    import numpy as np

    from jaxgof._cli.files.cells import blank_codes, is_a_total, parse_column, parse_levels
    from jaxgof._cli.files.collector import name_lines, not_an_observation
    from jaxgof._cli.files.limits import NOT_DETECTED, split_limits
    from jaxgof._cli.files.sources import read_bytes
    from jaxgof._cli.files.tables import read_table

    stage("reading the file")
    kinds = [role for role, names in roles.items() for _ in names]
    wanted = [name for names in roles.values() for name in names]
    numbers = arguments.decimal != "," and not set(_LEVELS) & set(kinds) and not arguments.missing
    content = content or read_bytes(arguments.file)
    table = read_table(content, wanted, arguments.encoding, arguments.sheet, numbers)
    del content  # it may be large
    if arguments.missing:
        blank_codes(table, arguments.missing)
    limit = getattr(arguments, "censored_below", None)
    sides = {
        table.names[j]: split_limits(table, j, limit)
        for j, role in enumerate(kinds)
        if role == "response"
    }
    try:
        columns = [
            parse_levels(table, j, role)
            if role in _LEVELS
            else parse_column(
                table,
                j,
                arguments.decimal,
                arguments.dates,
                role in ("x", "covariate", "time"),
                role == "covariate",
                role == "time",
            )
            for j, role in enumerate(kinds)
        ]
    finally:
        for remark in table.notes:
            note(remark)
    for name, own in sides.items():
        columns[table.names.index(name)][own == NOT_DETECTED] = limit or 0
        np.maximum(own, -1, out=own)
    if is_a_total(columns[-1]):
        raise ValueError(not_an_observation([table.lines[-1]]))
    gaps = np.array(
        [np.equal(c, np.array(None)) if c.dtype == object else np.isnan(c) for c in columns]
    )
    if lines := table.lines[gaps.any(axis=0)].tolist():
        names = " or ".join(name for name, gap in zip(table.names, gaps, strict=True) if gap.any())
        if not arguments.drop_missing:
            raise ValueError(
                f"{names} is missing on {name_lines(lines)}: fill it in, or use --drop-missing"
                + _about_the_cell(table, gaps, kinds)
            )
        note(f"dropped {name_lines(lines)}, where {names} is missing")

    from jaxgof._check.inputs.columns import Located

    rows = ~gaps[kinds.index("by")] if "by" in kinds else slice(None)  # the others form no group
    found: dict[str, Any] = dict.fromkeys(roles)
    for role, name, column in zip(kinds, table.names, columns, strict=True):
        found[role] = Located(
            {**(found[role] or {}), name: column[rows]}, table.lines[rows], "line"
        )
    if "event" in kinds:
        labels = table.categories.get(table.names[kinds.index("event")], {})
        found["codes"] = {label: code for code, label in labels.items()}
    return found | ({"sides": {name: each[rows] for name, each in sides.items()}} if sides else {})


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

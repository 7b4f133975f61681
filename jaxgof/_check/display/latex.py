"""A study's table in LaTeX, laid out as journals do."""

import re
from itertools import groupby
from typing import Any

from jaxgof._wording import harmless

from .report import number

_SPECIAL = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row, it would open an argument of the line break before
    "*": "{*}",
    **{mark: "\\" + mark for mark in "&%$#_{}"},
}


def study_as_latex(table: list[dict[str, Any]], columns: int, replications: int) -> str:
    """Each run of `columns` entries of the table is a row: every statistic at every level."""
    runs = [table[first : first + columns] for first in range(0, len(table), columns)]
    errors = list(dict.fromkeys(row["errors"] for row in table))
    runs.sort(key=lambda run: errors.index(run[0]["errors"]))
    stubs = {"errors": "Errors", "n": "$n$"}
    if len({row["bandwidth"] for row in table}) > 1:
        stubs["bandwidth"] = "Bandwidth"
    levels = list(dict.fromkeys(row["alpha"] for row in table))
    names = [_text(row["statistic"]) for row in runs[0][:: len(levels)]]
    header = [[*stubs.values(), *names]]
    if len(levels) > 1:
        spans = [rf"\multicolumn{{{len(levels)}}}{{c}}{{{name}}}" for name in names]
        marks = [_percent(row["alpha"]) for row in runs[0]]
        header = [[""] * len(stubs) + spans, [*stubs.values(), *marks]]
    body = []
    for name, block in groupby(runs, lambda run: run[0]["errors"]):
        body.append(r"\hline")
        for j, run in enumerate(block):
            stub = ["" if j else _text(name), *(number(run[0][key]) for key in list(stubs)[1:])]
            body.append(_row([*stub, *map(_entry, run)]))
    return "\n".join(
        [
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{_caption(table, levels, replications)}}}",
            rf"\begin{{tabular}}{{l{'r' * (len(stubs) - 1 + columns)}}}",
            r"\hline",
            *map(_row, header),
            *body,
            r"\hline",
            r"\end{tabular}",
            r"\end{table}",
            "",
        ]
    )


def _caption(table: list[dict[str, Any]], levels: list[float], replications: int) -> str:
    errors = (row["rejection_rate_se"] or row["adjusted_power_se"] for row in table)
    level = f"at the {_percent(levels[0])} level" if len(levels) == 1 else "at each level"
    caption = (
        f"Rejection rates {level}, from {replications:,} replications: size under the null, and "
        f"power otherwise. Standard errors are at most {max(errors):.3f}."
    )
    if any(row["rejection_rate"] is None for row in table):
        caption += r" Entries marked $\dagger$ use the simulated critical value."
    return caption


def _entry(row: dict[str, Any]) -> str:
    if row["rejection_rate"] is None:
        return rf"{row['adjusted_power']:.3f}\rlap{{$^\dagger$}}"
    return f"{row['rejection_rate']:.3f}"


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _percent(level: float) -> str:
    return rf"{100 * level:g}\%"


def _text(name: Any) -> str:
    return re.sub(".", lambda found: _SPECIAL.get(found[0], found[0]), harmless(str(name)))

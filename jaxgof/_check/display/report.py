"""Results in words, as plain text or as HTML."""

import textwrap
from dataclasses import dataclass, field
from html import escape
from typing import Any

from jaxgof._wording import harmless

_WIDTH = 96


@dataclass
class Report:
    """Labelled lines, then a table whose first row is its header."""

    lines: list[tuple[str, str]] = field(default_factory=list)
    table: list[list[str]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.lines = [(label, harmless(value)) for label, value in self.lines]
        self.table = [list(map(harmless, row)) for row in self.table]

    def text(self) -> str:
        indent = max((len(label) for label, _ in self.lines), default=0) + 2
        lines = [
            textwrap.fill(
                value,
                _WIDTH,
                initial_indent=label.ljust(indent),
                subsequent_indent=" " * indent,
                break_on_hyphens=False,
            )
            for label, value in self.lines
        ]
        widths = [max(map(len, column)) for column in zip(*self.table, strict=True)]
        rows = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in self.table]
        return "\n\n".join("\n".join(part) for part in (lines, rows) if part)

    def html(self) -> str:
        def cell(tag: str, text: str) -> str:
            # A lone dollar sign in its own element cannot open a formula in a notebook.
            safe = escape(text).replace("$", "<span>$</span>")
            return f'<{tag} style="text-align:left">{safe}</{tag}>'

        lines = [cell("th", label) + cell("td", value) for label, value in self.lines]
        rows = [
            "".join(cell("td" if number else "th", text) for text in row)
            for number, row in enumerate(self.table)
        ]
        return "".join(
            "<table>" + "".join(f"<tr>{row}</tr>" for row in part) + "</table>"
            for part in (lines, rows)
            if part
        )


def number(value: Any) -> str:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return ", ".join(map(number, value))
    return "-" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)


def pvalue_text(pvalue: float) -> str:
    return "< 1e-300" if pvalue < 1e-300 else f"{pvalue:.3g}"


def p_equals(pvalue: float) -> str:
    return "p < 1e-300" if pvalue < 1e-300 else f"p = {pvalue:.3g}"


def verdict(figures: dict[str, Any]) -> str:
    if figures["pvalue"] is None:
        return "none"
    answer = (
        f"{'rejected' if figures['rejected'] else 'not rejected'} at level {figures['alpha']:g}"
    )
    return answer + (", but unreliable" if not figures["reliable"] else "")


def describe_diagnosis(law: str, found: dict[str, Any]) -> Report:
    degenerate = found["degenerate_from"]
    meanings = {
        "a": "the score has bounded variation, and is monotone in the tail",
        "b": f"gamma' Gamma^-1 gamma grows slowly enough, with delta = {found['delta']:.2g}",
        "c": "the tail integral of the score is small enough",
    }
    return Report(
        [
            ("Law", law),
            ("Fisher information", number(found["fisher_information"])),
            (
                "Gamma",
                "has full rank" if degenerate is None else f"is singular beyond {degenerate:g}",
            ),
            ("Tail", f"(1 - t) gamma' Gamma^-1 gamma reaches {number(found['tail_limit'])}"),
            *(
                (f"Condition ({name})", f"{'holds' if holds else 'FAILS'}: {meanings[name]}")
                for name, holds in found["conditions"].items()
            ),
        ]
    )

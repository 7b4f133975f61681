"""Results in words, as plain text or as HTML."""

import math
import textwrap
from dataclasses import dataclass, field
from html import escape
from typing import Any

from .._wording import listing, naming, plural
from .records import BandwidthPath, Summary

_WIDTH = 96
_DEGREES = ("Nadaraya-Watson", "local linear", "local quadratic", "local cubic")


@dataclass
class Report:
    """Labelled lines, then a table whose first row is its header."""

    lines: list[tuple[str, str]] = field(default_factory=list)
    table: list[list[str]] = field(default_factory=list)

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


def verdict(figures: dict[str, Any]) -> str:
    if figures["pvalue"] is None:
        return "none"
    answer = (
        f"{'rejected' if figures['rejected'] else 'not rejected'} at level {figures['alpha']:g}"
    )
    return answer + ", but unreliable" * (not figures["reliable"])


def describe_result(summary: Summary) -> Report:
    figures = summary.figures
    method, law = figures["method"], figures["law"]
    unnamed = {"residuals": "residuals", "sample": "values"}
    subject = unnamed.get(method["y"], f"values of {method['y']}")
    if method["x"]:
        subject = f"errors of {method['y']} given {listing(method['x'], 8)}"
    scale = "location" if method["known_scale"] else "location and scale"
    direction = {"both": "both directions"}.get(method["direction"], method["direction"])
    name = "weighted " * method["weighted"] + f"{method['statistic']}, {direction}"
    if not summary.transformed:
        name = method["statistic"] + ", untransformed" * (method["statistic"] != "omnibus")
    calibration = "from the limit law"
    if refits := figures["replications"]:
        calibration = f"by {refits:,} refits on errors drawn from the law, seed {method['seed']}"
    stated = f"a law of the {figures['family']} family" if figures["family"] else f"the {law} law"
    doubt = figures["notes"][: not figures["reliable"]]
    lines = [
        ("Hypothesis", f"the {subject} follow {stated}, up to {scale}"),
        ("Verdict", ": ".join([verdict(figures), *doubt])),
    ]
    if summary.departure is not None:
        omitted = f" ({len(figures['omitted']):,} more left out)" * bool(len(figures["omitted"]))
        lines += [
            ("p-value", f"{pvalue_text(figures['pvalue'])}, calibrated {calibration}"),
            ("Statistic", f"{number(figures['statistic'])} ({name})"),
            *[("Shape", _shape(figures))] * bool(figures["shape"]),
            *[("Departure", figures["kind"])] * figures["rejected"],
            ("Departs most", _departure(summary.departure)),
            ("Distance", _distance(figures)),
            *[("Outliers", _outliers(summary))] * bool(figures["outliers"]),
            ("Fit", f"{figures['n']:,} rows{omitted}; {_smoother(figures)}; {_scale(summary)}"),
            *[("Set aside", _set_aside(summary))] * bool(figures["set_aside"]),
            (
                "Paper's W_n",
                f"{number(figures['paper_statistic'])}, limit p-value "
                f"{pvalue_text(figures['paper_pvalue'])} (for reference; not the verdict)",
            ),
        ]
    return Report(lines + [("Note", note) for note in figures["notes"] if note not in doubt])


def _shape(figures: dict[str, Any]) -> str:
    return "; ".join(
        f"{each['name']} = {each['estimate']:.3g}{', at its bound' * each['at_edge']} "
        f"(95% interval {each['lower']:.3g} to {each['upper']:.3g})"
        for each in figures["shape"] or ()
    )


def _distance(figures: dict[str, Any]) -> str:
    gap, low, high = figures["distance"].values()
    below, above = (f"{100 * share:.2g}%" for share in figures["exceeded"].values())
    return (
        f"the cdf is off by at most {gap:.2g} (95% interval {low:.2g} to {high:.2g}); the law's "
        f"1-in-100 range is exceeded by {below} below and {above} above, for 0.5% each"
    )


def _outliers(summary: Summary) -> str:
    rows = summary.figures["outliers"]
    named = [
        f"{row} (at {size:.3g})" for row, size in zip(rows[:5], summary.outlier_sizes, strict=False)
    ]
    return naming(summary.row_noun, named, total=len(rows))


def _set_aside(summary: Summary) -> str:
    rows = summary.figures["set_aside"]
    return f"{len(rows):,} where the fit cannot be trusted: {naming(summary.row_noun, rows)}"


def _departure(departure: tuple[str, float, float, int, float]) -> str:
    region, lower, upper, observed, expected = departure
    where = f"between {lower:.3g} and {upper:.3g}"
    if math.isinf(lower) or math.isinf(upper):
        where = f"below {upper:.3g}" if math.isinf(lower) else f"above {lower:.3g}"
    noun = plural("residual", observed)
    count = f"{expected:,.0f}" if expected >= 10 else f"{expected:.2g}"
    return f"{region}: {observed:,} standardised {noun} {where}, {count} expected"


def _smoother(figures: dict[str, Any]) -> str:
    method = figures["method"]
    robust = "robust " * method["robust"]
    if method["smoother"] in ("additive", "linear"):
        freedom = f"{method['degrees_of_freedom']:.3g} degrees of freedom"
        return ", ".join(
            [f"{robust}{method['smoother']} model with {freedom}", *method["features"][:4]]
        )
    if figures["bandwidth"] is None:
        return (
            "your own smoother" if method["smoother"] == "custom" else f"{robust}location estimated"
        )
    chosen = " by cross-validation" * method["cross_validated"]
    return (
        f"{robust}{_DEGREES[method['degree']]}, {method['kernel']} kernel, "
        f"bandwidth {number(figures['bandwidth'])}{chosen}"
    )


def _scale(summary: Summary) -> str:
    figures, (least, greatest) = summary.figures, summary.scales
    if figures["scale"] != "local":
        source = "known" if figures["method"]["known_scale"] else "estimated"
        return f"scale {number(figures['scale'])}, {source}"
    method, span = figures["method"], f"from {least:.3g} to {greatest:.3g}"
    if follows := method.get("spread_follows"):
        return f"scale {span}, changing with {listing(follows, 4)}"
    source = (
        "known" if method["known_scale"] else "weighted" if method.get("error_bars") else "local"
    )
    return f"{source} scale {span}"


def describe_sensitivity(found: BandwidthPath) -> Report:
    report = describe_result(found.summary)
    answer = (
        "depends on the bandwidth" if found.verdict_depends else "is the same at every bandwidth"
    )
    report.lines.append(("Sensitivity", f"the verdict {answer} below"))
    derivatives = [None] * len(found.pvalues) if found.derivatives is None else found.derivatives
    report.table = [["bandwidth", "statistic", "derivative", "p-value"]] + [
        [number(h), number(statistic), number(slope), pvalue_text(pvalue)]
        for h, statistic, slope, pvalue in zip(
            found.bandwidths, found.statistics, derivatives, found.pvalues, strict=True
        )
    ]
    return report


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

"""A test's result in words: the verdict, the next step, and then what supports them."""

import math
import re
from collections.abc import Iterable
from typing import Any

from jaxgof._wording import as_text, in_command, listing, naming, plural

from .records import BandwidthPath, Summary
from .report import Report, number, p_equals, pvalue_text

# Below so many, the test has at best an even chance against the standard alternatives of `power`.
_FEW_ROWS = 60
_LONGEST_NAME = 80  # of a column, which then still fits on a line
_NO_SHARE = 1e-9  # less than one row of any data, though an interval may reach that far
_OF_A_MODEL = ("likelihood", "forecast", "posterior")
# How a formula marks the dummies of a factor, as in sex[T.male].
_DUMMY = re.compile(r"\[T\.[^\]]*\]")


def describe_result(summary: Summary) -> Report:
    figures = summary.figures
    first = None if figures["reliable"] else figures["diagnostics"][0]
    lines = {
        "Verdict": verdict_on(law_tested(figures), figures),
        "Next step": first["remedy"] if first else _next_step(summary),
        "Why unreliable": first["message"] if first else "",
        "Question": question(figures),
    }
    if summary.departure is not None:
        lines |= {
            "Shape": _shape(figures),
            "Departure": _kind(figures) if figures["rejected"] else "",
            "Departs most": _departure(summary.departure) if figures["rejected"] else "",
            "Distance": _distance(figures),
            "Tails": _tails(figures),
            "Outliers": _outliers(summary) if figures["outliers"] else "",
            "Rows": row_count(figures),
            "Fit": "",
            "Groups": "",
            "Spread": "",
            "Not tested": not_tested(summary, "whose errors the fit cannot show"),
            "Method": _method(summary),
            "To cite": "",
        }
    lines |= summary.lines
    if "To cite" in lines:
        lines["To cite"] = lines.pop("To cite") or _sentence(figures)
    notes = [
        ("Note", f"{each['message']}. What to do: {each['remedy']}")
        for each in figures["diagnostics"][1 if first else 0 :]
    ]
    shown = [(label, text) for label, text in lines.items() if text] + notes
    for name in {figures["method"]["y"], *figures["method"]["x"]}:
        if len(name) > _LONGEST_NAME:
            short = name[: _LONGEST_NAME - 3] + "..."
            shown = [(label, text.replace(name, short)) for label, text in shown]
    return Report(shown)


def law_tested(figures: dict[str, Any]) -> str:
    return f"{figures['family']} family" if figures["family"] else f"{figures['law']} law"


def verdict_on(subject: str, figures: dict[str, Any]) -> str:
    if figures["pvalue"] is None:
        return "none"
    answer = "rejected" if figures["rejected"] else "not rejected"
    doubt = "" if figures["reliable"] else ", but unreliable"
    evidence = p_equals(figures["pvalue"])
    return f"the {subject} is {answer} at level {figures['alpha']:g} ({evidence}){doubt}"


def _next_step(summary: Summary) -> str:
    figures = summary.figures
    rows = figures["effective_rows"] or figures["n"] - len(figures["set_aside"])
    if not figures["rejected"] and rows < _FEW_ROWS:
        power = "--power" if in_command.get() else "result.power()"
        asks = f"; {power} says what this test could have found" if summary.has_power else ""
        return f"little could have been seen in so few rows, so this is weak support{asks}"
    if not figures["rejected"]:
        return "you may keep this law, though other laws may fit as well"
    advice = {each["code"]: each["remedy"] for each in figures["diagnostics"]}
    if remedy := advice.get("missing_code") or advice.get("logs"):
        return remedy
    if figures["outliers"]:
        return f"check the outliers below for mistakes, or {summary.next_step}"
    return summary.next_step


def covariates(method: dict[str, Any]) -> str:
    return listing(list(dict.fromkeys(_DUMMY.sub("", name) for name in method["x"])), 8)


def response_given(figures: dict[str, Any], unnamed: str = "sample") -> str:
    """As in "height given age, sex"."""
    method = figures["method"]
    name = unnamed if method["y"] == "sample" else method["y"]
    return f"{name} given {covariates(method)}" if method["x"] else name


def question(figures: dict[str, Any], subject: str = "", claim: str = "follow this law") -> str:
    method = figures["method"]
    if not subject and method["x"]:
        subject = f"errors of {response_given(figures)}"
    elif not subject:
        unnamed = {"residuals": "residuals", "sample": "values", "value": "values"}
        subject = unnamed.get(method["y"], f"values of {method['y']}")
    if (location := method["known_location"]) is not None:
        exactly = " and its known scale" if method["known_scale"] else ", up to scale"
        return f"do the {subject} {claim}, at location {location:g}{exactly}?"
    free = "location" if method["known_scale"] else "location and scale"
    return f"do the {subject} {claim}, up to {free}?"


def row_count(figures: dict[str, Any]) -> str:
    omitted = len(figures["omitted"])
    return f"{figures['n']:,} ({omitted:,} more left out)" if omitted else f"{figures['n']:,}"


def _method(summary: Summary) -> str:
    figures, method = summary.figures, summary.figures["method"]
    direction = {"both": "both directions"}.get(method["direction"], method["direction"])
    name = f"weighted {method['statistic']}" if method["weighted"] else method["statistic"]
    if summary.transformed:
        name += f" ({direction})"
    source = "its limit law"
    if refits := figures["replications"]:
        source = (
            f"{refits:,} data sets simulated from the law and fitted again (seed {method['seed']})"
        )
    line = f"{name} statistic {number(figures['statistic'])}, against {source}"
    if "omnibus_pvalue" not in method:
        return line
    alone = p_equals(method["omnibus_pvalue"])
    return f"the scan for heaps and gaps decided, by its own bound. The {line}, gave {alone}"


def _sentence(figures: dict[str, Any]) -> str:
    name, is_a_law = (
        figures["method"]["statistic"],
        figures["method"]["question"] not in _OF_A_MODEL,
    )
    tested = law_tested(figures) if is_a_law or figures["family"] else figures["law"]
    test = f"Khmaladze and Koul's test ({name} statistic)"
    if name not in ("omnibus", "cvm", "sup", "range", "linear"):
        test = f"A residual test ({name} statistic)"
    refits = f"{figures['replications']:,} refits" if figures["replications"] else "limit law"
    if "omnibus_pvalue" in figures["method"]:
        test, refits = "A scan of the residuals for heaps and gaps", "Bonferroni's bound"
    answer = "rejected" if figures["rejected"] else "did not reject"
    return (
        f"{test} {answer} the {tested} (n = {figures['n']:,}, {refits}, "
        f"{p_equals(figures['pvalue'])})."
    )


def _kind(figures: dict[str, Any]) -> str:
    sizes = []
    if (shift := figures["shift"]) is not None:
        sizes.append(f"lie {abs(shift):.3g} {'above' if shift > 0 else 'below'} the known location")
    if (factor := figures["spread_factor"]) is not None:
        sizes.append(f"are {factor:.3g} times the known scale")
    return f"{figures['kind']}: the errors {', and '.join(sizes)}" if sizes else figures["kind"]


def with_interval(name: str, found: dict[str, float]) -> str:
    interval = f"95% interval {found['lower']:.3g} to {found['upper']:.3g}"
    return f"{name} {found['estimate']:.3g} ({interval})"


def _shape(figures: dict[str, Any]) -> str:
    parts = []
    for each in figures["shape"] or ():
        bound = ", at its bound" if each["at_edge"] else ""
        interval = f"95% interval {each['lower']:.3g} to {each['upper']:.3g}"
        if follows := each.get("follows"):
            span = f"from {each['least']:.3g} to {each['greatest']:.3g}"
            parts.append(f"{each['name']} changes with {listing(follows, 4)}, {span}")
        else:
            constant = "" if follows is None else ", constant"
            parts.append(f"{each['name']} = {each['estimate']:.3g}{constant}{bound} ({interval})")
    return "; ".join(parts)


def box_cox_line(figures: dict[str, Any]) -> str:
    """Return the power, and how it was come by."""
    power, interval = figures["box_cox"].values()
    if not interval:
        return f"the power {power:.3g}, as given"
    return f"the power {power:.3g}, estimated (95% interval {interval[0]:.2f} to {interval[1]:.2f})"


def _distance(figures: dict[str, Any]) -> str:
    gap, low, high = figures["distance"].values()
    return (
        f"the largest gap between the errors' cdf and the law's is about {gap:.2g} (95% interval "
        f"{low:.2g} to {high:.2g})"
    )


def _tails(figures: dict[str, Any]) -> str:
    below, above = (
        f"{100 * share:.2g}%" if share > _NO_SHARE else "none"
        for share in figures["exceeded"].values()
    )
    return f"{below} of the residuals lie in the law's lowest 0.5%, and {above} in its highest 0.5%"


def _outliers(summary: Summary) -> str:
    rows = summary.figures["outliers"]
    named = [
        f"{as_text(row)} (residual {size:.3g})"
        for row, size in zip(rows[:5], summary.outlier_sizes, strict=False)
    ]
    return naming(summary.row_noun, named, total=len(rows))


def not_tested(summary: Summary, reason: str) -> str:
    if not (rows := summary.figures["set_aside"]):
        return ""
    return f"{len(rows):,} {plural('row', len(rows))} {reason}: {naming(summary.row_noun, rows)}"


def _departure(departure: tuple[str, float, float, int, float]) -> str:
    region, lower, upper, observed, expected = departure
    where = f"between {lower:.3g} and {upper:.3g}"
    if math.isinf(lower) or math.isinf(upper):
        where = f"below {upper:.3g}" if math.isinf(lower) else f"above {lower:.3g}"
    noun = plural("residual", observed)
    if expected < 0.01:
        count = "almost none"
    else:
        count = f"{expected:,.0f}" if expected >= 10 else f"{expected:.2g}"
    return f"{region}: {observed:,} standardised {noun} {where}, where the law expects {count}"


def with_errors(parameters: Iterable[tuple[str, float, float | None]]) -> str:
    return ", ".join(
        f"{name} = {estimate:.6g} "
        + ("(not identified)" if error is None else f"(standard error {error:.2g})")
        for name, estimate, error in parameters
    )


def scale_range(summary: Summary) -> str:
    least, greatest = summary.scales
    return f"from {least:.3g} to {greatest:.3g}"


def describe_sensitivity(found: BandwidthPath) -> Report:
    report = describe_result(found.summary)
    answer = (
        "depends on the bandwidth" if found.verdict_depends else "is the same at every bandwidth"
    )
    report.lines.append(("Sensitivity", f"the verdict {answer} below"))
    method = (
        "calibrated on the same refits"
        if found.summary.figures["calibration"] == "refit"
        else "times their number"
    )
    overall = f"{pvalue_text(found.pvalue)}: the least p-value below, {method}"
    report.lines.append(("p-value for the range", overall))
    derivatives = [None] * len(found.pvalues) if found.derivatives is None else found.derivatives
    report.table = [["bandwidth", "statistic", "derivative", "p-value"]] + [
        [number(h), number(statistic), number(slope), pvalue_text(pvalue)]
        for h, statistic, slope, pvalue in zip(
            found.bandwidths, found.statistics, derivatives, found.pvalues, strict=True
        )
    ]
    return report

"""A test's result in words: the verdict, the next step, and then what supports them."""

import math
from typing import Any

from .._wording import call, in_command, listing, naming, option, plural
from .records import BandwidthPath, Summary
from .report import Report, number, pvalue_text

_DEGREES = ("Nadaraya-Watson", "local linear", "local quadratic", "local cubic")


def describe_result(summary: Summary) -> Report:
    figures, method = summary.figures, summary.figures["method"]
    first = [] if figures["reliable"] else figures["diagnostics"][:1]
    lines = [
        ("Verdict", _verdict(figures)),
        ("Next step", first[0]["remedy"] if first else _next_step(figures)),
        *(("Why unreliable", each["message"]) for each in first),
        ("Question", _question(figures)),
    ]
    if summary.departure is not None:
        lines += [
            ("Shape", _shape(figures)),
            ("Departure", figures["kind"] * figures["rejected"]),
            ("Departs most", "" if figures["censored"] else _departure(summary.departure)),
            ("Distance", _distance(figures)),
            ("Outliers", _outliers(summary) if figures["outliers"] else ""),
            ("Rows", _rows(figures)),
            (
                "Fit",
                listing(method["series"]["terms"] or ["a constant"], 9)
                if method["series"]
                else _smoother(figures),
            ),
            ("Groups", _groups(method["groups"]) if method["groups"] else ""),
            ("Spread", _scale(summary)),
            ("Not tested", _set_aside(summary) if figures["set_aside"] else ""),
            ("Method", _method(summary)),
        ]
    lines += [("Note", note) for note in figures["notes"][len(first) :]]
    return Report([line for line in lines if line[1]])


def _verdict(figures: dict[str, Any]) -> str:
    if figures["pvalue"] is None:
        return "none"
    law, pvalue = (
        f"{figures['family']} family" if figures["family"] else f"{figures['law']} law",
        pvalue_text(figures["pvalue"]),
    )
    answer = (
        f"{'rejected' if figures['rejected'] else 'not rejected'} at level {figures['alpha']:g}"
    )
    return f"the {law} is {answer} (p {'= ' * (pvalue[0] != '<')}{pvalue})" + ", but unreliable" * (
        not figures["reliable"]
    )


def _next_step(figures: dict[str, Any]) -> str:
    if not figures["rejected"]:
        return "you may keep this law, though other laws may fit as well"
    advice = {each["code"]: each["remedy"] for each in figures["diagnostics"]}
    if remedy := advice.get("missing_code") or advice.get("logs"):
        return remedy
    others = option("law", "all") if in_command.get() else call("compare")
    start = (
        "check the outliers below for mistakes"
        if figures["outliers"]
        else "see below whether the distance matters"
    )
    return f"{start}, or try other laws with {others}"


def _question(figures: dict[str, Any]) -> str:
    method, name = figures["method"], figures["method"]["y"]
    given = f" given {listing(method['x'], 8)}" * bool(method["x"])
    subject = {"residuals": "residuals", "sample": "values"}.get(name, f"values of {name}")
    if method["question"] == "innovations":
        subject = (
            f"innovations of {'the series' if name == 'sample' else name}{given} (what its past "
            "does not predict)"
        )
    elif method["question"] == "within groups":
        subject = f"errors of {name}{given}, within each {method['groups']['name']},"
    elif given:
        subject = f"errors of {name}{given}"
    free = "location" if method["known_scale"] else "location and scale"
    law = (
        "have this marginal law, however they depend on each other"
        if method["question"] == "marginal"
        else "follow this law"
    )
    return f"do the {subject} {law}, up to {free}?"


def _rows(figures: dict[str, Any]) -> str:
    parts = [
        f"{figures['n']:,}"
        + f" ({len(figures['omitted']):,} more left out)" * bool(figures["omitted"])
    ]
    if figures["effective_rows"]:
        parts.append(
            f"as good as about {figures['effective_rows']:,.0f} independent ones (effective rows)"
        )
    if censored := figures["censored"]:
        kinds = {
            "left": "left-censored",
            "right": "right-censored",
            "interval": "known to an interval",
        }
        parts += [f"{censored[key]:,} {kind}" for key, kind in kinds.items() if censored[key]]
        ends = zip(("lowest", "highest"), censored["unseen"].values(), strict=True)
        parts += [
            f"the data could not see the {end} {share:.0%} of the law"
            for end, share in ends
            if share >= 0.005
        ]
    return "; ".join(parts)


def _groups(groups: dict[str, Any]) -> str:
    found = f"{groups['count']:,} by {groups['name']}"
    if "own_terms" not in groups:
        return f"{found}, taken to be independent of each other"
    singles = f"; {groups['single_rows']:,} with a single row" * bool(groups["single_rows"])
    return f"{found}, each with its own {listing(groups['own_terms'], 6)}{singles}"


def _method(summary: Summary) -> str:
    figures, method = summary.figures, summary.figures["method"]
    direction = {"both": "both directions"}.get(method["direction"], method["direction"])
    name = (
        "weighted " * method["weighted"]
        + method["statistic"]
        + f" ({direction})" * summary.transformed
    )
    source = "its limit law"
    if refits := figures["replications"]:
        source = (
            f"{refits:,} data sets simulated from the law and fitted again (seed {method['seed']})"
        )
    return f"{name} statistic {number(figures['statistic'])}, against {source}"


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
    rows, series = summary.figures["set_aside"], summary.figures["method"]["series"]
    reason = "at the start or after a gap" if series else "whose errors the fit cannot show"
    return f"{len(rows):,} {plural('row', len(rows))} {reason}: {naming(summary.row_noun, rows)}"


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
        kind = "smooth" if method["smoother"] == "additive" else "linear"
        covariates = f" in {listing(method['x'], 8)}" * bool(method["x"])
        return ", ".join(
            [f"{robust}{kind} model{covariates}, with {freedom}", *method["features"][:4]]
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
        return f"constant scale {number(figures['scale'])}, {source}"
    method, span = figures["method"], f"from {least:.3g} to {greatest:.3g}"
    if follows := method.get("spread_follows"):
        return f"scale {span}, changing with {listing(follows, 4)}"
    if method["series"]:
        return f"scale {span}, given the past"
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

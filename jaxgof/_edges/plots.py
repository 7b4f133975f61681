"""Pictures of a test."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._procedures.panels import Panels, compute_panels
from .._procedures.result import Result
from .._procedures.sensitivity import Sensitivity
from .figures import BAND, BLUE, GREY, ORANGE, label, new_figure
from .report import pvalue_text, verdict

_MAX_DOTS = 5000
_LEGEND = {"frameon": False, "fontsize": 9}


def plot_results(results: list[Result]) -> Figure:
    """Four panels for each law: a square for one, a row each for several."""
    alone = len(results) == 1
    figure, axes = new_figure(2, 2, (4.5, 3.5)) if alone else new_figure(len(results), 4, (4, 3.3))
    for result, row in zip(results, axes.reshape(-1, 4), strict=True):
        panels = compute_panels(result)
        _fit(row[0], result, "(a) Data and fit" if alone else _headline(result))
        _density(row[1], result, panels)
        _quantiles(row[2], panels)
        _process(row[3], result, panels)
    if alone:
        figure.suptitle(_headline(results[0]), parse_math=False)
    return figure


def _headline(result: Result) -> str:
    separator = ": " if len(result.law.name) < 12 else ":\n"
    pvalue = pvalue_text(result.pvalue)
    return f"{result.law.name}{separator}{verdict(result)}, p {'= ' * (pvalue[0] != '<')}{pvalue}"


def _fit(axis: Any, result: Result, title: str) -> None:
    assert result._analysis is not None
    data = result._analysis.data
    x, x_name = np.arange(1.0, result.n + 1), "row"
    if data.x.shape[1] == 1:
        x, x_name = data.x[:, 0], data.x_names[0]
    elif data.x.size:
        x, x_name = result.fitted, "fitted value"
    if data.x.shape[1] == 1 and data.dates[0]:
        x = (x * 86400e6).astype("datetime64[us]")
        axis.tick_params(axis="x", labelrotation=30)
    shown = np.argsort(x)[:: -(-result.n // _MAX_DOTS)]
    legend = "data" if len(shown) == result.n else f"{len(shown):,} of {result.n:,} rows"
    axis.plot(x[shown], data.y[shown], ".", color=GREY, markersize=3, alpha=0.6, label=legend)
    axis.plot(x[shown], result.fitted[shown], color=BLUE, label="fit")
    axis.legend(**_LEGEND)
    label(axis, title, x_name, data.y_name)


def _density(axis: Any, result: Result, panels: Panels) -> None:
    bins = int(np.clip(3 * result.n ** (1 / 3), 10, 80))
    counts, edges = np.histogram(result.residuals, bins, range=tuple(panels.grid[[0, -1]]))
    beyond = result.n - counts.sum()
    legend = "residuals" + f" ({beyond:,} off the axis)" * bool(beyond)
    axis.stairs(counts / (result.n * np.diff(edges)), edges, fill=True, color=BAND, label=legend)
    axis.plot(panels.grid, panels.density, color=BLUE, label="law")
    axis.margins(y=0.25)
    axis.set_ylim(bottom=0)
    axis.legend(loc="upper right", **_LEGEND)
    label(axis, "(b) Residuals and the law", "standardised residual", "density")


def _quantiles(axis: Any, panels: Panels) -> None:
    x = panels.quantiles
    axis.fill_between(x, *panels.band, color=BAND, label="95% of refits, pointwise")
    axis.plot(x, x, color=BLUE, linewidth=1)
    axis.plot(x, panels.ordered, ".", color=GREY, markersize=4, label="residuals")
    width = np.ptp(panels.grid)
    if max(np.ptp(x), np.ptp(panels.band), np.ptp(panels.ordered)) > 5 * width:
        for set_scale in (axis.set_xscale, axis.set_yscale):
            set_scale("symlog", linthresh=10 ** np.floor(np.log10(width / 4)))
    axis.legend(loc="upper left", **_LEGEND)
    label(axis, "(c) Q-Q plot", "quantile of the law", "standardised residual")


def _process(axis: Any, result: Result, panels: Panels) -> None:
    band = f"{100 - 100 * result.alpha:g}% sup band"
    axis.axhspan(-panels.critical, panels.critical, color=BAND, alpha=0.6, linewidth=0, label=band)
    for direction, path in panels.processes.items():
        colour = BLUE if direction == "forward" else ORANGE
        axis.plot(panels.times, path, color=colour, linewidth=1, label=direction)
    extent = max(abs(path).max() for path in panels.processes.values())
    if extent > 5 * panels.critical:
        axis.set_yscale("symlog", linthresh=panels.critical, linscale=2)
    axis.margins(x=0.01, y=0.22)
    axis.legend(ncols=3, loc="upper center", columnspacing=0.8, handlelength=1.2, **_LEGEND)
    label(axis, "(d) Transformed process", "t = F(residual)", "w(t)")


def plot_sensitivities(found: list[Sensitivity]) -> Figure:
    figure, axes = new_figure(len(found), 2, (4.5, 3.5))
    for each, (left, right) in zip(found, axes, strict=True):
        result = each.result
        settings = each.bandwidths.reshape(len(each.pvalues), -1)
        order = np.argsort(settings[:, 0])
        h, statistics = settings[order, 0], each.statistics[order]
        left.plot(h, statistics, "o", color=BLUE, markersize=4, label="statistic")
        if each.derivatives is not None:
            # The change when all bandwidths are scaled together.
            slopes = np.sum(each.derivatives.reshape(settings.shape) * settings, axis=1)[order]
            steps = np.array([[-0.06], [0.06]])
            lines = left.plot(h * np.exp(steps), statistics + slopes * steps, color=ORANGE)
            lines[0].set_label("tangent")
        right.plot(h, np.maximum(each.pvalues[order], 1e-300), "o-", color=BLUE, markersize=4)
        right.axhline(result.alpha, color=ORANGE, linestyle="--", label=f"level {result.alpha:g}")
        right.set_yscale("log")
        right.set_ylim(top=1.3)
        for axis in (left, right):
            own = np.ravel(result.bandwidth)[0]
            axis.axvline(own, color=GREY, linestyle=":", label="the test's own")
            axis.set_xscale("log")
            ticks = np.geomspace(h[0], h[-1], 5)
            axis.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
            axis.set_xticks([], minor=True)
            axis.legend(**_LEGEND)
        name = f"bandwidth for {result._method['x'][0]}"
        answer = "depends on the bandwidth" if each.verdict_depends else "is the same throughout"
        label(left, result.law.name, name, result._method["statistic"])
        label(right, f"The verdict {answer}", name, "p-value")
    return figure

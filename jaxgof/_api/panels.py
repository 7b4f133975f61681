"""The numbers behind a result's figure."""

from dataclasses import dataclass

import numpy as np

from .._diagnostics.description import match_quartiles
from .._display.records import Panels, Scatter, Summary
from .._inference.refit import Null, Refit
from .._law.sketch import QUARTILES, sketch
from .._numerics.rows import only
from .._procedure import Findings
from .._progress import progress, stage
from .._runtime.precision import in_float64
from .._runtime.tracing import Values, namespace
from .._transform.limits import critical_value
from .._transform.process import process
from .._transform.scan import Tables

_MAX_POINTS = 2000


@dataclass(frozen=True)
class _AtRanks:
    ranks: tuple[int, ...]

    def __call__(self, tables: Tables, residuals: Values, kept: Values | None) -> Values:
        if tables.shape is not None:
            residuals = tables.shape.onto_base(residuals, kept)
        return namespace(residuals).sort(only(residuals, kept, np.inf))[..., np.array(self.ranks)]


@in_float64
@progress()
def compute_panels(summary: Summary, found: Findings) -> Panels:
    stage("drawing")
    plan = found.plan
    hypothesis, residuals = plan.hypothesis, found.description.residuals[found.kept]
    law, n = hypothesis.law, len(residuals)

    # Evenly spaced logits keep every one of the most extreme ranks.
    ranks = np.arange(n)
    if n > _MAX_POINTS:
        logits = np.linspace(-1, 1, _MAX_POINTS) * np.log(2 * n)
        ranks = np.unique(np.minimum(n / (1 + np.exp(-logits)), n - 1).astype(int))
    wanted = np.concatenate([ranks, np.round(QUARTILES * (n - 1)).astype(int)])
    model = plan.choose(found.data, hypothesis.how, hypothesis.law).model
    null = Refit(_AtRanks(tuple(wanted))).many(
        Null(hypothesis.tables, model, hypothesis.how, found.fit),
        399 if n <= 20_000 else 79,
        plan.calibration.seed,
    )
    null, quartiles = null[:, :-3], null[:, -3:].T[..., None]
    outline = sketch(law)
    if found.description.rescaled:
        null = match_quartiles(outline, null, quartiles, not hypothesis.free_scale)

    ordered = np.sort(residuals)
    low, high = outline.quantile(QUARTILES[::2])
    bulk = np.clip(ordered[[0, -1]], low - 5 * (high - low), high + 5 * (high - low))
    grid = np.linspace(min(bulk[0], 2 * low - high), max(bulk[1], 2 * high - low), 400)

    # Both sides of every jump, and enough points between to follow the drift.
    between = outline.quantile(1 / (1 + np.exp(np.linspace(-12, 12, 400))))
    nudge = 1e-9 * (high - low)
    x = np.sort(np.concatenate([between, ordered[ranks] - nudge, ordered[ranks] + nudge]))
    scans = {
        "forward": (hypothesis.tables.forward, 1),
        "backward": (hypothesis.tables.backward, -1),
    }
    scans = {way: scan for way, scan in scans.items() if plan.statistic.direction in (way, "both")}
    return Panels(
        summary=summary,
        scatter=_scatter(found),
        residuals=residuals,
        grid=grid,
        density=np.exp(outline.logpdf(grid)),
        quantiles=outline.quantile((ranks + 0.5) / n),
        ordered=ordered[ranks],
        band=np.quantile(null, [0.025, 0.975], axis=0),
        times=outline.cdf(x),
        processes={
            way: process(scan, sign * ordered, sign * x) for way, (scan, sign) in scans.items()
        },
        critical=float(critical_value("sup", plan.calibration.alpha / len(scans))),
    )


def _scatter(found: Findings) -> Scatter:
    data, fitted = found.data, found.units.restored(found.fit.fitted)
    marks = found.kept, found.description.outliers
    if data.x.shape[1] > 1:
        return Scatter(fitted, data.y - fitted, 0 * fitted, "fitted value", "residual", *marks)
    if not data.x.size:
        return Scatter(np.arange(1.0, len(fitted) + 1), data.y, fitted, "row", data.y_name, *marks)
    x = (data.x[:, 0] * 86400e6).astype("datetime64[us]") if data.dates[0] else data.x[:, 0]
    return Scatter(x, data.y, fitted, data.x_names[0], data.y_name, *marks, data.levels[0])

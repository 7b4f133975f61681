"""The numbers behind a result's figure."""

from dataclasses import dataclass

import numpy as np

from .._diagnostics.description import Observed, match_quartiles
from .._display.records import Estimated, Panels, Scatter, Summary
from .._inference.calibration import null_of
from .._inference.refit import Null, Refit
from .._inputs.columns import as_dates
from .._inputs.intervals import with_bounds
from .._law.sketch import QUARTILES, Sketch, sketch
from .._numerics.autoregression import autocorrelations
from .._numerics.rows import only
from .._numerics.scans import normal_scores
from .._procedure import Findings
from .._progress import progress, stage
from .._runtime.precision import in_float64
from .._runtime.tracing import Values, namespace
from .._transform.limits import critical_value
from .._transform.process import process

_MAX_POINTS = 2000


@dataclass(frozen=True)
class _AtRanks:
    ranks: tuple[int, ...]

    def __call__(self, null: Null, residuals: Values) -> Values:
        tables, kept = null.tables, null.model.kept
        if tables.shape is not None:
            residuals = tables.shape.onto_base(residuals, kept)
        if tables.alignment is not None:
            residuals = tables.alignment(residuals, kept)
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
    fitted = null_of(found.data, plan, plan.choose(found.data, hypothesis.how, law), found.fit)
    null = Refit(_AtRanks(tuple(wanted))).many(
        fitted, 399 if n <= 20_000 else 79, plan.calibration.seed
    )
    null, quartiles = null[:, :-3], null[:, -3:].T[..., None]
    outline = sketch(hypothesis.residual_law)
    if found.description.rescaled:
        null = match_quartiles(outline, null, quartiles, not hypothesis.free_scale)

    ordered, observed = np.sort(residuals), found.description.observed
    if observed is not None:  # the process needs exact values, and gets one completion's
        ordered = np.sort(found.fit.residuals[found.kept])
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
        scatter=_scatter(found)._replace(
            open_ends=None if observed is None else np.isinf(observed.ends)
        ),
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
        critical=float(critical_value("sup", plan.calibration.alpha / len(scans)))
        * found.calibrated.inflation**0.5,
        observed=observed and _observed(observed, found.kept, outline),
        correlations=None if found.data.series is None else _correlations(residuals),
    )


def _observed(observed: Observed, kept: np.ndarray, law: Sketch) -> Estimated:
    ends = observed.ends[:, kept]
    closed, some = (
        np.isfinite(ends).all(axis=0),
        slice(None, None, -(-ends.shape[1] // _MAX_POINTS)),
    )
    seen, limits = (
        np.unique(each[np.isfinite(each)])[some] for each in (ends[:, closed], ends[:, ~closed])
    )

    def against_the_law(values: np.ndarray) -> np.ndarray:
        shares, least = np.interp(values, observed.points, observed.cdf), 0.5 / ends.shape[1]
        inside = (shares > least / 2) & (shares < 1 - least / 2)
        return np.array([law.quantile(shares[inside]), values[inside]])

    return Estimated(observed.points, observed.cdf, against_the_law(seen), against_the_law(limits))


def _correlations(innovations: np.ndarray) -> np.ndarray:
    sizes, lags = abs(innovations - np.median(innovations)), min(len(innovations) // 4, 30)
    return np.array(
        [autocorrelations(normal_scores(each), lags)[1:] for each in (innovations, sizes)]
    )


def _scatter(found: Findings) -> Scatter:
    data, marks = found.data, (found.kept, found.description.outliers)
    y, fitted = (
        data.y + data.baseline if data.bounds is None else with_bounds("", *data.bounds.T).values,
        found.units.restored(found.fit.fitted) + data.baseline,
    )
    if data.series is not None:
        times = data.labels if data.labels.dtype.kind in "Mfi" else np.arange(1, len(y) + 1)
        bounds = sketch(found.plan.hypothesis.law).quantile(np.array([[0.025], [0.975]]))
        band = (
            found.units.restored(found.plan.hypothesis.how.responses(found.fit, bounds))
            + data.baseline
        )
        return Scatter(times, y, fitted, data.row_noun, data.y_name, *marks, band=band)
    columns, groups = list(range(data.x.shape[1])), None
    if data.groups is not None and not data.groups.are_cells:
        groups = data.groups.codes
        firsts = np.unique(groups, return_index=True)[1][groups]
        columns = [j for j in columns if np.any(data.x[:, j] != data.x[firsts, j])]
        if not columns:
            order = np.argsort(np.bincount(groups, y) / np.bincount(groups))
            levels = tuple(data.groups.levels[j] for j in order)
            return Scatter(
                np.argsort(order)[groups], y, fitted, data.groups.name, data.y_name, *marks, levels
            )
    if len(columns) > 1:
        return Scatter(
            fitted, y - fitted, 0 * fitted, "fitted value", "residual", *marks, groups=groups
        )
    if not columns:
        return Scatter(np.arange(1.0, len(y) + 1), y, fitted, "row", data.y_name, *marks)
    (j,) = columns
    x = as_dates(data.x[:, j]) if data.dates[j] else data.x[:, j]
    return Scatter(x, y, fitted, data.x_names[j], data.y_name, *marks, data.levels[j], groups)

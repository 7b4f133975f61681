"""The numbers behind a result's figure."""

import numpy as np
from jax import Array

from .._display.records import Panels, Scatter, Summary
from .._inference.description import QUARTILES, match_quartiles
from .._inference.limit_calibration import limit_critical_values
from .._inference.plan import Plan
from .._inference.procedure import Findings, centred
from .._inference.refit import null_responses
from .._inputs.data import Data
from .._law.sketch import sketch
from .._numerics import cpu
from .._numerics.batches import replicate
from .._numerics.precision import in_float64
from .._numerics.rows import only
from .._regression.regression import Fit, Regression
from .._transform.scan import Tables
from .._transform.statistics import Statistic

_MAX_POINTS = 2000


def _sorted_null_residuals(operands: tuple[Tables, Regression, Fit, Array], key: Array) -> Array:
    tables, regression, fit, ranks = operands
    residuals = regression.fit(null_responses(tables, regression, fit, key)).residuals
    if tables.shape is not None:
        residuals = tables.shape.onto_base(residuals, regression.kept)
    return cpu.sort(only(residuals, regression.kept, np.inf))[ranks]


@in_float64
def compute_panels(summary: Summary, data: Data, plan: Plan, found: Findings) -> Panels:
    hypothesis, residuals = plan.hypothesis, found.description.residuals[found.kept]
    law, n = hypothesis.law, len(residuals)

    # Evenly spaced logits keep every one of the most extreme ranks.
    ranks = np.arange(n)
    if n > _MAX_POINTS:
        logits = np.linspace(-1, 1, _MAX_POINTS) * np.log(2 * n)
        ranks = np.unique(np.minimum(n / (1 + np.exp(-logits)), n - 1).astype(int))
    wanted = np.concatenate([ranks, np.round(QUARTILES * (n - 1)).astype(int)])
    regression = centred(found.tuned.regression(), hypothesis)
    operands = (hypothesis.tables, regression, found.fit.padded(regression.kept), wanted)
    refits = 399 if n <= 20_000 else 79
    null = replicate(_sorted_null_residuals, operands, refits, plan.calibration.seed, n)
    null, quartiles = null[:, :-3], null[:, -3:].T[..., None]
    outline = sketch(law)
    if found.description.rescaled:
        null = match_quartiles(outline, null, quartiles, not hypothesis.transform.scale)

    ordered = np.sort(residuals)
    low, high = outline.quantile(QUARTILES[::2])
    bulk = np.clip(ordered[[0, -1]], low - 5 * (high - low), high + 5 * (high - low))
    grid = np.linspace(min(bulk[0], 2 * low - high), max(bulk[1], 2 * high - low), 400)

    # Both sides of every jump, and enough points between to follow the drift.
    between = outline.quantile(1 / (1 + np.exp(np.linspace(-12, 12, 400))))
    nudge = 1e-9 * (high - low)
    x = np.sort(np.concatenate([between, ordered[ranks] - nudge, ordered[ranks] + nudge]))
    direction = plan.statistic.direction
    directions = ("forward", "backward") if direction == "both" else (direction,)
    sup = Statistic("sup", direction)
    return Panels(
        summary=summary,
        scatter=_scatter(data, found),
        residuals=residuals,
        grid=grid,
        density=np.exp(outline.logpdf(grid)),
        quantiles=outline.quantile((ranks + 0.5) / n),
        ordered=ordered[ranks],
        band=np.quantile(null, [0.025, 0.975], axis=0),
        times=outline.cdf(x),
        processes={
            way: np.asarray(hypothesis.transform.process(ordered, x, way)) for way in directions
        },
        critical=float(limit_critical_values(hypothesis, sup, np.array(plan.calibration.alpha))),
    )


def _scatter(data: Data, found: Findings) -> Scatter:
    fitted = found.tuned.units.restored(found.fit.fitted)
    marks = found.kept, found.description.outliers
    if data.x.shape[1] > 1:
        return Scatter(fitted, data.y - fitted, 0 * fitted, "fitted value", "residual", *marks)
    if not data.x.size:
        return Scatter(np.arange(1.0, len(fitted) + 1), data.y, fitted, "row", data.y_name, *marks)
    x = (data.x[:, 0] * 86400e6).astype("datetime64[us]") if data.dates[0] else data.x[:, 0]
    return Scatter(x, data.y, fitted, data.x_names[0], data.y_name, *marks, data.levels[0])

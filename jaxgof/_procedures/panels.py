"""The numbers behind a result's figure."""

from typing import NamedTuple

import numpy as np
from jax import Array

from .._core import cpu
from .._core.distribution import logit_quantile
from .._core.pipeline import null_responses
from .._core.regression import Fit, Model
from .._core.statistics import Statistic, Tables
from .batches import replicate
from .limit_laws import limit_critical_values
from .precision import in_float64
from .result import Result

_MAX_POINTS = 2000


class Panels(NamedTuple):
    grid: np.ndarray  # on the law's axis
    density: np.ndarray
    quantiles: np.ndarray  # of the law, at up to 2,000 ranks
    ordered: np.ndarray  # the residuals at those ranks
    band: np.ndarray  # (2, ranks): pointwise 95% limits under the law
    times: np.ndarray
    processes: dict[str, np.ndarray]  # by direction, against `times`
    critical: float  # the limit critical value of their largest size


def _sorted_null_residuals(operands: tuple[Tables, Model, Fit, Array], key: Array) -> Array:
    tables, model, fit, ranks = operands
    return cpu.sort(model.fit(null_responses(tables, model, fit, key)).residuals)[ranks]


@in_float64
def compute_panels(result: Result) -> Panels:
    analysis = result._analysis
    if analysis is None:
        raise ValueError("there is nothing to plot: the data contain NaN")
    options, law, n = analysis.options, result.law, result.n
    table = law._table.distribution

    # Evenly spaced logits keep every one of the most extreme ranks.
    ranks = np.arange(n)
    if n > _MAX_POINTS:
        logits = np.linspace(-1, 1, _MAX_POINTS) * np.log(2 * n)
        ranks = np.unique(np.minimum(n / (1 + np.exp(-logits)), n - 1).astype(int))
    model = analysis.model()
    operands = (options.transform._tables, model, analysis.observe(model)[0], ranks)
    refits = 399 if n <= 20_000 else 79
    null = replicate(_sorted_null_residuals, operands, refits, analysis.calibration.seed, n)

    ordered = np.sort(result.residuals)
    low, high = np.asarray(law.quantile(np.array([0.25, 0.75])))
    bulk = np.clip(ordered[[0, -1]], low - 5 * (high - low), high + 5 * (high - low))
    grid = np.linspace(min(bulk[0], 2 * low - high), max(bulk[1], 2 * high - low), 400)

    # Both sides of every jump, and enough points between to follow the drift.
    between = np.asarray(logit_quantile(table, np.linspace(-12, 12, 400)))
    nudge = 1e-9 * (high - low)
    x = np.sort(np.concatenate([between, ordered[ranks] - nudge, ordered[ranks] + nudge]))
    direction = options.statistic.direction
    directions = ("forward", "backward") if direction == "both" else (direction,)
    sup = Statistic("sup", direction)
    return Panels(
        grid=grid,
        density=np.exp(law.logpdf(grid)),
        quantiles=np.asarray(law.quantile((ranks + 0.5) / n)),
        ordered=ordered[ranks],
        band=np.quantile(null, [0.025, 0.975], axis=0),
        times=np.asarray(law.cdf(x)),
        processes={
            way: np.asarray(options.transform.process(ordered, x, way)) for way in directions
        },
        critical=float(limit_critical_values(options, sup, np.array(result.alpha))),
    )

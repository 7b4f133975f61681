"""From a statistic to its p-value."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jax import Array

from .._core.pipeline import Outcome, at_least_as_extreme, null_responses, run_test
from .._core.regression import Fit, Model
from .._core.statistics import Statistic, Tables
from .batches import replicate
from .limit_laws import check_has_limit, limit_pvalues
from .options import Calibration, Options

# "auto" refits up to this many rows.
MAX_AUTO_REFIT = 20_000


class Calibrated(NamedTuple):
    pvalue: float
    method: str
    null_distribution: np.ndarray | None


@dataclass(frozen=True)
class _Refit:
    statistic: Statistic

    def __call__(self, operands: tuple[Tables, Model, Fit], key: Array) -> Outcome:
        tables, model, fit = operands
        return run_test((self.statistic,), tables, model, null_responses(tables, model, fit, key))[
            1
        ]


def choose_method(options: Options, calibration: Calibration, rows: int) -> str:
    if calibration.method == "limit":
        check_has_limit(options.statistic)
    if calibration.method != "auto":
        return calibration.method
    limit_applies = options.statistic.name != "ks" and options.recipe.custom is None
    return "limit" if limit_applies and rows > MAX_AUTO_REFIT else "refit"


def calibrate(
    options: Options, calibration: Calibration, model: Model, fit: Fit, observed: Outcome
) -> Calibrated:
    rows = len(fit.fitted)
    if choose_method(options, calibration, rows) == "limit":
        pvalue = float(limit_pvalues(options, options.statistic, observed.statistics[0]))
        return Calibrated(pvalue, "limit", None)
    null = replicate(
        _Refit(options.statistic),
        (options.transform._tables, model, fit),
        calibration.replications,
        calibration.seed,
        elements=rows,
    )
    if np.isnan(null.statistics).any():
        raise ValueError("the smoother returned NaN on data drawn from the law")
    exceedances = int(at_least_as_extreme(null, observed)[:, 0].sum())
    pvalue = (1 + exceedances) / (1 + calibration.replications)
    return Calibrated(pvalue, "refit", null.statistics[:, 0])

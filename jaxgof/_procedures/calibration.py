"""From a statistic to its p-value."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jax import Array

from .._core.pipeline import Outcome, at_least_as_extreme, refit
from .._core.regression import Fit, Model
from .._core.statistics import Statistic, Tables
from .batches import replicate
from .limit_laws import limit_pvalues
from .options import Calibration, Options

# "auto" always refits up to this many rows.
MAX_AUTO_REFIT = 20_000


class Calibrated(NamedTuple):
    pvalue: float
    null_distribution: np.ndarray | None


@dataclass(frozen=True)
class _Refit:
    statistic: Statistic

    def __call__(self, operands: tuple[Tables, Model, Fit], key: Array) -> Outcome:
        return refit((self.statistic,), *operands, key)


def choose_method(options: Options, calibration: Calibration, model: Model, x: np.ndarray) -> str:
    if calibration.method != "auto":
        return calibration.method
    rows, covariates = x.shape
    if rows <= MAX_AUTO_REFIT or options.statistic.name == "ks" or model.custom is not None:
        return "refit"
    share = np.mean(np.asarray(model.smoother.leverage))  # of the degrees of freedom
    # The fit's own error blurs a kink, which makes the limit law conservative.
    if options.law.kinks and share > 1e-4:
        return "refit"
    # The limit law ignores a term of the order of the degrees of freedom over root n.
    return "limit" if covariates * share * np.sqrt(rows) < 1 else "refit"


def calibrate(
    options: Options, calibration: Calibration, model: Model, fit: Fit, observed: Outcome
) -> Calibrated:
    """`calibration.method` has been settled by `choose_method`."""
    if calibration.method == "limit":
        pvalue = float(limit_pvalues(options, options.statistic, observed.statistics[0]))
        return Calibrated(pvalue, None)
    null = replicate(
        _Refit(options.statistic),
        (options.transform._tables, model, fit),
        calibration.replications,
        calibration.seed,
        elements=len(fit.fitted),
    )
    if np.isnan(null.statistics).any():
        raise ValueError("the smoother returned NaN on data drawn from the law")
    exceedances = int(at_least_as_extreme(null, observed)[:, 0].sum())
    pvalue = (1 + exceedances) / (1 + calibration.replications)
    return Calibrated(pvalue, null.statistics[:, 0])

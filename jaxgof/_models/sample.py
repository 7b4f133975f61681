"""The rows that choose a model: all, or of many a sample."""

import numpy as np

from .._inputs.data import Data
from .._regression.additive.low_rank import MAX_DENSE
from .._regression.additive.working import Covariates
from .._regression.sweeps import NOTHING, Sweep

_EXTREMES, _EACH_LEVEL = 20, 5  # rows that a subsample always holds


def sample_of(data: Data, sweep: Sweep) -> tuple[np.ndarray | slice, Covariates]:
    """The rows that choose the model, and their covariates."""
    n = len(data.y)
    rows: np.ndarray | slice = slice(None)
    if data.series is not None:
        rows = np.flatnonzero(~data.series.start_up)[:: -(-n // MAX_DENSE)]
    elif n > MAX_DENSE:
        rows, sweep = (
            (_subsample(data), sweep) if sweep is NOTHING else sweep.sample(n, MAX_DENSE // 2)
        )
    return rows, Covariates(data.x[rows], data.factors, sweep, data.x)


def _subsample(data: Data) -> np.ndarray:
    """It reaches every end and every level."""
    n = len(data.y)
    chosen = [np.random.default_rng(0).choice(n, MAX_DENSE // 2, replace=False)]
    for column, is_factor in zip(data.x.T, data.factors, strict=True):
        order = np.argsort(column)
        if is_factor:
            firsts = np.flatnonzero(np.diff(column[order], prepend=-1))
            chosen.append(
                order[np.minimum(firsts[:, None] + np.arange(_EACH_LEVEL), n - 1).ravel()]
            )
        else:
            chosen += [order[:_EXTREMES], order[-_EXTREMES:]]
    return np.unique(np.concatenate(chosen))

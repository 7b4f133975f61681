"""The rows that choose a model: all, or of many a sample."""

import numpy as np

from jaxgof._check.additive.sweeps import NOTHING, Sweep
from jaxgof._check.additive.working import Covariates
from jaxgof._check.inputs.data import Data
from jaxgof._core.counting import thinning

# More rows would hardly change the model that is chosen, so of more than this, half as many choose.
MOST_ROWS_SEARCHED = 20_000
_EXTREMES, _EACH_LEVEL = 20, 5  # rows that a subsample always holds


def sample_of(data: Data, sweep: Sweep) -> tuple[np.ndarray | slice, Covariates]:
    """The rows that choose the model, and their covariates."""
    n = len(data.y)
    rows: np.ndarray | slice = slice(None)
    if data.testable is not None:
        rows = np.flatnonzero(data.testable)[thinning(n, MOST_ROWS_SEARCHED)]
    elif n > MOST_ROWS_SEARCHED:
        rows, sweep = (
            (_subsample(data), sweep)
            if sweep is NOTHING
            else sweep.sample(n, MOST_ROWS_SEARCHED // 2)
        )
    return rows, Covariates(data.x[rows], data.factors, sweep, data.x)


def _subsample(data: Data) -> np.ndarray:
    """It reaches every end and every level."""
    n = len(data.y)
    chosen = [np.random.default_rng(0).choice(n, MOST_ROWS_SEARCHED // 2, replace=False)]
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

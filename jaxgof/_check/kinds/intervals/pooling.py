"""One p-value from many completions of the data.

Under the law, the normal score z of each completion's p-value has variance 1. A part W of that
comes from the draws, and shows between the completions. Their mean score has the rest:

    p = Phi(mean z / sqrt(1 - c W)),   c = 1 - clip(mean z, -1, 1) / 2.
"""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from jaxgof._core.inference.calibration import Calibrated
from jaxgof._core.inference.limit_calibration import limit_test
from jaxgof._core.inference.plan import Plan
from jaxgof._core.inference.ranking import combine
from jaxgof._core.inference.refit import Measure, Null, Refit
from jaxgof._core.runtime.blocks import BLOCK

# The more completions reject, the less they differ. This slope of c, set by simulation, undoes it.
_AGREEMENT = 0.5
_LEAST_LEFT = 0.3  # of a score's variance, however much the completions differ
# Below this mean score, the p-values are far out in the tail of the limit law, where their scores
# spread for other reasons than the draws. No variance is then taken off, which is conservative.
_FAR_OUT = -4.0


def calibrate_completions(plan: Plan, method: str, null: Null, responses: np.ndarray) -> Calibrated:
    measure, replications = Measure((plan.statistic,)), plan.calibration.replications
    batches = min(math.ceil(responses.size / BLOCK), len(responses))
    with np.errstate(all="ignore"):
        fits = (null.model.fit(y, null.standardiser) for y in np.array_split(responses, batches))
        parts = np.concatenate([measure(null, fit.residuals).statistics for fit in fits])
    if method == "limit":
        values, pvalues = np.transpose([limit_test(plan, each) for each in parts])
        return Calibrated(method, float(np.median(values)), _pooled(pvalues))
    refits = Refit(measure).many(null, replications, plan.calibration.seed).statistics
    shares = plan.statistic.definition.shares
    values = combine(shares, parts, refits, joins=True)
    null_values = combine(shares, refits, refits, joins=False)
    pvalues = (np.sum(null_values >= values[:, None], axis=1) + 0.5) / (replications + 1)
    pvalue = max(_pooled(pvalues), 1 / (1 + replications))
    return Calibrated(method, float(np.median(values)), pvalue, np.asarray(null_values))


def _pooled(pvalues: np.ndarray) -> float:
    scores = ndtri(np.clip(pvalues, 1e-300, 1 - 1e-6))
    between = scores.var(ddof=1) * (1 - _AGREEMENT * np.clip(scores.mean(), -1, 1))
    left = 1 - between if scores.mean() > _FAR_OUT else 1.0
    return float(ndtr(scores.mean() / np.sqrt(max(left, _LEAST_LEFT))))

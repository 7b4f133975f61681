"""One p-value from many imputations of the data.

Under the law, the normal score z of each imputation's p-value has variance 1. A part W of that
comes from the draws, and shows between the imputations. Their mean score has the rest:

    p = Phi(mean z / sqrt(1 - c W)),   c = 1 - clip(mean z, -1, 1) / 2.
"""

import numpy as np
from scipy.special import ndtr, ndtri

# The more imputations reject, the less they differ. This slope of c, set by simulation, undoes it.
_AGREEMENT = 0.5
_LEAST_LEFT = 0.3  # of a score's variance, however much the imputations differ
# Below this mean score, the p-values are far out in the tail of the limit law, where their scores
# spread for other reasons than the draws. No variance is then taken off, which is conservative.
_FAR_OUT = -4.0


def pooled(pvalues: np.ndarray, left_in_the_tail: float = 0.0) -> float:
    """`left_in_the_tail` is a higher floor on 1 - c W, which is reached at a mean score of -1."""
    scores = ndtri(np.clip(pvalues, 1e-300, 1 - 1e-6))
    between = scores.var(ddof=1) * (1 - _AGREEMENT * np.clip(scores.mean(), -1, 1))
    left = 1 - between if scores.mean() > _FAR_OUT else 1.0
    least = max(_LEAST_LEFT, left_in_the_tail * min(-scores.mean(), 1))
    return float(ndtr(scores.mean() / np.sqrt(max(left, least))))

"""Whether autoregressive errors explain the data better than the model's own detail.

A flexible fit along the order of the rows takes most of such errors for signal, so that its
residuals show little of them.
"""

from dataclasses import replace
from functools import reduce

import numpy as np

from .features import local_price
from .ridge import Ridge

_MEMORIES = (0.2, 0.5, 0.75, 0.93)


def evidence_of_memory(ridge: Ridge) -> float:
    gain = _best_with_memory(ridge) - ridge.evidence
    adaptive = [term for term in ridge.terms if term.kind == "adaptive curve"]
    if not adaptive:
        return gain
    # Local penalties were fitted to these very errors. Without them, memory may do as well.
    even = reduce(lambda model, term: model.without(term).plus(term), adaptive, ridge)
    price = sum(local_price(ridge, term) for term in adaptive) / 2
    return max(gain, _best_with_memory(even) - ridge.evidence + price)


def _best_with_memory(ridge: Ridge) -> float:
    scaled = np.column_stack([ridge.design, ridge.y]) * np.sqrt(ridge.weights)[:, None]
    best = -np.inf
    for memory in _MEMORIES:
        first = np.sqrt(1 - memory**2)
        fresh = np.vstack([first * scaled[:1], scaled[1:] - memory * scaled[:-1]])
        design, y = fresh[:, :-1], fresh[:, -1]
        ridge = replace(
            ridge, y=y, weights=np.ones(len(y)), design=design, gram=design.T @ design
        ).tuned()
        if (evidence := ridge.evidence + np.log(first)) < best - 3:
            break
        best = max(best, evidence)
    return float(best)

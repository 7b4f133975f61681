"""Two ways in which a structure can add to the additive part of the spread."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from jaxgof._check.additive.found import Found
from jaxgof._check.additive.low_rank import predict
from jaxgof._check.additive.ridge import Ridge
from jaxgof._check.additive.spread_search import least_log_spread, model_spread
from jaxgof._check.additive.terms import constant, linear
from jaxgof._check.additive.working import Covariates


def with_spread_sought(
    found: Found, y: np.ndarray, rows: slice, forced: bool, inflation: Callable[[np.ndarray], Any]
) -> Found:
    """After a search for the mean alone. The arguments are those of `model_spread`."""
    x, factors, errors = found.spread_x[:, :-1], found.spread_factors[:-1], found.errors[rows]
    offset = found.units.offset
    fitted = found.fitted + offset if np.ndim(offset) else found.fitted  # with any curve
    covariates, weights = Covariates(x[rows], factors, all_rows=x), np.ones(len(errors))
    spread = model_spread(covariates, fitted[rows], errors, weights, forced, inflation)
    found = found._replace(spread_x=np.column_stack([x, fitted]))
    if spread is None:
        return found
    log_spread = predict(spread, found.spread_x)
    log_spread = np.maximum(log_spread, least_log_spread(log_spread, y))
    size = np.exp(log_spread)
    return found._replace(
        spread=spread, log_spread=log_spread, sigma=found.sigma * size, errors=found.errors / size
    )


def with_open_terms(found: Found, columns: list[np.ndarray]) -> Found:
    """With the log scale linear in these columns too, whatever any test would say."""
    x = np.column_stack([found.spread_x, *columns])
    terms = [
        *(found.spread.terms if found.spread else [constant()]),
        linear(x, list(range(found.spread_x.shape[1], x.shape[1])), True),
    ]
    spread = Ridge.of(x, found.log_spread, np.ones(len(x)), terms)
    if found.spread is not None:
        spread = replace(
            spread, prior=np.r_[found.spread.prior, spread.prior[len(found.spread.prior) :]]
        )
    return found._replace(spread=spread, spread_x=x)

"""Quantile residuals (Dunn and Smyth, 1996): z = Phi^-1(F(y)), which is normal under the model.

For a count, z is known only to lie between those of y - 1 and y, and is drawn there.
"""

import numpy as np
from scipy.special import ndtri_exp

from jaxgof._check.description import Description
from jaxgof._core.catalogue import built_in
from jaxgof._core.counting import thinning
from jaxgof._core.law.sketch import sketch

from .families import Responses

_FURTHEST = 37.0  # where a tail probability underflows
# So many in twice the log-likelihood show a departure; and the ranges in which one is sought.
_EVIDENT = 4.0
_SCALES, _SHARES_OF_ZEROS = np.geomspace(0.3, 10, 72), np.geomspace(1e-3, 0.9, 40)
_TAILS = {
    "skew to the right": "a heavier right tail",
    "skew to the left": "a heavier left tail, or a lighter right one",
    "heavy tails": "heavier tails",
    "light tails": "lighter tails",
}


def normal_ends(responses: Responses) -> np.ndarray:
    """The least and the greatest residual that each row can have: (2, n)."""
    y = responses.y - np.array([[1 if responses.are_counts else 0], [0]])
    with np.errstate(all="ignore"):
        below, above = np.log(responses.law.cdf(y)), np.log(responses.law.sf(y))
    ends = np.where(below < above, ndtri_exp(below), -ndtri_exp(above))
    return np.clip(ends, -_FURTHEST, _FURTHEST)


def drawn_between(ends: np.ndarray, count: int, seed: int) -> np.ndarray:
    """(count, n). Each row's draws are stratified, so that their mean hardly follows the seed."""
    if np.array_equal(*ends):
        return ends[:1]
    rng, n = np.random.default_rng([seed, 1]), ends.shape[1]
    strata = rng.permuted(np.tile(np.arange(count)[:, None], n), axis=0)
    shares = (strata + rng.uniform(1e-9, 1 - 1e-9, (count, n))) / count
    return sketch(built_in.normal()).between(ends[0], ends[1], shares)


def departure_of(responses: Responses, ends: np.ndarray, found: Description) -> str:
    """In the model's own terms. Of the ways to be wrong, the one that gains the most likelihood."""
    normal, tail = sketch(built_in.normal()), _TAILS.get(found.bulk, found.bulk)
    if len(found.outliers):
        tail = f"{tail}, with outliers" if found.strength > 2 else "a heavier tail, with outliers"
    if not responses.are_counts:
        if found.spread_factor is None:
            return tail
        return "overdispersion" if found.spread_factor > 1 else "underdispersion"
    repeats, some = responses.repeats.astype(int), thinning(ends.shape[1], 5000)
    zero = np.repeat(responses.y == 0, repeats)[some]
    lower, upper = ends[:, some]
    as_fitted = normal.log_mass(lower, upper)
    by_scale = [np.sum(normal.log_mass(lower / s, upper / s) - as_fitted) for s in _SCALES]
    surprise = zero * np.exp(-np.maximum(as_fitted, -600))
    by_zeros = np.log1p(_SHARES_OF_ZEROS[:, None] * (surprise - 1)).sum(axis=1).max()
    if 2 * by_zeros > max(_EVIDENT, 2 * max(by_scale)):
        return "too many zeros"
    if 2 * max(by_scale) > _EVIDENT:
        return "overdispersion" if _SCALES[np.argmax(by_scale)] > 1 else "underdispersion"
    return tail

"""A pattern that the fit has left in the residuals.

All tests are on ranks, so they hold under any law, and a lone outlier cannot set them off.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtri

from jaxgof._check.additive.crowds import MOST_CROWDED
from jaxgof._check.numerics.ranks import (
    chi_squared_tail,
    contrasts,
    neighbour_correlation,
    normal_scores,
    order_of,
    shares_below,
    standardised,
)
from jaxgof._core.wording import option

from .evidence import Diagnostic, Evidence

# How often each test may raise a false alarm.
ALARMS = 0.003
# A smaller correlation leaves the law of the residuals as it is, however many rows show it.
_HARMLESS_CORRELATION = 0.04
_MOST_SET_ASIDE = 0.4
_MOST_NEIGHBOURS = 5000
# In more dimensions a tree visits nearly every point, and matrix products are far faster.
_TREE_DIMENSIONS = 20


def notable(alarms: float, count: int) -> float:
    return max(-ndtri(alarms) / np.sqrt(count), _HARMLESS_CORRELATION)


def pattern_along(name: str, values: np.ndarray, scores: np.ndarray, tests: int) -> str | None:
    order, n = order_of(values), len(scores)
    correlation = neighbour_correlation(scores[order])
    columns = contrasts(values, False, 5)
    explained = np.cumsum((standardised(scores) @ columns) ** 2)
    pvalues = chi_squared_tail(explained, np.arange(1, len(explained) + 1))
    bent = np.any((pvalues < ALARMS / (2 * tests)) & (explained > _HARMLESS_CORRELATION * n / 4))
    if bent or correlation > notable(ALARMS / tests, n):
        return f"the residuals still follow a pattern along {name}, which the fit has missed"
    return None


def left_over(evidence: Evidence) -> Iterator[Diagnostic]:
    data, rows = evidence.data, evidence.scanned_rows
    if not data.x_names or evidence.by_kernel:
        return
    fitted, deviations = np.asarray(evidence.fit.fitted)[rows], evidence.deviations[rows]
    if message := leftover_pattern(data.x[rows], data.x_names, fitted, deviations):
        remedy = f"use {option('model', 'smooth')}, on the data themselves"
        if evidence.chosen.searched:
            remedy = (
                "add what is missing to the covariates or, if rows come in clusters, use "
                f"{option('groups')}"
            )
        yield Diagnostic("pattern", message, remedy, True)


def untrusted_rows(evidence: Evidence) -> Iterator[Diagnostic]:
    lost = 1 - evidence.kept.sum() / (len(evidence.kept) - evidence.chosen.saturated_rows)
    if evidence.chosen.crowded > MOST_CROWDED or lost > _MOST_SET_ASIDE:
        message = f"the fit cannot be trusted at {lost:.0%} of the rows"
        remedy = f"use fewer covariates, or {option('model', 'linear')}"
        yield Diagnostic("untrusted_fit", message, remedy, True)


def leftover_pattern(
    x: np.ndarray, names: Sequence[str], fitted: np.ndarray, deviations: np.ndarray
) -> str | None:
    scores = normal_scores(deviations)
    along = [
        *zip(names, x.T, strict=True),
        *([("the fitted values", fitted)] if len(names) > 1 else []),
    ]
    for name, values in along:
        if found := pattern_along(name, values, scores, len(along)):
            return found
    if len(names) > 1 and _neighbours_agree(x, scores):
        return "rows with like covariates have like residuals, so the fit has missed an interaction"
    return None


def _three_nearest(points: np.ndarray) -> np.ndarray:
    if points.shape[1] <= _TREE_DIMENSIONS:
        from scipy.spatial import KDTree  # slow to import, and one covariate does without it

        return KDTree(points).query(points, k=range(2, 5), eps=1.0)[1]
    halves, found = np.sum(points**2, axis=1) / 2, []
    for block in np.array_split(np.arange(len(points)), 10):
        apart = halves - points[block] @ points.T  # in the order of the distances
        apart[np.arange(len(block)), block] = np.inf
        found.append(np.argpartition(apart, 2)[:, :3].copy())
    return np.concatenate(found)


def _neighbours_agree(x: np.ndarray, scores: np.ndarray) -> bool:
    rng = np.random.default_rng(0)
    chosen = rng.permutation(len(x))[:_MOST_NEIGHBOURS]
    points = np.column_stack([shares_below(column) for column in x[chosen].T])
    points += 1e-6 * rng.uniform(size=points.shape)  # among ties, neighbours are then random
    nearest = _three_nearest(points)
    pairs = np.unique(
        np.minimum(nearest, own := np.arange(len(chosen))[:, None]) * len(chosen)
        + np.maximum(nearest, own)
    )
    scores = standardised(scores[chosen])
    products = scores[pairs // len(chosen)] * scores[pairs % len(chosen)]
    return bool(products.mean() > notable(ALARMS, len(products)))

"""What residuals should not show: dependence, or a pattern left by the fit.

All tests are on ranks, so they hold under any law, and a lone outlier cannot set them off.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from .._numerics.scans import (
    chi_squared_tail,
    contrasts,
    neighbour_correlation,
    order_of,
    shares_below,
    standardised,
)

# How often each test may raise a false alarm.
_SERIAL_ALARMS, _OTHER_ALARMS = 0.008, 0.003
# A smaller correlation leaves the law of the residuals as it is, however many rows show it.
_HARMLESS_CORRELATION = 0.04
# Dependence inflates the variance of a test of shape by twice the sum of the cubed correlations.
_HARMLESS_INFLATION, _HARMLESS_CLUSTERING = 0.1, 0.3
# A season's share of the errors' variance is about their correlation at its length.
_HARMLESS_SEASON = 0.15
_MOST_NEIGHBOURS = 5000
# In more dimensions a tree visits nearly every point, and matrix products are far faster.
_TREE_DIMENSIONS = 20


def _scores(values: np.ndarray) -> np.ndarray:
    return ndtri(shares_below(values))


def _limit(alarms: float, count: int) -> float:
    return max(-ndtri(alarms) / np.sqrt(count), _HARMLESS_CORRELATION)


def follows_the_rows(x: np.ndarray) -> bool:
    """Whether a covariate changes slowly from row to row, as time does."""
    return any(neighbour_correlation(column) > 0.8 for column in x.T)


def serial_dependence(
    x: np.ndarray, y: np.ndarray, deviations: np.ndarray, expected: float
) -> str | None:
    """In the order of the rows. `expected` is the correlation that the fit itself brings about."""
    steps = np.diff(y)
    if min(np.mean(steps > 0), np.mean(steps < 0)) < 0.1:  # sorted by y, perhaps within groups
        return None
    scores, n = standardised(_scores(deviations)), len(y)
    correlation = neighbour_correlation(scores)
    length = 1 << (n + n // 4).bit_length()  # quick to transform, and no wanted lag wraps round
    spectrum = abs(np.fft.rfft(scores, length)) ** 2
    lagged = np.fft.irfft(spectrum)[1 : n // 4] / n
    if lag := _season(lagged, n):
        return (
            f"the errors look serially dependent (rows {lag:,} apart correlate by "
            f"{lagged[lag - 1]:.2f}; if that is a season, add it as a factor)"
        )
    too_high = correlation - expected > _limit(_SERIAL_ALARMS, n)
    too_low = correlation - 2 * expected < -_limit(_OTHER_ALARMS / 3, n)
    if too_high or too_low:
        # A fit along the rows' order takes up most of the dependence, so any that is left counts.
        hidden = too_high and follows_the_rows(x)
        if hidden or max(2 * np.sum(lagged**3), -2 * correlation**3) > _HARMLESS_INFLATION:
            seen = f"successive rows correlate by {correlation:.2f}"
            seen += f", where the fit alone would give {expected:.2f}" * (expected < -0.02)
            return f"the errors look serially dependent ({seen})"
    ranks = standardised(shares_below(abs(deviations)))
    sizes, *later = (ranks[lag:] @ ranks[:-lag] / n for lag in range(1, min(10, n)))
    lasting = np.mean(later) > _limit(_SERIAL_ALARMS, n * len(later))
    if sizes > _limit(_OTHER_ALARMS / 3, n) and (lasting or sizes > _HARMLESS_CLUSTERING):
        return f"the errors look serially dependent (their sizes correlate by {sizes:.2f})"
    return None


def _season(lagged: np.ndarray, count: int) -> int | None:
    """From the correlations at lags 1, 2, ...: a later lag that stands above the first."""
    peak, limit = 1 + int(np.argmax(lagged)), _limit(_OTHER_ALARMS / 3 / len(lagged), count)
    if peak == 1 or lagged.max() < max(limit, _HARMLESS_SEASON):
        return None
    # Multiples of the season's length correlate as much, and by chance more.
    divisors = (lag for lag in range(2, peak + 1) if peak % lag == 0)
    return next(lag for lag in divisors if lagged[lag - 1] > 0.8 * lagged.max())


def pattern_along(name: str, values: np.ndarray, scores: np.ndarray, tests: int) -> str | None:
    order, n = order_of(values), len(scores)
    correlation = neighbour_correlation(scores[order])
    columns = contrasts(values, False, 5)
    explained = np.cumsum((standardised(scores) @ columns) ** 2)
    chances = chi_squared_tail(explained, np.arange(1, len(explained) + 1))
    bent = np.any(
        (chances < _OTHER_ALARMS / (2 * tests)) & (explained > _HARMLESS_CORRELATION * n / 4)
    )
    if bent or correlation > _limit(_OTHER_ALARMS / tests, n):
        return f"the residuals still follow a pattern along {name}, which the fit has missed"
    return None


def leftover_pattern(
    x: np.ndarray, names: Sequence[str], fitted: np.ndarray, deviations: np.ndarray
) -> str | None:
    scores = _scores(deviations)
    along = [*zip(names, x.T, strict=True), *[("the fitted values", fitted)] * (len(names) > 1)]
    for name, values in along:
        if found := pattern_along(name, values, scores, len(along)):
            return found
    if len(names) > 1 and _neighbours_agree(x, scores):
        return "rows with like covariates have like residuals: the fit has missed an interaction"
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
    return bool(products.mean() > _limit(_OTHER_ALARMS, len(products)))

"""Dependence in the order of the rows. The tests are on ranks, and so hold under any law."""

from collections.abc import Iterator

import numpy as np

from .._numerics.scans import follows_the_rows, neighbour_correlation, shares_below, standardised
from .._wording import call
from .evidence import Diagnostic, Evidence
from .pattern import ALARMS, normal_scores, notable

_SERIAL_ALARMS = 0.008
_EVIDENT_MEMORY = 2.7  # independent errors gain this much evidence about once in a hundred
# Dependence inflates the variance of a test of shape by twice the sum of the cubed correlations.
_HARMLESS_INFLATION, _HARMLESS_CLUSTERING = 0.1, 0.3
# A season's share of the errors' variance is about their correlation at its length.
_HARMLESS_SEASON = 0.15


def serial(seen: Evidence) -> Iterator[Diagnostic]:
    data, kept, expected = seen.data, seen.kept, seen.chosen.neighbours
    if seen.by_kernel:
        expected = -seen.chosen.freedom * follows_the_rows(data.x)
    sign = serial_dependence(data.x[kept], data.y[kept], seen.deviations[kept], expected)
    if sign is None and seen.chosen.memory > _EVIDENT_MEMORY:
        sign = "the errors look serially dependent (autoregressive ones explain the data better)"
    if sign:
        yield Diagnostic("dependence", sign, f"see {call('check')}", True)


def serial_dependence(
    x: np.ndarray, y: np.ndarray, deviations: np.ndarray, expected: float
) -> str | None:
    """In the order of the rows. `expected` is the correlation that the fit itself brings about."""
    steps = np.diff(y)
    if min(np.mean(steps > 0), np.mean(steps < 0)) < 0.1:  # sorted by y, perhaps within groups
        return None
    scores, n = standardised(normal_scores(deviations)), len(y)
    correlation = neighbour_correlation(scores)
    length = 1 << (n + n // 4).bit_length()  # quick to transform, and no wanted lag wraps round
    spectrum = abs(np.fft.rfft(scores, length)) ** 2
    lagged = np.fft.irfft(spectrum)[1 : n // 4] / n
    if lag := _season(lagged, n):
        return (
            f"the errors look serially dependent (rows {lag:,} apart correlate by "
            f"{lagged[lag - 1]:.2f}; if that is a season, add it as a factor)"
        )
    too_high = correlation - expected > notable(_SERIAL_ALARMS, n)
    too_low = correlation - 2 * expected < -notable(ALARMS / 3, n)
    if too_high or too_low:
        # A fit along the rows' order takes up most of the dependence, so any that is left counts.
        hidden = too_high and follows_the_rows(x)
        if hidden or max(2 * np.sum(lagged**3), -2 * correlation**3) > _HARMLESS_INFLATION:
            seen = f"successive rows correlate by {correlation:.2f}"
            seen += f", where the fit alone would give {expected:.2f}" * (expected < -0.02)
            return f"the errors look serially dependent ({seen})"
    ranks = standardised(shares_below(abs(deviations)))
    sizes, *later = (ranks[lag:] @ ranks[:-lag] / n for lag in range(1, min(10, n)))
    lasting = np.mean(later) > notable(_SERIAL_ALARMS, n * len(later))
    if sizes > notable(ALARMS / 3, n) and (lasting or sizes > _HARMLESS_CLUSTERING):
        return f"the errors look serially dependent (their sizes correlate by {sizes:.2f})"
    return None


def _season(lagged: np.ndarray, count: int) -> int | None:
    """From the correlations at lags 1, 2, ...: a later lag that stands above the first."""
    peak, limit = 1 + int(np.argmax(lagged)), notable(ALARMS / 3 / len(lagged), count)
    if peak == 1 or lagged.max() < max(limit, _HARMLESS_SEASON):
        return None
    # Multiples of the season's length correlate as much, and by chance more.
    divisors = (lag for lag in range(2, peak + 1) if peak % lag == 0)
    return next(lag for lag in divisors if lagged[lag - 1] > 0.8 * lagged.max())

"""Remarks on the data themselves, and what to try next."""

import re

import numpy as np

from .._inputs.data import Data
from .._numerics.scans import shares_below, standardised
from .._numerics.wording import plural
from .description import Description

_MISSING_CODE = re.compile(r"-?9{2,}(\.9+)?|-?8{3,}|-1|0")
# A pile holds this share of the rows, and this many times as many as any other value.
_PILE_SHARE, _PILE_RATIO = 0.02, 3
# Logs suit a spread that goes as at least this power of the level.
_LEAST_POWER = 0.5


def on_the_data(data: Data, fitted: np.ndarray, description: Description) -> list[str]:
    found = [
        _repeated_extremes(data, description.outliers),
        _pile_at_limit(data, description.outliers),
        _try_logs(data, fitted, description.residuals),
    ]
    return list(filter(None, found))


def _repeated_extremes(data: Data, outliers: np.ndarray) -> str | None:
    values, counts = np.unique(data.y[outliers], return_counts=True)
    if not len(values):
        return None
    value, count = values[np.argmax(counts)], counts.max()
    looks_like_code = bool(_MISSING_CODE.fullmatch(f"{value:.10g}"))
    ties_are_rare = len(np.unique(data.y)) - 1 > 0.5 * (len(data.y) - count)
    if count < (1 + (abs(value) < 9) if looks_like_code else 2 if ties_are_rare else np.inf):
        return None
    return (
        f"{data.y_name} is exactly {value:.10g} in {count:,} outlying "
        f"{plural(data.row_noun, count)}: if that is a code for a missing value, mark it as missing"
    )


def _pile_at_limit(data: Data, outliers: np.ndarray) -> str | None:
    values, counts = np.unique(np.delete(data.y, outliers), return_counts=True)
    for end, word in ((0, "least"), (-1, "greatest")):
        others = np.max(counts[1:-1], initial=1)
        if counts[end] >= max(_PILE_SHARE * len(data.y), _PILE_RATIO * others, 4):
            return (
                f"{counts[end]:,} {data.row_noun}s pile up at the {word} value of {data.y_name}, "
                f"{values[end]:.10g}, as at a detection limit: no continuous law fits censored data"
            )
    return None


def _try_logs(data: Data, fitted: np.ndarray, deviations: np.ndarray) -> str | None:
    """`deviations` are the residuals over any local spread."""
    y, n = data.y, len(data.y)
    if y.min() <= 0 or np.ptp(fitted) < 1e-6 * np.ptp(y) or np.mean(fitted > 0) < 0.9:
        return None
    shown = (fitted > 0) & (y != fitted)
    level, size = np.log(fitted[shown]), np.log(abs(y - fitted)[shown])
    growth = np.mean(standardised(shares_below(level)) * standardised(shares_below(size)))
    power = np.mean(standardised(level) * size) / (level.std() + 1e-300)
    skew = np.mean(standardised(np.clip(deviations, *np.quantile(deviations, [0.01, 0.99]))) ** 3)
    if growth < 3 / np.sqrt(n) or power < _LEAST_POWER or skew < 1.5 * np.sqrt(4 / n):
        return None
    return (
        f"{data.y_name} is positive and skewed to the right, and its spread grows with its level: "
        f"try taking logs of {data.y_name}"
    )

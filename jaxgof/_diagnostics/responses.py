"""What the responses themselves show: rounding, codes, piles, and a call for logs."""

import re
from collections.abc import Iterator

import numpy as np

from .._numerics.scans import shares_below, standardised
from .._wording import plural
from .evidence import Diagnostic, Evidence

_MISSING_CODE = re.compile(r"-?9{2,}(\.9+)?|-?8{3,}|-1|0")
# A pile holds this share of the rows, and this many times as many as any other value.
_PILE_SHARE, _PILE_RATIO = 0.02, 3
# Logs suit a spread that goes as at least this power of the level.
_LEAST_POWER = 0.5


def missing_code(seen: Evidence) -> Iterator[Diagnostic]:
    data, outliers = seen.observed, seen.description.outliers
    values, counts = np.unique(data.y[outliers], return_counts=True)
    if not len(values):
        return
    value, count = values[np.argmax(counts)], counts.max()
    looks_like_code = bool(_MISSING_CODE.fullmatch(f"{value:.10g}"))
    ties_are_rare = len(np.unique(data.y)) - 1 > 0.5 * (len(data.y) - count)
    if count < (1 + (abs(value) < 9) if looks_like_code else 2 if ties_are_rare else np.inf):
        return
    message = (
        f"{data.y_name} is exactly {value:.10g} in {count:,} outlying "
        f"{plural(data.row_noun, count)}"
    )
    yield Diagnostic(
        "missing_code", message, "if that is a code for a missing value, mark it as missing"
    )


def pile(seen: Evidence) -> Iterator[Diagnostic]:
    data, outliers = seen.observed, seen.description.outliers
    values, counts = np.unique(np.delete(data.y, outliers), return_counts=True)
    for end, word in ((0, "least"), (-1, "greatest")):
        others = np.max(counts[1:-1], initial=1)
        if counts[end] >= max(_PILE_SHARE * len(data.y), _PILE_RATIO * others, 4):
            message = (
                f"{counts[end]:,} {data.row_noun}s pile up at the {word} value of {data.y_name}, "
                f"{values[end]:.10g}, as at a detection limit"
            )
            yield Diagnostic("pile", message, "no continuous law fits censored data")


def logs(seen: Evidence) -> Iterator[Diagnostic]:
    data, fitted, deviations = seen.observed, seen.fitted, seen.description.residuals
    y, n = data.y, len(data.y)
    if y.min() <= 0 or np.ptp(fitted) < 1e-6 * np.ptp(y) or np.mean(fitted > 0) < 0.9:
        return
    shown = (fitted > 0) & (y != fitted)
    level, size = np.log(fitted[shown]), np.log(abs(y - fitted)[shown])
    growth = np.mean(standardised(shares_below(level)) * standardised(shares_below(size)))
    power = np.mean(standardised(level) * size) / (level.std() + 1e-300)
    skew = np.mean(standardised(np.clip(deviations, *np.quantile(deviations, [0.01, 0.99]))) ** 3)
    if growth < 3 / np.sqrt(n) or power < _LEAST_POWER or skew < 1.5 * np.sqrt(4 / n):
        return
    message = (
        f"{data.y_name} is positive and skewed to the right, and its spread grows with its level"
    )
    yield Diagnostic("logs", message, f"try taking logs of {data.y_name}")


def rounding(seen: Evidence) -> Iterator[Diagnostic]:
    """Rounding matters if it is as large as the errors, or lays many residuals on a lattice."""
    data, errors = seen.observed, (seen.observed.y - seen.fitted)[seen.kept]
    values, counts = np.unique(data.y, return_counts=True)
    if len(values) > 0.9 * len(data.y):
        return
    step = float(np.quantile(np.diff(values), 0.25, method="lower"))
    if abs(np.mean(np.exp(2j * np.pi * (data.y - values[np.argmax(counts)]) / step))) < 0.7:
        return
    size = 1.4826 * np.median(abs(errors))
    alignment = abs(np.mean(np.exp(2j * np.pi * errors / step)))
    if step < 0.75 * size and alignment * step * np.sqrt(len(errors)) < 2 * size:
        return
    message = f"{data.y_name} is rounded to steps of {step:.3g}, against errors of about {size:.3g}"
    yield Diagnostic("rounding", message, "rounding this coarse can decide the result", True)

"""Dependence in the order of the rows. The tests are on ranks, and so hold under any law."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._inference.refit import Null, Refit
from .._inputs.data import MIN_ROWS, Grouping
from .._numerics.autoregression import autocorrelations
from .._numerics.scans import (
    follows_the_rows,
    neighbour_correlation,
    normal_scores,
    standardised,
)
from .._wording import call, option
from .evidence import Diagnostic, Evidence
from .pattern import ALARMS, notable

_SERIAL_ALARMS = 0.008
_FEWEST_EFFECTIVE, _FEWEST_GROUPS = 15, 6
_SIZE_LAGS, _HARMLESS_LASTING = 20, 0.015
_EVIDENT_MEMORY = 2.7  # independent errors gain this much evidence about once in a hundred
# Dependence inflates the variance of a test of shape by twice the sum of the cubed correlations.
_HARMLESS_INFLATION, _HARMLESS_CLUSTERING = 0.1, 0.3
# A season's share of the errors' variance is about their correlation at its length.
_HARMLESS_SEASON = 0.15


def serial(seen: Evidence) -> Iterator[Diagnostic]:
    data, kept, expected = seen.data, seen.kept, seen.chosen.neighbours
    if data.dependent:
        yield from _effective_rows(seen)
        return
    if data.groups is not None:
        yield from _within_groups(seen, data.groups)
        return
    if data.series is None and _sorted_by_response(seen, np.flatnonzero(kept)):
        return
    if (
        data.bounds is not None
        and neighbour_correlation(1.0 * np.isinf(data.bounds).any(axis=1)) > 0.8
    ):
        return  # sorted by whether the row is censored
    if seen.by_kernel:
        expected = -seen.chosen.freedom * follows_the_rows(data.x)
    trending = data.series is None and follows_the_rows(data.x[kept])
    sign = _sign_of_dependence(seen.deviations[kept], 0.0 if data.series else expected, trending)
    if sign is None and seen.chosen.memory > _EVIDENT_MEMORY:
        sign = "autoregressive ones explain the data better"
    if sign and data.series:
        remedy = (
            f"try logs of {data.y_name} or a richer model, or test its marginal law with "
            f"{option('dependent', True)}"
        )
        yield Diagnostic(
            "dependence", f"the innovations still look dependent ({sign})", remedy, True
        )
    elif sign and data.bounds is not None:
        remedy = "add what the rows are sorted by as a covariate; censored rows must be independent"
        yield Diagnostic("dependence", f"the errors look serially dependent ({sign})", remedy, True)
    elif sign:
        remedy = (
            f"if the rows are a series, add {option('time')}; if they come in groups, "
            f"{option('groups')}; else {option('dependent', True)}"
        )
        remedy = (
            f"use {call('check')}, and {remedy}"
            if seen.plan.statistic.name != "omnibus" or seen.by_kernel
            else remedy
        )
        yield Diagnostic("dependence", f"the errors look serially dependent ({sign})", remedy, True)


def _effective_rows(seen: Evidence) -> Iterator[Diagnostic]:
    rows, groups = seen.kept.sum() / seen.calibrated.inflation, seen.data.groups
    if groups is not None and len(groups.levels) < _FEWEST_GROUPS:
        message = f"there are too few effective rows, in only {len(groups.levels)} groups"
        yield Diagnostic(
            "few_effective_rows",
            message,
            f"leave out {option('dependent', True)}, to test the errors within groups",
            True,
        )
    elif rows < _FEWEST_EFFECTIVE:
        remedy = (
            f"if the rows are a series, use {option('time')} in place of "
            f"{option('dependent', True)}"
        )
        remedy = (
            f"leave out {option('dependent', True)}, to test the errors within groups"
            if groups
            else remedy
        )
        yield Diagnostic(
            "few_effective_rows",
            f"there are too few effective rows, about {rows:.0f}",
            remedy,
            True,
        )


def _within_groups(seen: Evidence, groups: Grouping) -> Iterator[Diagnostic]:
    """A group's own terms make its residuals correlate. A few refits show by how much."""
    rows = np.flatnonzero(seen.kept)
    order = np.argsort(groups.codes[rows], kind="stable")
    alike = np.diff(groups.codes[rows[order]]) == 0
    if alike.sum() < MIN_ROWS or _sorted_by_response(seen, rows[order], alike):
        return

    def correlation(residuals: np.ndarray) -> float:
        scores = standardised(normal_scores(residuals[rows[order]]))
        return float(np.mean((scores[1:] * scores[:-1])[alike]))

    hypothesis = seen.plan.hypothesis
    null = Null(hypothesis.tables, seen.chosen.model, hypothesis.how, seen.fit)
    refits = Refit(_as_they_are).many(null, 1 + 4000 // len(rows), 0)
    found, expected = correlation(seen.fit.residuals), np.mean(list(map(correlation, refits)))
    if found - expected > max(
        notable(_SERIAL_ALARMS, alike.sum()), (_HARMLESS_INFLATION / 2) ** (1 / 3)
    ):
        message = (
            "within a group the errors look serially dependent (successive rows correlate by "
            f"{found:.2f}, where the fit alone would give {expected:.2f})"
        )
        yield Diagnostic("dependence", message, f"add {option('dependent', True)}", True)


def _as_they_are(_null: Null, residuals: Any) -> Any:
    return residuals


def _sorted_by_response(seen: Evidence, rows: np.ndarray, among: Any = ...) -> bool:
    """Perhaps in several runs. Where y grows by more than its errors, only the trend sorts it."""
    y = seen.observed.y[rows]
    steps, errors = np.diff(y)[among], y - seen.fitted[rows]
    one_way = min(np.mean(steps > 0), np.mean(steps < 0)) < 0.1
    return bool(one_way and np.median(abs(steps)) < np.median(abs(errors)))


def _sign_of_dependence(deviations: np.ndarray, expected: float, trending: bool) -> str | None:
    """`expected` is the correlation that the fit itself brings about."""
    n = len(deviations)
    lagged = autocorrelations(normal_scores(deviations), max(n // 4 - 1, 1))[1:]
    correlation = lagged[0] * n / (n - 1)
    if lag := _season(lagged, n):
        return f"rows {lag:,} apart correlate by {lagged[lag - 1]:.2f}, as in a season"
    too_high = correlation - expected > notable(_SERIAL_ALARMS, n)
    too_low = correlation - 2 * expected < -notable(ALARMS / 3, n)
    # A fit along the rows' order takes up most of the dependence, so any that is left counts.
    harmful = max(2 * np.sum(lagged**3), -2 * correlation**3) > _HARMLESS_INFLATION
    if (too_high and trending) or ((too_high or too_low) and harmful):
        alone = f", where the fit alone would give {expected:.2f}" * (expected < -0.02)
        return f"successive rows correlate by {correlation:.2f}{alone}"
    sizes = autocorrelations(normal_scores(abs(deviations)), min(_SIZE_LAGS, n - 1))[1:]
    fading = np.linspace(1, 0, len(sizes), endpoint=False)
    lasting = (
        fading @ sizes / fading.sum() > -ndtri(ALARMS) * np.sqrt(fading @ fading / n) / fading.sum()
    )
    if (lasting and sizes.mean() > _HARMLESS_LASTING) or sizes[0] > max(
        notable(ALARMS / 3, n), _HARMLESS_CLUSTERING
    ):
        return (
            f"their sizes cluster, with a correlation of {sizes[:3].mean():.2f} between near rows"
        )
    return None


def _season(lagged: np.ndarray, count: int) -> int | None:
    """From the correlations at lags 1, 2, ...: a later lag that stands above the first."""
    peak, limit = 1 + int(np.argmax(lagged)), notable(ALARMS / 3 / len(lagged), count)
    if peak == 1 or lagged.max() < max(limit, _HARMLESS_SEASON):
        return None
    # Multiples of the season's length correlate as much, and by chance more.
    divisors = (lag for lag in range(2, peak + 1) if peak % lag == 0)
    return next(lag for lag in divisors if lagged[lag - 1] > 0.8 * lagged.max())

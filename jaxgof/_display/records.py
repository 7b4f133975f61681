"""What reports and figures are made from: plain values, so that nothing here needs a result."""

from typing import Any, NamedTuple

import numpy as np


class Summary(NamedTuple):
    figures: dict[str, Any]  # as in `Result.to_dict`
    departure: tuple[str, float, float, int, float] | None
    scales: tuple[float, float]  # the least and the greatest
    outlier_sizes: Any = ()  # on the law's axis
    row_noun: str = "row"
    transformed: bool = False  # whether the statistic is one of w_n


class Scatter(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    fitted: np.ndarray
    x_name: str
    y_name: str
    kept: np.ndarray
    outliers: np.ndarray  # positions
    levels: tuple[str, ...] | None = None  # if x is a factor's codes
    groups: np.ndarray | None = None
    band: np.ndarray | None = None  # (2, n): where the law puts 95% of a series' next values
    open_ends: np.ndarray | None = None  # (2, n): the rows censored on the left, and on the right


class Estimated(NamedTuple):
    """What intervals show of the errors' law."""

    points: np.ndarray
    cdf: np.ndarray
    seen: np.ndarray  # (2, m): Q-Q points of what was observed
    limits: np.ndarray  # and of the limits of censored rows


class Panels(NamedTuple):
    summary: Summary
    scatter: Scatter
    residuals: np.ndarray
    grid: np.ndarray  # on the law's axis
    density: np.ndarray
    quantiles: np.ndarray  # of the law, at up to 2,000 ranks
    ordered: np.ndarray  # the residuals at those ranks
    band: np.ndarray  # (2, ranks): pointwise 95% limits under the law
    times: np.ndarray
    processes: dict[str, np.ndarray]  # by direction, against `times`
    critical: float  # the limit critical value of their largest size
    observed: Estimated | None
    correlations: np.ndarray | None  # (2, lags): of a series' innovations, and of their sizes


class BandwidthPath(NamedTuple):
    summary: Summary
    bandwidths: np.ndarray
    statistics: np.ndarray
    derivatives: np.ndarray | None
    pvalues: np.ndarray
    pvalue: float
    verdict_depends: bool

"""What reports and figures are made from: plain values, so that nothing here needs a result."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

MAX_POINTS = 2000  # of a Q-Q plot


class Summary(NamedTuple):
    figures: dict[str, Any]  # as in `Result.to_dict`
    departure: tuple[str, float, float, int, float] | None
    scales: tuple[float, float]  # the least and the greatest
    outlier_sizes: Any = ()  # on the law's axis
    row_noun: str = "row"
    transformed: bool = False  # whether the statistic is one of w_n
    lines: Mapping[str, str] = {}  # of the report, by label: those of the problem's parts
    has_power: bool = False  # whether its power can be asked for
    scale_varies: bool = False
    next_step: str = ""  # what answers the departure, if the law is rejected


class Mark(NamedTuple):
    """Rows that are drawn with a symbol in place of a dot."""

    label: str
    marker: str
    rows: np.ndarray  # a mask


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
    band: np.ndarray | None = None  # (2, n): where the law puts 95% of the responses
    marks: tuple[Mark, ...] = ()


class Histogram(NamedTuple):
    label: str
    edges: np.ndarray
    heights: np.ndarray
    band: np.ndarray | None = (
        None  # for PITs: the least and greatest height that any bar should have
    )


class Points(NamedTuple):
    """Of a Q-Q plot."""

    label: str
    marker: str
    x: np.ndarray
    y: np.ndarray


class Correlogram(NamedTuple):
    title: str
    correlations: np.ndarray  # at lags 1, 2, ...
    rows: int


class Trend(NamedTuple):
    title: str
    x_name: str
    y_name: str
    x: np.ndarray
    y: np.ndarray


class Worm(NamedTuple):
    """A detrended Q-Q plot in one range of a covariate (van Buuren and Fredriks, 2001)."""

    title: str
    expected: np.ndarray  # the normal scores of the ranks
    gaps: np.ndarray  # the residuals' normal scores, less those
    band: np.ndarray  # where 95% of each gap lies under the law: (2, points)


class Process(NamedTuple):
    """The transformed process w_n of a test's residuals. Under the law it is Brownian motion.

    Attributes:
        t: F(x) at rising points x, which lie on both sides of the residuals and between them.
        forward: w_n there, scanning from the left.
        backward: The same, scanning from the right.
        band: Its lower and upper limits, (2, points). A share 1 - alpha of refits stay within them
            throughout, in the directions that the test scans.
    """

    t: np.ndarray
    forward: np.ndarray
    backward: np.ndarray
    band: np.ndarray


class Panels(NamedTuple):
    summary: Summary
    scatter: Scatter
    histogram: Histogram
    grid: np.ndarray  # on the law's axis
    density: np.ndarray
    quantiles: np.ndarray  # of the law, at up to 2,000 ranks
    points: tuple[Points, ...]
    band: np.ndarray  # (2, ranks): 95% limits under the law
    process: Process
    band_of: str = "simulations, throughout"
    process_title: str = "Transformed process"
    further: tuple[Correlogram, ...] = ()
    trends: tuple[Trend, ...] = ()
    worms: tuple[Worm, ...] = ()
    residual_name: str = "standardised residual"


class BandwidthPath(NamedTuple):
    summary: Summary
    bandwidths: np.ndarray
    statistics: np.ndarray
    derivatives: np.ndarray | None
    pvalues: np.ndarray
    pvalue: float
    verdict_depends: bool


class CentilePanel(NamedTuple):
    """The centiles along one covariate, at one level of a factor."""

    title: str
    x: np.ndarray
    curves: np.ndarray  # each centile, its lower limit and its upper one: (3, centiles, points)
    data_x: np.ndarray
    data_ends: np.ndarray  # the least and the greatest that each response can be: (2, rows)


class Centiles(NamedTuple):
    panels: list[CentilePanel]
    shares: np.ndarray  # the centiles' q
    level: float  # of the limits
    x_name: str
    y_name: str
    levels: tuple[str, ...] | None  # if x is a factor's codes


class ReturnLevels(NamedTuple):
    """The quantiles of a plain sample's law."""

    shares: np.ndarray
    curve: np.ndarray  # each quantile, its lower limit and its upper one: (3, shares)
    marked: np.ndarray  # which of them were asked for
    sample: np.ndarray  # in order
    level: float
    y_name: str

"""A description of intervals by what was observed, with nothing drawn."""

import numpy as np

from .._inputs.intervals import with_bounds
from .._law.law import Law
from .._law.sketch import Sketch, sketch
from .description import KOLMOGOROV, RANGE_TAIL, Description, Distance, Observed, excess_of

_PASSES = 100


def as_observed(
    found: Description, law: Law, ends: np.ndarray, kept: np.ndarray, freedom: float
) -> Description:
    """`found` describes one completion. `ends` are the rows' intervals on the law's axis."""
    outline, (lower, upper) = sketch(law), ends[:, kept]
    closed = np.isfinite(lower) & np.isfinite(upper)
    closed |= not closed.any()
    points, below, through = turnbull(outline, lower, upper)
    first, last = lower[closed].min(), upper[closed].max()
    expected, seen = outline.cdf(points), (points >= first) & (points <= last)
    gap = float(np.max(np.maximum(abs(below - expected), abs(through - expected))[seen]))
    margin = KOLMOGOROV / np.sqrt(closed.sum())
    unseen = (
        outline.cdf(first) * np.isinf(lower).any(),
        (1 - outline.cdf(last)) * np.isinf(upper).any(),
    )
    low, high = np.interp(
        outline.quantile(np.array([RANGE_TAIL, 1 - RANGE_TAIL])), points, through, 0, 1
    )

    excess = excess_of(outline, np.clip(outline.quantile(0.5), *ends), len(lower), freedom) * kept
    return found._replace(
        residuals=with_bounds("", *ends).values,
        rescaled=False,
        outliers=np.argsort(-excess, kind="stable")[: np.sum(excess > 1)],
        distance=Distance(gap, max(gap - margin, 0.0), min(gap + margin, 1.0)),
        exceeded=(float(low), float(1 - high)),
        observed=Observed(
            ends, points, (below + through) / 2, (float(unseen[0]), float(unseen[1]))
        ),
    )


def turnbull(
    law: Sketch, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The finite ends, and the estimated cdf just below and at each (Turnbull, 1976).

    Mass lies on the points and in the gaps. It starts as the law's, which keeps the law's shape
    wherever the data cannot tell. With right-censoring alone this is Kaplan and Meier's estimate.
    """
    points = np.unique(np.r_[lower, upper])
    points, exact = points[np.isfinite(points)], lower == upper
    # Cell 2j is the gap below point j, and cell 2j + 1 is that point.
    start = np.where(np.isinf(lower), 0, 2 * np.searchsorted(points, lower) + 2 - exact)
    stop = np.where(np.isinf(upper), 2 * len(points) + 1, 2 * np.searchsorted(points, upper) + 2)
    size = 2 * len(points) + 1
    mass = np.bincount(start[exact], minlength=size) / len(lower)
    mass[::2] = np.diff(law.cdf(points), prepend=0, append=1) + 1e-9
    for _ in range(_PASSES):
        running = np.r_[0, np.cumsum(mass)]
        say = 1 / (running[stop] - running[start])
        mass *= np.cumsum(np.bincount(start, say, size + 1) - np.bincount(stop, say, size + 1))[
            :-1
        ].clip(0) / len(lower)
    running = np.cumsum(mass)
    return points, running[:-1:2], running[1::2]

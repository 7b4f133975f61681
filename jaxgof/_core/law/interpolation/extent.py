"""How far a sampled log-density can be followed on each side, and where its support ends."""

from typing import NamedTuple

import numpy as np

from jaxgof._core.law.survey import FAINT, hole_message, roundest, turns_nan_message

from .black_box import BlackBox

# A density computed as such loses digits to underflow soon after a fall by this many powers of e.
_DEEPEST = 600.0
# A tail with less mass may be replaced by a straight one, if the function fails in it.
_EXPENDABLE_MASS = 1e-7
_REMOTE = 1e5  # so may a tail this many spreads out, which can only be a power
# Where the density has fallen by this many powers of e, NaN is taken for the end of a table.
_END_OF_A_TABLE = 7.0
# Distances from the centre, in spreads.
_LADDER = (
    2.0 ** np.r_[np.arange(-6, -1, 1 / 2), np.arange(-1, 10, 1 / 16), np.arange(10, 50, 1 / 2)]
)
_RUNGS_AT_ONCE = 32


class Side(NamedTuple):
    end: float  # of the support
    reach: float  # the furthest point that is sampled
    expendable_from: float


class Extent(NamedTuple):
    centre: float
    spread: float
    log_peak: float  # the log of spread times the greatest density near the centre
    left: Side
    right: Side


def closest_approach(point: float, spread: float) -> float:
    """Nearer to a pole or an end than this, rounding in x swamps the distance."""
    return max(2.0**-50 * spread, 2.0**-30 * abs(point))


def find_extent(
    log_density: BlackBox,
    centre: float,
    spread: float,
    support: tuple[float, float],
    thorough: bool,
) -> Extent:
    """Unless it is `thorough`, a side is left as soon as the density has died away."""
    near = centre + spread * np.array([-0.93, -0.31, -0.0137, 0.0137, 0.31, 0.93])
    near = near[(near > support[0]) & (near < support[1])]
    values = log_density(near)
    if not np.isfinite(values).any():
        raise ValueError(hole_message(centre, values[0]))
    # Off the median, which may be a pole or a zero, and off any round number, which may be a kink.
    usable = np.flatnonzero(np.isfinite(values))
    centre = near[usable[np.argmin(abs(near[usable] - centre))]]
    peak = float(values[usable].max())
    left, right = (
        _walk(log_density, centre, way * spread, end, peak, thorough)
        for way, end in zip((-1, 1), support, strict=True)
    )
    return Extent(centre, spread, peak + np.log(spread), left, right)


def _walk(
    log_density: BlackBox, centre: float, step: float, end: float, peak: float, thorough: bool
) -> Side:
    x, values = _rungs(centre, step, end), np.zeros(0)
    while len(values) < len(x) and (thorough or np.all(values > peak - _DEEPEST)):
        values = np.r_[values, log_density(x[len(values) :][:_RUNGS_AT_ONCE])]
    x = x[: len(values)]
    finite = np.isfinite(values)
    if np.isinf(end) and values[-2] == values[-1] < peak - FAINT:
        finite &= values != values[-1]  # a floor, which is rounding's and not the law's
    count = len(x) if finite.all() else int(np.argmin(finite))
    masses = np.where(finite, np.exp(values - peak), 0) * abs(np.diff(x, prepend=centre) / step)

    if count < len(x):
        if thorough and masses[count:].sum() > _EXPENDABLE_MASS and masses[:count][-1:] > 0:
            raise ValueError(hole_message(x[count], values[count]))
        if not count or values[count - 1] > peak - _DEEPEST / 2:
            inside = x[count - 1] if count else centre
            found = _end_between(log_density, centre, inside, x[count], peak)
            if found is not None and abs(found - centre) < abs(end - centre):
                return _walk(log_density, centre, step, found, peak, thorough=False)

    # A rise after a deep valley is another mode, which the rungs may have stepped over.
    values, rung = values[:count], np.arange(count)
    rises = rung[np.diff(values, prepend=np.inf) > 1] if thorough else rung[:0]
    past_modes = min(rises.max(initial=-2) + 2, count - 1)
    last = max(rung[values > peak - _DEEPEST].max(initial=0), past_modes)
    beyond = np.cumsum(masses[:count][::-1])[::-1]
    needed = max(rung[beyond > _EXPENDABLE_MASS].max(initial=0), past_modes)
    needed = min(needed, np.sum(abs(x - centre) < _REMOTE * abs(step)))
    reach = x[last]
    if last + 1 < count and values[last] > peak - _DEEPEST / 2:
        reach = _down_a_cliff(log_density, reach, x[last + 1], peak)
    return Side(end, reach, x[needed + 1] if needed < last else reach)


def _down_a_cliff(log_density: BlackBox, top: float, foot: float, peak: float) -> float:
    """The furthest point that is still within reach, where the density falls between two rungs."""
    for _ in range(12):
        x = np.linspace(top, foot, 9)
        values = log_density(x)
        below = int(np.argmin(values > peak - _DEEPEST))
        top, foot = x[below - 1], x[below]
        if values[below - 1] < peak - _DEEPEST / 2:
            break
    return top


def _rungs(centre: float, step: float, end: float) -> np.ndarray:
    """Points that lead away from the centre, and then ever closer to a finite end."""
    room = abs(end - centre)
    x = centre + step * _LADDER[abs(step) * _LADDER < 0.75 * room]
    if np.isinf(end):
        return x
    nearest = min(closest_approach(end, abs(step)), room / 8)
    return np.r_[x, end - np.sign(step) * np.geomspace(room / 4, nearest, 64)]


def _end_between(
    log_density: BlackBox, centre: float, inside: float, outside: float, peak: float
) -> float | None:
    """Where the values stop being finite; None if the density has faded away before that."""
    beyond = log_density(np.array([outside]))[0]
    for _ in range(20):
        x = np.linspace(inside, outside, 9)
        crossing = 1 + int(np.argmin(np.r_[np.isfinite(log_density(x[1:-1])), False]))
        inside, outside = x[crossing - 1], x[crossing]
    end = roundest(*sorted((inside, outside)))
    near, nearer, nearest = log_density(end + (centre - end) * np.array([1e-2, 1e-5, 1e-8]))
    if not near > peak - FAINT:
        return None
    if np.isnan(beyond) and abs(nearest - nearer) < 0.01 and nearest > peak - _END_OF_A_TABLE:
        raise ValueError(turns_nan_message(end))
    return end

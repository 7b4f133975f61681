"""From a family to the member that fits the residuals, with an interval for its shape."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from .._law.centring import estimators
from .._law.law import table_of
from .._law.shape_fit import REFIT_STEPS, Frame, Scored, ShapeFit
from .._law.sketch import QUARTILES, sketch
from .._regression.standardising import Fit
from .._runtime.tracing import Values
from .._transform.parts import build_parts
from .plan import Hypothesis

_SEARCH_STEPS, _PROFILE_STEPS, _PROFILE_ROUNDS = 60, 16, 5
# Other starts lie this far from the initial shape, in each direction, and see at most so many rows.
_OTHER_STARTS, _MOST_SEARCHED = 1.5, 5000
_NORMAL_POINT = 1.96  # for 95%


class Shape(NamedTuple):
    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    at_edge: np.ndarray


@np.errstate(all="ignore")
def fit_shape(
    hypothesis: Hypothesis, fit: Fit, kept: Values | None, rows: float | None = None
) -> tuple[Hypothesis, Fit, Shape]:
    """The hypothesis at the best member, and the fit on that member's axis.

    The interval is for so many `rows`, if the residuals are not independent observations.
    """
    members, table = hypothesis.family, table_of(hypothesis.law)
    assert members is not None
    units, free_scale = members.units, hypothesis.free_scale
    ends = np.array([table.distribution.lower, table.distribution.upper])
    low, median, high = sketch(hypothesis.law).quantile(QUARTILES)
    nearness = np.maximum((high - low) / 2 / abs(ends - median), 1e-12)
    base = Frame(np.arcsinh(members.shape / units), np.r_[median], np.r_[high - low] / 2, nearness)
    bounds = np.arcsinh(members.bounds / units)
    fitter = ShapeFit(
        units, bounds, base, members.frozen(), bool(np.isfinite(ends).any()), free_scale
    )

    residuals, family = fit.residuals, members.family
    kept = np.ones(len(residuals), bool) if kept is None else kept
    best = _search(fitter, residuals, kept)
    if not np.isfinite(best.loss):
        raise ValueError(
            f"no member of the {family.name} family gives these residuals a likelihood"
        )
    frame = best.estimate.frame
    lower, upper = units * np.sinh(
        _interval(fitter, best, residuals, kept, kept.sum() if rows is None else rows)
    )
    shape = Shape(
        np.clip(units * np.sinh(frame.position), *members.bounds),
        lower,
        upper,
        np.min(abs(bounds - frame.position), axis=0) < 1e-6,
    )
    try:
        members = replace(members, shape=shape.estimate)
        law, parts, cautions = build_parts(members, free_scale, hypothesis.weight)
    except ValueError as error:
        raise ValueError(
            f"the best member of the {family.name} family, at {shape.estimate}, cannot be tested; "
            f"give the family bounds that keep away from it. The cause: {error}"
        ) from error

    known, how = estimators(law), hypothesis.how
    how = replace(how, centring=known.robust if how.robust else known.mean)
    fitter = replace(fitter, base=frame)
    errors = frame.centre + frame.spread * best.estimate.standardised(fit.residuals)
    scale = fit.scale * (np.exp(best.estimate.log_scale) / frame.spread).item()
    settled = Hypothesis(law, parts, how, tuple(cautions), None, members, fitter)
    return settled, Fit(fit.fitted, scale, errors), shape


def _held(fitter: ShapeFit, index: int, position: float) -> ShapeFit:
    bounds = fitter.bounds.copy()
    bounds[:, index] = np.clip(position, *bounds[:, index])
    return replace(fitter, bounds=bounds)


def _search(fitter: ShapeFit, residuals: np.ndarray, kept: np.ndarray) -> Scored:
    some = slice(None, None, -(-len(kept) // _MOST_SEARCHED))
    sample, starts = (residuals[some], kept[some]), [fitter.start]
    for index, position in enumerate(fitter.base.position):
        for away in (-_OTHER_STARTS, _OTHER_STARTS):
            starts.append(
                _held(fitter, index, position + away).maximise(starts[0], *sample, 6).estimate
            )
    found = [fitter.maximise(start, *sample, _SEARCH_STEPS // 2) for start in starts]
    best = min(found, key=lambda scored: scored.loss.item())
    steps = _SEARCH_STEPS if some.step == 1 else REFIT_STEPS
    return fitter.maximise(best.estimate, residuals, kept, steps)


def _interval(
    fitter: ShapeFit, best: Scored, residuals: np.ndarray, kept: np.ndarray, n: float
) -> np.ndarray:
    """By the profile likelihood, or in a large sample its quadratic: (2, shapes)."""
    position = best.estimate.frame.position
    free = [0, *[1] * fitter.free_scale, *range(2, len(best.slope))]
    variances = np.diag(
        np.linalg.inv(
            best.information.reshape(len(best.slope), -1)[np.ix_(free, free)]
            + 1e-12 * np.eye(len(free))
        )
    )
    reaches = _NORMAL_POINT * np.sqrt(abs(variances[-len(position) :]) / n)
    ends = np.empty((2, len(position)))
    for (side, sign), index in product(enumerate((-1, 1)), range(len(position))):
        room = abs(fitter.bounds[side, index] - position[index])
        distance, inside, outside = min(reaches[index], room), (0.0, 0.0), None
        if n <= _MOST_SEARCHED or reaches[index] > 0.3:
            distance = min(distance, 1.0)
            for _ in range(_PROFILE_ROUNDS if room > 1e-6 else 0):
                held = _held(fitter, index, position[index] + sign * distance)
                loss = held.maximise(best.estimate, residuals, kept, _PROFILE_STEPS).loss
                root = np.sqrt(2 * n * np.clip(loss - best.loss, 0, 1e3).item())
                if abs(root - _NORMAL_POINT) < 0.02 or (root < _NORMAL_POINT and distance >= room):
                    break
                inside, outside = (
                    ((distance, root), outside)
                    if root < _NORMAL_POINT
                    else (inside, (distance, root))
                )
                if outside is None:
                    distance = min(distance * min(_NORMAL_POINT / max(root, 1e-9) * 1.1, 3), room)
                else:
                    distance = np.interp(
                        _NORMAL_POINT, (inside[1], outside[1]), (inside[0], outside[0])
                    )
        ends[side, index] = position[index] + sign * distance
    return ends

"""A test from top to bottom: tune the smoother, fit, measure, calibrate, and take notes."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._inputs.data import Data
from .._numerics import compiled
from .._numerics.rows import pad
from .._numerics.tracing import to_host
from .._numerics.warning import warn
from .._regression.regression import Fit, Regression, freedom_used
from .._transform.statistics import PAPER
from .._transform.transform import Transform
from . import advice, cautions
from .calibration import Calibrated, calibrate, choose_method
from .description import Description, describe
from .plan import Hypothesis, Plan
from .refit import Outcome, compiled_fit_and_measure, measure
from .shape import Shape, fit_shape
from .smoothing import Tuned, Units

_TOO_WIDE = "{} spans too many orders of magnitude for float64"

_fit = compiled.jit(Regression.fit)
_measure = compiled.jit(measure, static=1)


class Findings(NamedTuple):
    plan: Plan
    tuned: Tuned
    fit: Fit  # in the units of `tuned`
    kept: np.ndarray  # the rows that were not set aside
    paper_statistic: float
    calibrated: Calibrated
    shape: Shape | None
    description: Description
    doubts: tuple[str, ...]  # reasons why the verdict may not be about the law
    notes: tuple[str, ...]


def run_test(data: Data, plan: Plan) -> Findings:
    """The whole test, with its warnings raised."""
    tuned = plan.smoothing.tune(data, plan.hypothesis.standardiser, plan.hypothesis.law)
    regression = tuned.regression()
    shape = None
    if plan.hypothesis.family is None:
        fit, observed = observe(data, plan, tuned.units, regression)
    else:
        y = tuned.units.responses(data.y)
        fit = to_host(_fit(regression, pad(y, regression.kept))).first(len(y))
        _check_fit(data, tuned.units, fit)
        hypothesis, fit, shape = fit_shape(plan.hypothesis, fit, regression.kept)
        plan, regression = replace(plan, hypothesis=hypothesis), centred(regression, hypothesis)
        residuals = pad(fit.residuals, regression.kept)
        tables = plan.tables._replace(shape=None)  # these residuals are at their best member
        observed = to_host(_measure((plan.statistic, PAPER), tables, residuals, regression.kept))
    method = choose_method(plan, regression, len(data.y), tuned.dimension)
    calibrated = calibrate(plan, method, regression, fit, observed)

    hypothesis, calibration, n = plan.hypothesis, plan.calibration, len(data.y)
    review = tuned.review(data, regression, fit, calibrated.pvalue <= calibration.alpha)
    kept = np.ones(n, bool) if regression.kept is None else np.asarray(regression.kept)[:n]
    known_scale, freedom = not hypothesis.transform.scale, freedom_used(regression)
    description = describe(
        hypothesis.law, fit.residuals, review.robust_errors, kept, known_scale, freedom
    )

    fitted = tuned.units.offset + tuned.units.unit * fit.fitted
    doubts = tuple(filter(None, [cautions.coarse_rounding(data, data.y - fitted), *review.doubts]))
    warned: list[str | None] = [*doubts]
    if method == "refit":
        warned.append(cautions.too_few_refits(calibration.replications, calibration.alpha))
    for caution in filter(None, warned):
        warn(caution)
    notes = [
        *warned,
        *review.remarks,
        *_remarks(plan, observed, calibrated),
        advice.repeated_extremes(data, description.outliers),
        advice.pile_at_limit(data, description.outliers),
        advice.try_logs(data, fitted, description.residuals),
    ]
    paper = _paper_statistic(hypothesis, regression, fit, observed)
    return Findings(
        plan,
        tuned,
        fit,
        kept,
        paper,
        calibrated,
        shape,
        description,
        doubts,
        tuple(filter(None, notes)),
    )


def centred(regression: Regression, hypothesis: Hypothesis) -> Regression:
    """With the location and scale functionals of the law that was settled on."""
    centring = hypothesis.standardiser.centring
    return replace(regression, standardiser=replace(regression.standardiser, centring=centring))


def observe(data: Data, plan: Plan, units: Units, regression: Regression) -> tuple[Fit, Outcome]:
    """The fit to the data, with the chosen statistic and then the paper's."""
    y, chosen = units.responses(data.y), (plan.statistic, PAPER)
    fit, outcome = to_host(
        compiled_fit_and_measure(chosen, plan.tables, regression, pad(y, regression.kept))
    )
    fit = fit.first(len(y))
    _check_fit(data, units, fit)
    if plan.statistic.function and np.isnan(outcome.statistics[0]):
        raise ValueError("the statistic returned NaN on the residuals")
    if np.isnan(outcome.statistics).any():
        raise ValueError(_TOO_WIDE.format(data.y_name))
    return fit, outcome


def _check_fit(data: Data, units: Units, fit: Fit) -> None:
    y = units.responses(data.y)
    if not np.isfinite(fit.fitted).all():
        raise ValueError("the smoother returned NaN or infinite values")
    resolution = 1e-11 * np.median(abs(y)) + 1e-15 * abs(units.offset) / units.unit
    if np.median(abs(y - fit.fitted)) <= resolution + 1e-70:
        raise ValueError(
            f"most residuals are zero: the fit reproduces {data.y_name} exactly, which "
            "leaves no errors to test"
        )
    if not np.all(np.isfinite(fit.scale)):
        raise ValueError(_TOO_WIDE.format(data.y_name))


def _paper_statistic(
    hypothesis: Hypothesis, regression: Regression, fit: Fit, observed: Outcome
) -> float:
    if observed.overshoot >= 0:
        return np.inf
    if hypothesis.weighted:
        unweighted = Transform(hypothesis.law, hypothesis.transform.scale)._tables
        observed = _measure(
            (PAPER,), unweighted, pad(fit.residuals, regression.kept), regression.kept
        )
    return float(np.asarray(observed.statistics)[-1])


def _remarks(plan: Plan, observed: Outcome, calibrated: Calibrated) -> Iterator[str | None]:
    """Notes that raise no warning here."""
    transform = plan.hypothesis.transform
    yield from transform._cautions  # raised when the transform was built
    if plan.statistic.definition.transformed and calibrated.pvalue > plan.calibration.alpha:
        yield cautions.weak_against_law(transform)
    if plan.statistic.combined and calibrated.method == "limit":
        yield "the omnibus statistic used only its parts that have a limit law: cvm and smooth"
    if observed.overshoot >= 0:
        excused = math.isfinite(calibrated.statistic)
        yield "a residual lies outside the support of the law" + excused * (
            ", by no more than the error of the fit can explain"
        )

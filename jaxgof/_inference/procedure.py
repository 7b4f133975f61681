"""A test from top to bottom: tune the smoother, fit, measure, calibrate, and take notes."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._inputs.data import Data
from .._numerics.rows import pad
from .._numerics.tracing import to_host
from .._numerics.warning import warn
from .._regression.regression import Fit, Regression, compiled_fit, freedom_used
from .._transform.statistics import PAPER
from .._transform.transform import Transform
from . import advice, cautions
from .calibration import Calibrated, calibrate, choose_method
from .description import Description, describe
from .plan import Hypothesis, Plan
from .refit import Outcome, compiled_measure
from .shape import Shape, fit_shape
from .smoothing import Tuned, Units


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
    fit, shape = fit_data(data, tuned.units, regression), None
    if plan.hypothesis.family is not None:
        hypothesis, fit, shape = fit_shape(plan.hypothesis, fit, regression.kept)
        plan, regression = replace(plan, hypothesis=hypothesis), centred(regression, hypothesis)
    method = choose_method(plan, regression, len(data.y), tuned.dimension)
    observed, calibrated = calibrate(plan, method, regression, fit)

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


def fit_data(data: Data, units: Units, regression: Regression) -> Fit:
    y = units.responses(data.y)
    fit = to_host(compiled_fit(regression, pad(y, regression.kept))).first(len(y))
    if not np.isfinite(fit.fitted).all():
        raise ValueError("the smoother returned NaN or infinite values")
    resolution = 1e-11 * np.median(abs(y)) + 1e-15 * abs(units.offset) / units.unit
    if np.median(abs(y - fit.fitted)) <= resolution + 1e-70:
        raise ValueError(
            f"most residuals are zero: the fit reproduces {data.y_name} exactly, which "
            "leaves no errors to test"
        )
    if np.isnan(fit.residuals).any() or not np.all(np.isfinite(fit.scale)):
        raise ValueError(f"{data.y_name} spans too many orders of magnitude for float64")
    return fit


def _paper_statistic(
    hypothesis: Hypothesis, regression: Regression, fit: Fit, observed: Outcome
) -> float:
    if observed.overshoot >= 0:
        return np.inf
    if hypothesis.weighted:
        unweighted = Transform(hypothesis.law, hypothesis.transform.scale)._tables
        observed = compiled_measure(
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

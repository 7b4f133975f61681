"""A test from top to bottom: tune the smoother, fit, measure, calibrate, and take notes."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._inputs.data import Data
from .._numerics.rows import pad
from .._numerics.threads import alongside, one_thread
from .._numerics.tracing import Values, to_host
from .._numerics.warning import warn
from .._regression.regression import Fit, Regression, compiled_fit, freedom_used
from .._transform.statistics import PAPER
from .._transform.transform import Transform
from . import advice, cautions
from .calibration import Calibrated, calibrate, choose_method, observe
from .description import Description, describe
from .plan import Hypothesis, Plan
from .shape import Shape, fit_shape
from .smoothing import Review, Tuned, Units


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
    hypothesis, n, freedom = plan.hypothesis, len(data.y), freedom_used(regression)
    method = choose_method(plan, n, freedom, tuned.dimension, regression.custom is not None)
    with alongside(partial(_paper_statistic, hypothesis, fit, regression.kept)) as paper:
        calibrated = calibrate(plan, method, regression, fit)

    with one_thread():
        review = tuned.review(data, regression, fit, calibrated.pvalue <= plan.calibration.alpha)
    kept = np.ones(n, bool) if regression.kept is None else np.asarray(regression.kept)[:n]
    known_scale = not hypothesis.transform.scale
    description = describe(
        hypothesis.law, fit.residuals, review.robust_errors, kept, known_scale, freedom
    )
    fitted = tuned.units.restored(fit.fitted)
    doubts = tuple(filter(None, [cautions.coarse_rounding(data, data.y - fitted), *review.doubts]))
    notes = _warnings(plan, calibrated, doubts) + _remarks(plan, calibrated, review)
    notes += advice.on_the_data(data, fitted, description)
    return Findings(
        plan, tuned, fit, kept, paper.result(), calibrated, shape, description, doubts, tuple(notes)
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


def _paper_statistic(hypothesis: Hypothesis, fit: Fit, kept: Values | None) -> float:
    transform = hypothesis.transform
    unweighted = Transform(transform.law, transform.scale) if hypothesis.weighted else transform
    observed = observe(PAPER, unweighted._tables, fit, kept)
    return np.inf if observed.overshoot >= 0 else float(observed.statistics[0])


def _warnings(plan: Plan, calibrated: Calibrated, doubts: tuple[str, ...]) -> list[str]:
    """Raised, and returned as notes."""
    found, replications, alpha = list(doubts), plan.calibration.replications, plan.calibration.alpha
    if calibrated.method == "refit" and 1 / (1 + replications) > alpha:
        found.append(f"{replications} replications are too few ever to reject at level {alpha:g}")
    for message in found:
        warn(message)
    return found


def _remarks(plan: Plan, calibrated: Calibrated, review: Review) -> list[str]:
    """Notes on the test that raise no warning here. The transform raised its own when built."""
    transform = plan.hypothesis.transform
    found = [*review.remarks, *transform._cautions]
    if plan.statistic.definition.transformed and calibrated.pvalue > plan.calibration.alpha:
        found.append(cautions.weak_against_law(transform))
    if plan.statistic.combined and calibrated.method == "limit":
        found.append(
            "the omnibus statistic used only its parts that have a limit law: cvm and smooth"
        )
    if calibrated.outside_support:
        excuse = ", by no more than the error of the fit can explain"
        excused = math.isfinite(calibrated.statistic)
        found.append("a residual lies outside the support of the law" + excuse * excused)
    return list(filter(None, found))

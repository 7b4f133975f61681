"""A test from top to bottom: tune the smoother, fit, measure, calibrate, and take notes."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from .._inputs.data import Data
from .._numerics.tracing import to_host
from .._numerics.warning import warn
from .._regression.regression import Fit, Regression
from .._transform.statistics import PAPER
from .._transform.transform import Transform
from . import cautions
from .calibration import Calibrated, calibrate, choose_method
from .plan import Hypothesis, Plan
from .refit import Outcome, fit_and_measure, measure
from .smoothing import Tuned, Units

_fit_and_measure = jax.jit(fit_and_measure, static_argnums=0)
_measure = jax.jit(measure, static_argnums=0)


class Findings(NamedTuple):
    tuned: Tuned
    fit: Fit  # in the units of `tuned`
    paper_statistic: float
    calibrated: Calibrated
    notes: tuple[str, ...]


def run_test(data: Data, plan: Plan) -> Findings:
    """The whole test, with its warnings raised."""
    tuned = plan.smoothing.tune(data, plan.hypothesis.standardiser)
    regression = tuned.regression()
    fit, observed = observe(data, plan, tuned.units, regression)
    method = choose_method(plan, regression, data.x)
    calibrated = calibrate(plan, method, regression, fit, observed)

    errors = data.y - (tuned.units.offset + tuned.units.unit * fit.fitted)
    warned = [
        cautions.coarse_rounding(data, errors),
        *tuned.cautions(data, regression, fit),
        cautions.too_few_refits(plan.calibration.replications, plan.calibration.alpha)
        if method == "refit"
        else None,
    ]
    for caution in filter(None, warned):
        warn(caution)
    notes = [*warned, *_remarks(plan, regression, observed, calibrated)]
    paper_statistic = _paper_statistic(plan.hypothesis, fit, observed)
    return Findings(tuned, fit, paper_statistic, calibrated, tuple(filter(None, notes)))


def observe(data: Data, plan: Plan, units: Units, regression: Regression) -> tuple[Fit, Outcome]:
    """The fit to the data, with the chosen statistic and then the paper's."""
    y, chosen = units.responses(data.y), (plan.statistic, PAPER)
    fit, outcome = to_host(_fit_and_measure(chosen, plan.hypothesis.tables, regression, y))
    if not np.isfinite(fit.fitted).all():
        raise ValueError("the smoother returned NaN or infinite values")
    resolution = 1e-11 * np.median(abs(y)) + 1e-15 * abs(units.offset) / units.unit
    if np.median(abs(y - fit.fitted)) <= resolution + 1e-70:
        raise ValueError(
            f"most residuals are zero: the fit reproduces {data.y_name} exactly, which "
            "leaves no errors to test"
        )
    if np.isnan(outcome.statistics).any() or not np.all(np.isfinite(fit.scale)):
        raise ValueError(f"{data.y_name} spans too many orders of magnitude for float64")
    return fit, outcome


def _paper_statistic(hypothesis: Hypothesis, fit: Fit, observed: Outcome) -> float:
    if hypothesis.weighted:
        unweighted = Transform(hypothesis.law, hypothesis.transform.scale)._tables
        observed = _measure((PAPER,), unweighted, fit.residuals)
    return float(observed.statistics[-1])


def _remarks(
    plan: Plan, regression: Regression, observed: Outcome, calibrated: Calibrated
) -> Iterator[str | None]:
    """Notes that raise no warning here."""
    transform = plan.hypothesis.transform
    yield from transform._cautions  # raised when the transform was built
    yield cautions.isolated_rows(regression.smoother)
    if plan.statistic.definition.transformed and calibrated.pvalue > plan.calibration.alpha:
        yield cautions.weak_against_law(transform)
    if observed.overshoot >= 0:
        yield "a residual lies outside the support of the law"

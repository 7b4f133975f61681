"""A test from top to bottom."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ._diagnostics import diagnose
from ._diagnostics.description import Description
from ._diagnostics.evidence import Diagnostic, Evidence
from ._inference.calibration import (
    Calibrated,
    calibrate,
    calibrate_completions,
    choose_method,
    null_of,
)
from ._inference.edges import settle_edges
from ._inference.plan import Hypothesis, Plan
from ._inference.refit import Measure, Null
from ._inference.shape import Shape, fit_shape
from ._inputs.data import Data
from ._models import Chosen, Units
from ._prepare.completion import complete
from ._progress import progress, stage
from ._regression.standardising import Fit, Standardiser
from ._transform.parts import build_parts
from ._transform.statistics import PAPER


class Findings(NamedTuple):
    """What a result keeps. The model is not among it, since its matrices can be large."""

    data: Data  # with any intervals completed
    plan: Plan  # with a family's member settled
    units: Units
    fit: Fit  # in those units
    kept: np.ndarray  # the rows that were not set aside
    method: dict[str, Any]
    bandwidth: np.ndarray | None
    robust_errors: np.ndarray | None
    shape: Shape | None
    calibrated: Calibrated
    paper_statistic: float
    description: Description
    diagnostics: tuple[Diagnostic, ...]


@progress()
def run_test(data: Data, plan: Plan) -> Findings:
    """Model, residuals, statistic and calibration, diagnostics."""
    stage("choosing the model")
    completions = None
    if data.bounds is None:
        chosen = plan.choose(data, plan.hypothesis.how, plan.hypothesis.law)
        plan, fit, shape = _settled(plan, fit_data(data, chosen, plan.hypothesis.how), chosen)
    else:
        data, plan, chosen, fit, shape, completions = complete(data, plan)

    stage("calibrating")
    method, null = choose_method(plan, chosen, len(data.y)), null_of(data, plan, chosen, fit)
    if completions is None:
        calibrated = calibrate(plan, method, null)
    else:
        calibrated = calibrate_completions(plan, method, null, completions)

    stage("looking at the residuals")
    seen = Evidence(data, plan, chosen, fit, calibrated, shape)
    return Findings(
        data,
        plan,
        chosen.units,
        fit,
        seen.kept,
        chosen.method,
        chosen.bandwidth,
        chosen.robust_errors,
        shape,
        calibrated,
        _paper_statistic(plan.hypothesis, null),
        seen.description,
        diagnose(seen),
    )


def _settled(plan: Plan, fit: Fit, chosen: Chosen) -> tuple[Plan, Fit, Shape | None]:
    """With what the fit decides about the law: the blur of an edge, or a family's member."""
    if plan.hypothesis.edge:
        hypothesis, fit = settle_edges(plan.hypothesis, fit, chosen.model.kept, chosen.freedom)
        return replace(plan, hypothesis=hypothesis), fit, None
    if plan.hypothesis.family is None:
        return plan, fit, None
    stage("fitting the shape")
    hypothesis, fit, shape = fit_shape(plan.hypothesis, fit, chosen.model.kept)
    return replace(plan, hypothesis=hypothesis), fit, shape


def fit_data(data: Data, chosen: Chosen, how: Standardiser) -> Fit:
    units = chosen.units
    y = units.responses(data.y)
    with np.errstate(all="ignore"):
        fit = chosen.model.fit(y, how)
    if not np.isfinite(fit.fitted).all():
        raise ValueError("the smoother returned NaN or infinite values")
    resolution = 1e-11 * np.median(abs(y)) + 1e-15 * abs(units.offset) / units.unit
    tested = slice(None) if chosen.model.kept is None else chosen.model.kept
    if np.median(abs(y - fit.fitted)[tested]) <= resolution + 1e-70:
        raise ValueError(
            f"most residuals are zero: the fit reproduces {data.y_name} exactly, which "
            "leaves no errors to test"
        )
    if np.isnan(fit.residuals).any() or not np.all(np.isfinite(fit.scale)):
        raise ValueError(f"{data.y_name} spans too many orders of magnitude for float64")
    return fit


def _paper_statistic(hypothesis: Hypothesis, null: Null) -> float:
    if hypothesis.edge:
        return np.nan
    parts = hypothesis.parts
    if hypothesis.weighted:
        parts = build_parts(hypothesis.law, hypothesis.free_scale)
    observed = Measure((PAPER,)).of_data(null._replace(tables=parts.tables, dependence=None))
    return np.inf if observed.overshoot >= 0 else float(observed.statistics[0])

"""A test from top to bottom, for any kind of data."""

from dataclasses import replace

import numpy as np

from jaxgof._check.kinds.kind import Kind
from jaxgof._core.inference.calibration import choose_method
from jaxgof._core.inference.plan import Plan
from jaxgof._core.inference.refit import Measure
from jaxgof._core.progress import progress, stage
from jaxgof._core.transform.parts import build_parts
from jaxgof._core.transform.statistics import PAPER

from .diagnostics import diagnose
from .findings import Findings
from .fitting import Fitted


@progress()
def run_test(kind: Kind, plan: Plan) -> Findings:
    stage("choosing the model")
    fitted = kind.fit(plan)
    plan, chosen = replace(plan, hypothesis=fitted.hypothesis), fitted.chosen

    stage("calibrating")
    dimension = 1 if chosen.bandwidth is None else len(chosen.bandwidth)
    method = choose_method(plan, chosen.model, len(fitted.data.y), dimension)
    calibrated = kind.calibrate(plan, method, fitted)

    stage("looking at the residuals")
    evidence = kind.evidence(plan, fitted, calibrated)
    return Findings(
        data=fitted.data,
        plan=plan,
        units=chosen.units,
        fit=fitted.fit,
        fitted=evidence.fitted,
        kept=fitted.kept,
        method=chosen.method,
        bandwidth=chosen.bandwidth,
        robust_errors=chosen.robust_errors,
        shape=fitted.shape,
        calibrated=calibrated,
        paper_statistic=_paper_statistic(fitted),
        description=evidence.description,
        diagnostics=diagnose(evidence, kind.diagnostics),
    )


def _paper_statistic(fitted: Fitted) -> float:
    """W_n of the same residuals, with no weight."""
    hypothesis, null = fitted.hypothesis, fitted.without_allowance().null()
    if hypothesis.edge:
        return np.nan
    if hypothesis.weighted:
        null = null._replace(tables=build_parts(hypothesis.law, hypothesis.free_scale).tables)
    observed = Measure((PAPER,)).of_data(null)
    return np.inf if observed.overshoot >= 0 else float(observed.statistics[0])

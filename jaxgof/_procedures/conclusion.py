"""From an analysis to its result: the p-value, the warnings and the record of the method."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.regression import Fit, Model
from .._core.warning import warn
from . import cautions
from .analysis import Analysis, analyse
from .calibration import calibrate, choose_method
from .departure import largest_departure
from .grouping import blur
from .inputs import Data
from .limit_laws import check_has_limit, limit_pvalue
from .options import Calibration, Options
from .result import Result


def conclude(
    data: Data, options: Options, bandwidth: np.ndarray | None, calibration: Calibration
) -> Result:
    """The whole test, with its warnings raised."""
    if calibration.method == "limit":
        check_has_limit(options.statistic)
    if data.has_nan:
        return _propagated(data, options, calibration)
    analysis = analyse(data, options, bandwidth, calibration)
    model = analysis.model()
    if bandwidth is not None:
        # A Gaussian window has no edge, so a few remote rows are tolerated, as under "cv".
        tolerated = 0.05 if options.recipe.method.kernel == "gaussian" else 0
        cautions.check_windows(model.smoother, bandwidth, tolerated)
    fit, outcome = analysis.observe(model)
    method = choose_method(options, calibration, model, data.x)
    calibrated = calibrate(options, replace(calibration, method=method), model, fit, outcome)

    notes = _list_cautions(analysis, model, fit, method)
    for note in notes:
        warn(note)
    notes += options.transform._cautions  # raised when the transform was built
    remarks = [cautions.isolated_rows(model.smoother)]
    if options.statistic.name != "ks" and calibrated.pvalue > calibration.alpha:
        remarks.append(cautions.weak_against_law(options.transform))
    notes += filter(None, remarks)
    if outcome.overshoot >= 0:
        notes.append("a residual lies outside the support of the law")
    mean_bandwidth = analysis.bandwidths.mean
    return Result(
        statistic=float(outcome.statistics[0]),
        pvalue=calibrated.pvalue,
        alpha=float(calibration.alpha),
        calibration=method,
        null_distribution=calibrated.null_distribution,
        paper_statistic=float(outcome.statistics[1]),
        paper_pvalue=float(limit_pvalue(outcome.statistics[1])),
        law=options.law,
        n=len(data.y),
        omitted=data.omitted,
        residuals=fit.residuals.copy(),
        fitted=analysis.offset + analysis.unit * fit.fitted,
        scale=_scalar_if_one(analysis.unit * fit.scale),
        bandwidth=None if mean_bandwidth is None else _scalar_if_one(mean_bandwidth.copy()),
        notes=tuple(notes),
        _method=_describe_method(data, options, calibration, analysis.chosen_by_cv),
        _departure=largest_departure(options.law, fit.residuals),
        _analysis=analysis,
    )


def _list_cautions(analysis: Analysis, model: Model, fit: Fit, method: str) -> list[str]:
    data, recipe, calibration = analysis.data, analysis.recipe, analysis.calibration
    found = [cautions.coarse_rounding(data, analysis.unit * (analysis.responses - fit.fitted))]
    if data.x.size and not recipe.local_scale:
        found.append(cautions.changing_spread(data, fit.residuals - recipe.centring.location))
    if data.x.shape[1] == 1:
        found.append(cautions.correlated_neighbours(data, fit.residuals))
    if (bandwidth := analysis.bandwidths.mean) is not None:
        covariates, degree = data.x.shape[1], recipe.method.degree
        found.append(cautions.too_many_dimensions(model.smoother, covariates, degree))
        found.append(
            cautions.coarse_groups(blur(data.x, analysis.design.groups, bandwidth), covariates)
        )
    if method == "refit" and 1 / (1 + calibration.replications) > calibration.alpha:
        found.append(
            f"{calibration.replications} replications are too few ever to reject at level "
            f"{calibration.alpha:g}"
        )
    return [caution for caution in found if caution]


def _scalar_if_one(values: np.ndarray) -> Any:
    return values.item() if values.size == 1 else values


def _describe_method(
    data: Data, options: Options, calibration: Calibration, chosen_by_cv: bool
) -> dict[str, Any]:
    recipe = options.recipe
    kernel_fit = bool(data.x.size) and recipe.custom is None
    return {
        "x": data.x_names,
        "y": data.y_name,
        "statistic": options.statistic.name,
        "direction": options.statistic.direction,
        "weighted": options.weighted,
        "smoother": "local polynomial" if kernel_fit else "custom" if recipe.custom else "constant",
        "degree": recipe.method.degree if kernel_fit else None,
        "kernel": recipe.method.kernel if kernel_fit else None,
        "cross_validated": chosen_by_cv,
        "robust": recipe.robust,
        "leverage": recipe.leverage and kernel_fit,
        "known_scale": recipe.known_scale is not None,
        "seed": calibration.seed,
    }


def _propagated(data: Data, options: Options, calibration: Calibration) -> Result:
    unknown = np.full(len(data.y), np.nan)
    return Result(
        statistic=np.nan,
        pvalue=np.nan,
        alpha=float(calibration.alpha),
        calibration=calibration.method,
        null_distribution=None,
        paper_statistic=np.nan,
        paper_pvalue=np.nan,
        law=options.law,
        n=len(data.y),
        omitted=data.omitted,
        residuals=unknown,
        fitted=unknown,
        scale=np.nan,
        bandwidth=None,
        notes=('the data contain NaN and nan_policy is "propagate"',),
        _method=_describe_method(data, options, calibration, False),
    )

"""One data set under one set of options: fitted, measured, calibrated and summed up."""

import os
import sys
import warnings
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from jax import Array

from .._core.pipeline import (
    Bandwidths,
    Design,
    Outcome,
    Recipe,
    build_model,
    choose_bandwidths,
    measure,
    run_test,
)
from .._core.regression import CustomSmoother, Fit, Model
from .._core.statistics import PAPER
from .._core.tracing import to_host
from .._core.transform import Transform
from . import cautions
from .calibration import calibrate, choose_method
from .departure import largest_departure
from .grouping import blur, ever_finer
from .inputs import Data
from .limit_laws import check_has_limit, limit_pvalue
from .options import Calibration, Options
from .result import Result

_run_test = jax.jit(run_test, static_argnums=0)
_measure = jax.jit(measure, static_argnums=0)


@dataclass(frozen=True)
class Analysis:
    """The core sees (y - offset) / unit, so that y's own offset and units cost no digits."""

    data: Data
    options: Options
    calibration: Calibration
    design: Design
    recipe: Recipe
    offset: float
    unit: float
    bandwidths: Bandwidths
    chosen_by_cv: bool

    @property
    def responses(self) -> np.ndarray:
        return (self.data.y - self.offset) / self.unit

    def model(self) -> Model:
        return build_model(self.recipe, self.design, self.bandwidths)

    def observe(self, model: Model) -> tuple[Fit, Outcome]:
        """The fit, with the chosen statistic and then the paper's."""
        chosen, transform = (self.options.statistic, PAPER), self.options.transform
        fit, outcome = to_host(_run_test(chosen, transform._tables, model, self.responses))
        if not np.isfinite(fit.fitted).all():
            raise ValueError("the smoother returned NaN or infinite values")
        resolution = 1e-11 * np.median(abs(self.responses)) + 1e-15 * abs(self.offset) / self.unit
        if np.median(abs(self.responses - fit.fitted)) <= resolution + 1e-70:
            raise ValueError(
                f"most residuals are zero: the fit reproduces {self.data.y_name} exactly, which "
                "leaves no errors to test"
            )
        if np.isnan(outcome.statistics).any() or not np.all(np.isfinite(fit.scale)):
            raise ValueError(f"{self.data.y_name} spans too many orders of magnitude for float64")
        if self.options.weighted:
            unweighted = Transform(transform.law, transform.scale)._tables
            paper = _measure((PAPER,), unweighted, fit.residuals).statistics
            outcome = outcome._replace(statistics=np.append(outcome.statistics[0], paper))
        return fit, outcome


def analyse(
    data: Data, options: Options, bandwidth: np.ndarray | None, calibration: Calibration
) -> Analysis:
    """Lay out the design and settle the bandwidths."""
    recipe, offset, unit = options.recipe, 0.0, 1.0
    if recipe.custom is None:
        offset = float(np.median(data.y))
        deviations = abs(data.y - offset)
        unit = 2.0 ** np.round(np.log2(np.median(deviations[deviations > 0])))
        if recipe.known_scale is not None:
            recipe = replace(recipe, known_scale=recipe.known_scale / unit)
    else:
        _check_custom(recipe.custom, data)
    design, bandwidths = Design(data.x), Bandwidths(None, None)
    search = bool(data.x.size) and recipe.custom is None and bandwidth is None
    if data.x.size and (recipe.custom is None or recipe.local_scale):
        for design in ever_finer(data.x, recipe.method, search or recipe.local_scale):
            chosen = choose_bandwidths(recipe, design, (data.y - offset) / unit, bandwidth)
            bandwidths = to_host(chosen)
            groups = design.search_groups if search else design.groups
            tolerated = 0.2 if data.x.shape[1] == 1 else 0.35
            if bandwidths.mean is None or blur(data.x, groups, bandwidths.mean) < tolerated:
                break
    return Analysis(data, options, calibration, design, recipe, offset, unit, bandwidths, search)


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
        cautions.check_windows(model.smoother, options.recipe.method.kernel)
    fit, outcome = analysis.observe(model)
    method = choose_method(options, calibration, model, data.x)
    calibrated = calibrate(options, replace(calibration, method=method), model, fit, outcome)

    notes = _list_cautions(analysis, model, fit, method)
    for note in notes:
        warn(note)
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


def warn(message: str) -> None:
    """Warn at the line of the user's code that called into the package."""
    package, frame, level = os.path.dirname(os.path.dirname(__file__)), sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def _scalar_if_one(values: np.ndarray) -> Any:
    return values.item() if values.size == 1 else values


def _check_custom(smoother: CustomSmoother, data: Data) -> None:
    x = data.x[:, 0] if data.x.shape[1] == 1 else data.x
    try:
        fitted: Array = jax.eval_shape(smoother, x, data.y)
    except jax.errors.JAXTypeError as error:
        raise ValueError(
            "JAX cannot trace the smoother: write it with jax.numpy, or pass its residuals to "
            "residual_test"
        ) from error
    if getattr(fitted, "shape", None) != data.y.shape:
        raise ValueError(f"the smoother must return fitted values of shape {data.y.shape}")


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

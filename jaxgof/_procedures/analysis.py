"""One data set under one set of options: laid out, fitted and measured."""

from dataclasses import dataclass, replace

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
from .._core.regression import CustomSmoother, Fit, Model, as_users_write
from .._core.statistics import PAPER
from .._core.tracing import to_host
from .._core.transform import Transform
from .grouping import blur, ever_finer
from .inputs import Data
from .options import Calibration, Options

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


def _check_custom(smoother: CustomSmoother, data: Data) -> None:
    try:
        fitted: Array = jax.eval_shape(smoother, as_users_write(data.x), data.y)
    except jax.errors.JAXTypeError as error:
        raise ValueError(
            "JAX cannot trace the smoother: write it with jax.numpy, or pass its residuals to "
            "residual_test"
        ) from error
    if getattr(fitted, "shape", None) != data.y.shape:
        raise ValueError(f"the smoother must return fitted values of shape {data.y.shape}")

"""y = m(x) + sigma e as a likelihood, for delayed entry or a family of many shapes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import sigmoid
from scipy.special import logit

from jaxgof._check.additive.bases import Axis, Spline
from jaxgof._check.inputs.curve import Curve, names_of
from jaxgof._check.inputs.data import Data, Table, Unsaved
from jaxgof._check.inputs.likelihood import Parameters
from jaxgof._check.models.curve.least_squares import as_function
from jaxgof._core.catalogue.adapters import as_family, as_law
from jaxgof._core.inference.shape import NoScoresError
from jaxgof._core.law.sketch import sketch
from jaxgof._core.likelihood.density import Density

from . import LikelihoodModel
from .limits import check_limits
from .users import fit_density


def fit_location_scale(table: Table, model: str | Curve, law: Any, scale: Any) -> LikelihoodModel:
    """`scale` is a number if it is known. The chance of entry normalises a family's density."""
    data, members = table.data, as_family(law)
    if members and not members.has_scores:
        raise NoScoresError(members, None)
    first = members.law() if members else as_law(law)
    if isinstance(model, Curve):
        if (function := as_function(model, data.x).traced) is None:
            raise ValueError("for this test, the curve must be written with jax.numpy")
        columns, start = data.x, dict(zip(names_of(model), model.initial, strict=True))
        fitted = np.asarray(function(data.x, model.initial))
        mean: Callable[..., Any] = partial(_of_a_curve, function.function, list(start))
    else:
        columns, mean = design_of(data, data.x, smooth=model == "smooth"), _of_a_design
        start = {"coefficient": np.linalg.lstsq(columns, data.y)[0]}
        fitted = columns @ start["coefficient"]
    bars = np.ones(len(data.y)) if data.error_bars is None else data.error_bars
    if isinstance(scale, str):
        width = np.ptp(sketch(first).quantile(np.array([0.16, 0.84]))) / 2
        start["log_scale"] = np.log(np.sqrt(np.mean(((data.y - fitted) / bars) ** 2)) / width)
    if members:
        low, high = members.bounds
        start["logit_of_shape"] = logit(
            np.clip((members.shape - low) / (high - low), 1e-6, 1 - 1e-6)
        )
    tree = Parameters(start)

    def log_prob(theta: Array, columns: tuple[Array, Array], y: Array) -> Array:
        own = tree.tree(theta)
        sigma = columns[1] * (jnp.exp(own["log_scale"]) if isinstance(scale, str) else scale)
        errors = (y - mean(own, columns[0])) / sigma
        if not members:
            return first.logpdf(errors) - jnp.log(sigma)
        shape = low + (high - low) * sigmoid(own["logit_of_shape"])
        return jnp.vectorize(lambda e: members.frozen()(e, shape))(errors) - jnp.log(sigma)

    check_limits(len(data.y), len(tree.start))
    density = Density.of(
        log_prob, tree.start, (columns, bars), len(bars), support=(-np.inf, np.inf)
    )
    estimate = fit_density(density, tree.start, table)
    return LikelihoodModel(
        laws=estimate.laws,
        y=data.y,
        bounds=table.bounds,
        estimate=estimate,
        tree=tree,
        subject=f"{members.family.name} family" if members else f"{first.name} law",
        columns_at=None
        if data.error_bars is not None
        else Unsaved(partial(_columns_at, data, model)),
    )


def _columns_at(data: Data, model: str | Curve, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    columns = x if isinstance(model, Curve) else design_of(data, x, smooth=model == "smooth")
    return columns, np.ones(len(x))


def _of_a_curve(function: Callable[..., Array], names: list[str], own: Any, x: Array) -> Array:
    return function(x, jnp.stack([own[name] for name in names]))


def _of_a_design(own: Any, design: Array) -> Array:
    return design @ own["coefficient"]


def design_of(data: Data, x: np.ndarray, smooth: bool) -> np.ndarray:
    """A constant, the factors' dummies, and each covariate as a line or a cubic spline."""
    columns, pieces = [np.ones((len(x), 1))], max(round((len(data.y) / 10) ** (1 / 3)), 1)
    for j, levels in enumerate(data.levels):
        if levels is not None:
            columns.append(x[:, [j]] == np.arange(1, len(levels)))
        elif smooth and len(np.unique(data.x[:, j])) > pieces + 3:
            spline = Spline.at_quantiles(
                Axis(j, data.x[:, j].min(), data.x[:, j].max()), data.x, pieces
            )
            basis = np.zeros((len(x), spline.size))
            np.put_along_axis(basis, *spline(x), axis=1)
            columns.append(basis[:, 1:])
        else:
            columns.append(x[:, [j]])
    return np.hstack(columns)

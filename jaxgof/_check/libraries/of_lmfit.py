"""A result of lmfit, as a curve in the parameters that it varied."""

import inspect
from typing import Any

import numpy as np

from jaxgof._check.inputs.columns import Located
from jaxgof._check.inputs.curve import Curve
from jaxgof._check.inputs.fitted_models import FittedRegression

_AT_A_BOUND = 1e-6  # relative; lmfit's transform comes near a bound, and never to it


def is_result(fitted: Any) -> bool:
    return any(
        f"{c.__module__}.{c.__name__}" == "lmfit.model.ModelResult" for c in type(fitted).__mro__
    )


def adapt(result: Any) -> FittedRegression:
    if not result.success:
        raise ValueError(f"this model's fit did not converge: {result.message}")
    y = np.asarray(result.data)
    if y.dtype.kind == "c" or y.ndim != 1:
        raise TypeError("check takes a model of one real value a row: test each part by itself")
    given = {
        name: result.userkws[name]
        for name in result.model.independent_vars
        if name in result.userkws
    }
    x = {name: np.asarray(each, float) for name, each in given.items() if np.shape(each) == y.shape}
    if not x:
        raise TypeError("this model has no independent variable with one value a row")
    free = [name for name in result.var_names if not _at_a_bound(result.params[name])]
    parameters, others = (
        result.params.copy(),
        {k: v for k, v in result.userkws.items() if k not in x},
    )

    def function(columns: Any, *values: float) -> np.ndarray:
        for name, value in zip(free, values, strict=True):
            parameters[name].value = float(value)
        parameters.update_constraints()
        own = dict(zip(x, np.atleast_2d(np.asarray(columns)), strict=True))
        return result.model.eval(parameters, **others, **own)

    kind = inspect.Parameter.POSITIONAL_ONLY
    names = [inspect.Parameter(name, kind) for name in ("_x", *free)]
    function.__signature__ = inspect.Signature(names)  # type: ignore[attr-defined]
    curve = Curve(function, [result.params[name].value for name in free])
    weights = np.broadcast_to(
        1.0 if result.weights is None else np.asarray(result.weights), y.shape
    )
    if np.any(weights <= 0):
        raise ValueError("the model has rows of weight zero: fit it without them")
    chi_squared = np.sum((weights * (y - curve.f(np.stack(list(x.values())), *curve.initial))) ** 2)
    if not np.isclose(chi_squared, result.chisqr, rtol=1e-5):
        raise ValueError(
            "this is not a least-squares fit as jaxgof knows it: its chi-square is "
            f"{result.chisqr:.6g}, "
            f"and should be {chi_squared:.6g}. Pass the data, with model=jaxgof.Curve(f, initial)"
        )
    rows = np.arange(len(y))
    return FittedRegression(
        Located(x, rows),
        Located({"y": y}, rows),
        intercept=True,
        error_bars=1 / weights,
        model=curve,
    )


def _at_a_bound(parameter: Any) -> bool:
    gap = min(parameter.value - parameter.min, parameter.max - parameter.value)
    return gap <= _AT_A_BOUND * max(abs(parameter.value), abs(parameter.init_value or 1))

"""Fitting a curve, by SciPy's trust-region solver with derivatives from JAX."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgof._check.additive.working import robust_sd
from jaxgof._check.inputs.curve import Curve, names_of
from jaxgof._check.inputs.data import Data
from jaxgof._core.law.law import derivative
from jaxgof._core.runtime import compiled
from jaxgof._core.runtime.snapshot import Snapshot

_EVALUATIONS = 400  # for each parameter
# A fit has converged if one more Gauss-Newton step would move it by this many standard errors.
_SETTLED = 0.01
# Past this condition number, the data cannot tell the parameters apart in float64.
_COLLINEAR = 1e9
# This much of the groups' levels stays in, to settle a parameter that only they can show.
_LEFT_UNSWEPT = 1e-4
_ROUNDING = 1e-13  # relative, of a fitted value


def as_function(curve: Curve, x: np.ndarray) -> Snapshot:
    """(x, parameters) -> values, with x laid out in whichever way the function expects."""
    layouts = [lambda x: x[:, 0]] if x.shape[1] == 1 else [jnp.transpose, lambda x: x]
    problem = f"it must give one value for each of the {len(x):,} rows"
    for layout in layouts:
        try:
            function = Snapshot(partial(_evaluate, curve.f, layout), (x, curve.initial))
        except jax.errors.JAXTypeError as error:
            raise ValueError(
                "JAX cannot trace the curve: write it with jax.numpy instead of NumPy or math, and "
                "with jnp.where instead of `if`"
            ) from error
        except (TypeError, ValueError, IndexError) as error:
            problem = str(error).strip().partition("\n")[0]
        else:
            if function.result.shape == (len(x),):
                return function
    raise ValueError(f"cannot call the curve as f(x, {', '.join(names_of(curve))}): {problem}")


def _evaluate(
    f: Callable[..., Any], layout: Callable[..., Any], x: Array, parameters: Array
) -> Array:
    return jnp.asarray(f(layout(x), *parameters), float)


@partial(compiled.program, static=1)
def _with_derivatives(function: Snapshot, x: Array, parameters: Array) -> tuple[Array, Array]:
    return function(x, parameters), derivative(partial(function, x), parameters, function)


class CurveFit(NamedTuple):
    parameters: np.ndarray
    values: np.ndarray
    derivatives: np.ndarray  # (n, parameters)


def fit_curve(
    function: Snapshot,
    data: Data,
    start: np.ndarray,
    scales: np.ndarray,
    robust: bool,
    own_terms: Callable[[np.ndarray, np.ndarray], Any],
) -> CurveFit:
    """By weighted least squares; if `robust`, then also with the pseudo-Huber loss.

    `own_terms` are those of the structure, such as the groups' levels, which are swept out.
    """
    from scipy.optimize import least_squares  # slow to import

    @lru_cache(maxsize=1)
    def at(*parameters: float) -> CurveFit:
        point = np.array(parameters)
        return CurveFit(point, *map(np.asarray, _with_derivatives(function, data.x, point)))

    if not all(np.isfinite(each).all() for each in at(*start)):
        raise ValueError("the curve or its derivatives are not finite at the initial parameters")
    scales = scales * (np.median(abs(data.y / scales)) or 1)

    def weighted(values: np.ndarray) -> np.ndarray:
        return (values - (1 - _LEFT_UNSWEPT) * own_terms(values, scales**-2)) / scales

    def solve(start: np.ndarray, **options: Any) -> Any:
        return least_squares(
            lambda point: weighted(at(*point).values - data.y),
            start,
            lambda point: weighted(np.nan_to_num(at(*point).derivatives).T).T,
            x_scale="jac",
            ftol=1e-15,
            xtol=1e-13,
            gtol=None,
            max_nfev=_EVALUATIONS * len(start),
            **options,
        )

    with np.errstate(all="ignore"):
        found = solve(start, loss="soft_l1" if robust else "linear")
        for _ in range(2 if robust else 0):
            found = solve(found.x, loss="soft_l1", f_scale=robust_sd(found.fun))
    _check_converged(found)
    return at(*found.x)


def _check_converged(found: Any) -> None:
    """`found` is what `least_squares` gives."""
    norms = np.linalg.norm(found.jac, axis=0)
    where = f"it stopped at {', '.join(f'{value:.4g}' for value in found.x)}"
    if (
        not (np.isfinite(norms) & (norms > 0)).all()
        or np.linalg.cond(found.jac / norms) > _COLLINEAR
    ):
        raise ValueError(
            f"the curve's fit did not converge: {where}, where the data cannot tell its parameters "
            "apart. Start nearer, or use a curve with fewer parameters"
        )
    step = np.linalg.lstsq(found.jac.T / norms[:, None], found.grad / norms)[0]
    if np.linalg.norm(step) > _SETTLED * np.sqrt(2 * found.cost / len(step)) + _ROUNDING:
        raise ValueError(f"the curve's fit did not converge: {where}. Start nearer to the answer")

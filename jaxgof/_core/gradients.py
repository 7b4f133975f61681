"""The statistic of a regression as one pure, differentiable function."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxgof._core.law.centring import Centring, estimators, moment_scale, robust_scale
from jaxgof._core.models.kernel import Kernel
from jaxgof._core.runtime.derivatives import forward_in_first
from jaxgof._core.runtime.tracing import (
    as_floats,
    for_this_precision,
    is_traced,
    require,
    usual_promotion,
)
from jaxgof._core.runtime.warning import warn
from jaxgof._core.smoothers.kernel_smoothers import build_smoother
from jaxgof._core.smoothers.local_polynomial import LocalPolynomial
from jaxgof._core.smoothers.standardising import Standardiser
from jaxgof._core.transform.transform import Transform, parts_of, statistic_alone, value_of

from .runtime import compiled


@usual_promotion()
def error_statistic(
    x: ArrayLike,
    y: ArrayLike,
    transform: Transform,
    bandwidth: ArrayLike,
    *,
    degree: int = 1,
    kernel: str = "gaussian",
    leverage: bool = False,
    robust: bool = False,
    statistic: str = "sup",
    direction: str = "forward",
    smoothing: ArrayLike | None = None,
) -> Array:
    """Smooth, then transform the residuals. By default: Gaussian local linear, then W_n.

    Works under `jit`, `vmap`, `grad` and `jacfwd`, in the bandwidth, the data and the law's
    parameters. The smoother is exact, so time grows like n^2; memory grows like n. Residuals are
    shifted to the law's own centre, and divided by an estimate of scale if `transform.scale`.
    The options are those of `error_test` and `Transform.statistic`.

    Example:
        >>> import jaxgof
        >>> x = jnp.linspace(0, 2, 50)
        >>> y = jnp.exp(x) + jax.random.normal(jax.random.key(0), (50,))
        >>> T = jaxgof.Transform(jaxgof.laws.normal())
        >>> jax.grad(error_statistic, argnums=3)(x, y, T, 0.2).shape
        ()
    """
    if not isinstance(transform, Transform):
        raise TypeError(
            f"transform must be a jaxgof.Transform, not {type(transform).__name__}: use "
            "jaxgof.Transform(law)"
        )
    for name, values in (("x", x), ("y", y), ("bandwidth", bandwidth)):
        if not is_traced(values):
            require(np.isfinite(np.asarray(values)), f"{name} contains NaN or infinite values")
    if not is_traced(bandwidth):
        require(np.asarray(bandwidth) > 0, "bandwidth must be positive")
    x, y, bandwidth = as_floats(x), as_floats(y), as_floats(bandwidth)
    x = x[:, None] if x.ndim == 1 else x
    if y.ndim != 1 or x.ndim != 2 or len(x) != len(y):
        raise ValueError(f"x must be (n,) or (n, d) and y (n,), not {x.shape} and {y.shape}")
    if bandwidth.shape not in ((), (1,), x.shape[1:]):
        raise ValueError(f"bandwidth must be one number or {x.shape[1]}, not {bandwidth.shape}")
    if kernel == "box":
        bandwidth = _warn_if_differentiated(bandwidth)

    method = LocalPolynomial(degree, kernel)
    known = for_this_precision(parts_of(transform).estimators or estimators(transform.law))
    centring, heavy = (known.robust, True) if robust else (known.mean, known.heavy_tails)
    chosen = statistic_alone(statistic, direction, smoothing)

    def value(bandwidth: Array, rest: Any, forwards: bool) -> Array:
        tables, smoothing, *data = rest
        residuals = _residuals(method, leverage, robust, transform.scale, *data, bandwidth)
        if not is_traced(residuals):
            require(
                ~np.isnan(residuals),
                "the fit leaves no residuals to take a scale from: y is constant, or the "
                "bandwidth is too small",
            )
        return value_of(chosen, tables, residuals, smoothing, forwards)

    rest = for_this_precision(parts_of(transform).tables), smoothing, centring, heavy, x, y
    if not is_traced(bandwidth):
        return value(bandwidth, rest, False)
    return forward_in_first(value, jnp.atleast_1d(bandwidth), rest)


@partial(compiled.jit, static=4)
def _residuals(
    method: LocalPolynomial,
    leverage: bool,
    robust: bool,
    estimate_scale: bool,
    centring: Centring,
    heavy: Array,
    x: Array,
    y: Array,
    bandwidth: Array,
) -> Array:
    smoother = build_smoother(
        method, x, jnp.broadcast_to(bandwidth, x.shape[1:]), reused=robust or leverage
    )
    centred = centring._replace(location=0.0)
    unscaled = Standardiser(centred, 1.0, robust, heavy_tails=False, leverage=leverage)
    residuals = Kernel(smoother).fit(y, unscaled).residuals
    if estimate_scale:
        # Whether the tails are heavy may depend on a traced parameter.
        residuals /= jax.lax.cond(heavy, robust_scale, moment_scale, centring, residuals)
    return jnp.asarray(centring.location + residuals)


@jax.custom_jvp
def _warn_if_differentiated(bandwidth: Array) -> Array:
    return bandwidth


@_warn_if_differentiated.defjvp
def _warn(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    warn(
        "with the box kernel the statistic is a step function of the bandwidth, so its gradient "
        'is zero almost everywhere: use kernel="gaussian" or "epanechnikov"'
    )
    return primals[0], tangents[0]

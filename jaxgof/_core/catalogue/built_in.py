"""Built-in error laws. Each is a log-density handed to `Law`, just as a user's would be.

Every law takes `loc` and `scale`, meaning the law of `loc + scale * e`, with SciPy's standard
forms. Parameters may be traced.
"""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxgof._core.law.formulas import FORMULAS
from jaxgof._core.law.law import Law, table_of
from jaxgof._core.runtime.tracing import is_traced, require

__all__ = [
    "cauchy",
    "contaminated_normal",
    "exponential",
    "exponentially_modified_normal",
    "gamma",
    "generalised_extreme_value",
    "generalised_normal",
    "gumbel",
    "gumbel_min",
    "half_normal",
    "huber",
    "johnson_su",
    "laplace",
    "log_gamma",
    "logistic",
    "lognormal",
    "mixture",
    "normal",
    "sinh_arcsinh",
    "skew_normal",
    "skew_t",
    "student_t",
    "uniform",
    "weibull",
]


def normal(loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> Law:
    """exp(-x^2 / 2)."""
    return _member("normal", loc, scale)


def logistic(loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> Law:
    """exp(-x) / (1 + exp(-x))^2."""
    return _member("logistic", loc, scale)


def laplace(loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> Law:
    """exp(-|x|)."""
    return _member("laplace", loc, scale)


def student_t(df: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> Law:
    """(1 + x^2 / df)^(-(df + 1) / 2)."""
    return _member("student_t", loc, scale, _positive("df", df))


def cauchy(loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> Law:
    """1 / (1 + x^2)."""
    return _member("cauchy", loc, scale)


def gumbel(loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> Law:
    """exp(-x - exp(-x)), skewed to the right."""
    return _member("gumbel", loc, scale)


def gumbel_min(loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> Law:
    """exp(x - exp(x)): the log of a Weibull variable of any shape."""
    return _member("gumbel_min", loc, scale)


def log_gamma(shape: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> Law:
    """exp(shape x - exp(x)): the log of a gamma variable."""
    return _member("log_gamma", loc, scale, _positive("shape", shape))


def generalised_normal(shape: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> Law:
    """exp(-|x|^shape), for shape > 0.5."""
    return _member("generalised_normal", loc, scale, _positive("shape", shape))


def skew_normal(slant: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> Law:
    """exp(-x^2 / 2) Phi(slant x)."""
    return _member("skew_normal", loc, scale, slant)


def huber(k: ArrayLike = 1.345, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> Law:
    """exp(-x^2 / 2) for |x| <= k, with exponential tails beyond."""
    return _member("huber", loc, scale, _positive("k", k))


def skew_t(a: ArrayLike, b: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> Law:
    """Jones and Faddy's: a t(2a) tail on the left, and a t(2b) tail on the right."""
    return _member("skew_t", loc, scale, _positive("a", a), _positive("b", b))


def sinh_arcsinh(
    skew: ArrayLike, tail: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0
) -> Law:
    """sinh(tail asinh(x) - skew) is standard normal."""
    return _member("sinh_arcsinh", loc, scale, skew, _positive("tail", tail))


def contaminated_normal(
    share: ArrayLike, width: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0
) -> Law:
    """Standard normal, but for a share that is `width` times as wide."""
    _positive("1 - share", 1 - _positive("share", share))
    return _member("contaminated_normal", loc, scale, share, _positive("width", width))


def johnson_su(a: ArrayLike, b: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> Law:
    """a + b asinh(x) is standard normal."""
    return _member("johnson_su", loc, scale, a, _positive("b", b))


def exponentially_modified_normal(
    k: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0
) -> Law:
    """A standard normal variable plus an exponential one of mean k."""
    return _member("exponentially_modified_normal", loc, scale, _positive("k", k))


def lognormal(sigma: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> Law:
    """log(x) / sigma is standard normal."""
    return _member("lognormal", loc, scale, _positive("sigma", sigma))


def gamma(shape: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> Law:
    """x^(shape - 1) exp(-x). It has an edge unless shape > 2."""
    return _member("gamma", loc, scale, _positive("shape", shape))


def weibull(shape: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> Law:
    """x^(shape - 1) exp(-x^shape). It has an edge unless shape > 2."""
    return _member("weibull", loc, scale, _positive("shape", shape))


def generalised_extreme_value(c: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> Law:
    """F = exp(-(1 - c x)^(1 / c)), with an edge unless c < 0.5. c is minus the usual xi."""
    return _member("generalised_extreme_value", loc, scale, c)


def uniform(loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> Law:
    """1, between 0 and 1: a law with two edges."""
    return _member("uniform", loc, scale)


def exponential(loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> Law:
    """exp(-x), for x > 0: a law with an edge."""
    return _member("exponential", loc, scale)


def half_normal(loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> Law:
    """exp(-x^2 / 2), for x > 0: a law with an edge."""
    return _member("half_normal", loc, scale)


def mixture(components: Sequence[Law], weights: ArrayLike | Sequence[Any] | None = None) -> Law:
    """The law that draws from each component in proportion to its weight (default: equally).

    Example:
        >>> mixture([normal(), normal(scale=3)], [0.9, 0.1])
        Law(mixture of normal and normal(scale=3))
    """
    if not len(components) or not all(isinstance(law, Law) for law in components):
        raise ValueError("components must be one or more jaxgof.Law objects")
    xp: Any = jnp if is_traced(weights) else np
    shares = xp.ones(len(components)) if weights is None else xp.asarray(weights, dtype=float)
    if shares.shape != (len(components),):
        raise ValueError(f"weights must hold one number for each of {len(components)} components")
    _positive("weights", shares)

    logpdf = partial(_mixture_logpdf, tuple(components), shares)
    kinks = [kink for law in components for kink in law.kinks]
    known = [law for law in components if not is_traced(law)]
    modes = [(float(table_of(law).centre), float(table_of(law).spread)) for law in known]
    name = "mixture of " + " and ".join(law.name for law in components)
    return Law(logpdf, kinks=kinks, name=name, _modes=modes)


# Log-densities are partials, not closures, so that laws and results can go to other processes.
def _mixture_logpdf(components: tuple[Law, ...], shares: Any, x: jax.Array) -> jax.Array:
    terms = jnp.stack([law.logpdf(x) for law in components])
    return jax.nn.logsumexp(terms + jnp.log(shares))


def _member_logpdf(family: str, loc: Any, scale: Any, shape: Any, x: jax.Array) -> jax.Array:
    return FORMULAS[family].logpdf((x - loc) / scale, *shape)


def _positive(name: str, value: Any) -> Any:
    if not is_traced(value):
        known = np.asarray(value, dtype=float)
        require(np.isfinite(known) & (known > 0), f"{name} must be positive, not {value}")
    return value


def _member(family: str, loc: Any, scale: Any, *shape: Any) -> Law:
    parameters = (loc, _positive("scale", scale), *shape)
    if any(np.ndim(value) for value in parameters):
        raise ValueError(f"each parameter of {family} must be one number; use jax.vmap for many")
    if is_traced(parameters):
        return _build(family, family, *parameters)
    return _known_member(family, *(float(np.asarray(value)) for value in parameters))


@lru_cache(maxsize=32)
def _known_member(family: str, loc: float, scale: float, *shape: float) -> Law:
    arguments = [f"{value:g}" for value in shape]
    if loc != 0:
        arguments.append(f"loc={loc:g}")
    if scale != 1:
        arguments.append(f"scale={scale:g}")
    name = f"{family}({', '.join(arguments)})" if arguments else family
    return _build(family, name, loc, scale, *shape)


def _build(family: str, name: str, loc: Any, scale: Any, *shape: Any) -> Law:
    formula = FORMULAS[family]
    kinks = [loc + scale * kink for kink in formula.kinks(*shape)]
    lower, upper = (end if np.isinf(end) else loc + scale * end for end in formula.support)
    return Law(partial(_member_logpdf, family, loc, scale, shape), (lower, upper), kinks, name=name)

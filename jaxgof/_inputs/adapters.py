"""Every way of naming a law, turned into a `Law`."""

import inspect
import re
from collections.abc import Callable, Hashable
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np

from .. import laws
from .._law.family import Family, Members, members_of
from .._law.formulas import built_in_family
from .._law.law import Law, freeze
from .._law.survey import jump_message
from .._runtime.tracing import is_traced
from .types import LawLike

BUILT_IN: dict[str, Callable[..., Law]] = {
    name: getattr(laws, name) for name in laws.__all__ if name != "mixture"
}
# Other spellings, SciPy's among them: its parameters come in the same order as ours.
_ALIASES = {
    "norm": "normal",
    "gaussian": "normal",
    "t": "student_t",
    "gumbel_r": "gumbel",
    "gumbel_l": "gumbel_min",
    "loggamma": "log_gamma",
    "gennorm": "generalised_normal",
    "generalized_normal": "generalised_normal",
    "skewnorm": "skew_normal",
    "jf_skew_t": "skew_t",
    "johnsonsu": "johnson_su",
    "exponnorm": "exponentially_modified_normal",
    "emg": "exponentially_modified_normal",
    "lognorm": "lognormal",
    "log_normal": "lognormal",
    "weibull_min": "weibull",
    "genextreme": "generalised_extreme_value",
    "generalized_extreme_value": "generalised_extreme_value",
    "gev": "generalised_extreme_value",
}
_REMEMBERED = 16
_recent: dict[Hashable, Law] = {}
# Laws that people name, and that break the theory.
_JUMPING = ("exponential", "expon", "uniform", "halfnorm", "half_normal")


def as_law(law: LawLike) -> Law:
    """A `Law` from a name, a log-density, or another library's distribution.

    Args:
        law: A `Law`; a built-in name, with parameters after a colon ("t:5", "normal:0,2"); a
            JAX log-density; an object with a JAX `log_prob` (NumPyro, Distrax); or a frozen
            `scipy.stats` distribution that has a counterpart here or in `jax.scipy.stats`; or
            SciPy's `Normal`, `Logistic` or a `Mixture` of those.

    Example:
        >>> as_law("t:5")
        Law(student_t(5))
    """
    return law if isinstance(law, Law) else _converted(law)


def _converted(law: Any) -> Law:
    if isinstance(law, str):
        return _from_name(law)
    if hasattr(law, "dist") and hasattr(law, "kwds"):
        return _from_scipy(law)
    if isinstance(law, Family):
        raise TypeError(f"this call needs one law, not the whole {law.name} family")
    if isinstance(law, type) and hasattr(law, "iccdf"):
        try:
            law = law()
        except (TypeError, ValueError) as error:
            raise ValueError(f"give {law.__name__} its parameters, by calling it") from error
    if hasattr(law, "iccdf") and type(law).__module__.startswith("scipy"):
        return _from_random_variable(law)
    if hasattr(law, "logpdf") and hasattr(law, "rvs"):
        if getattr(law, "shapes", True) is None:  # with no shape, its family is the law itself
            return _from_scipy(law())
        raise ValueError("freeze the SciPy distribution by calling it, as in scipy.stats.t(5)")
    if hasattr(law, "log_prob"):
        return _from_function(law.log_prob, type(law).__name__, _support_of(law))
    if any(law is family for family in BUILT_IN.values()):
        return _from_name(law.__name__)
    if callable(law):
        name = getattr(law, "__name__", "")
        return _from_function(law, name if name.isidentifier() else "custom")
    raise TypeError(
        f"law must be a name, a jaxgof.Law, a log-density or a distribution, not "
        f"{type(law).__name__}"
    )


def as_family(law: Any) -> Members | None:
    """The family meant by a name without numbers, or by an unfrozen SciPy distribution."""
    if isinstance(law, Family | Members):
        return members_of(law) if isinstance(law, Family) else law
    if any(law is family for family in BUILT_IN.values()):
        law = law.__name__
    elif hasattr(law, "shapes") and hasattr(law, "rvs"):
        law = _scipy_name(law)
    return built_in_family(_spelling(law)) if isinstance(law, str) else None


def _scipy_name(family: Any) -> str:
    from scipy import stats  # the caller has imported it

    name: str = family.name
    if type(family) is not type(getattr(stats, name, None)):
        raise ValueError(
            f"this {name} is not SciPy's own, so JAX has no counterpart of it: write its "
            "log-density with jax.numpy and pass that"
        )
    return name


def _spelling(name: str) -> str:
    name = re.sub(r"[-\s]+", "_", name.strip().lower())
    return _ALIASES.get(name, name)


def _from_name(text: str) -> Law:
    name, *arguments = re.split(r"[:(,]", text.strip().rstrip(")"))
    name = _spelling(name)
    if name in _JUMPING:
        raise ValueError(f"{name}: {jump_message(0.0)}")
    family = BUILT_IN.get(name)
    if family is None:
        raise ValueError(f"unknown law {text!r}: the built-in laws are {', '.join(BUILT_IN)}")
    signature = inspect.signature(family)
    try:
        pairs = [argument.rpartition("=") for argument in arguments if argument.strip()]
        bound = signature.bind(
            *(float(value) for key, _, value in pairs if not key),
            **{key.strip(): float(value) for key, _, value in pairs if key},
        )
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"law {text!r} does not fit {name}:{','.join(signature.parameters)} ({error}); "
            "write numbers after a colon, as in t:5"
        ) from error
    return family(*bound.args, **bound.kwargs)


def _from_scipy(frozen: Any) -> Law:
    family = frozen.dist
    names = [*re.findall(r"\w+", family.shapes or ""), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    if any(np.ndim(value) for value in given.values()):
        raise ValueError(f"scipy.stats.{family.name} must have scalar parameters")
    if not given["scale"] > 0:
        raise ValueError(
            f"the scale of scipy.stats.{family.name} must be positive, not {given['scale']}"
        )
    if np.isnan(frozen.support()).any():
        raise ValueError(f"scipy.stats.{family.name} does not allow the parameters {given}")
    return _scipy_counterpart(_scipy_name(family), *(float(given[name]) for name in names))


@lru_cache(maxsize=_REMEMBERED)
def _scipy_counterpart(name: str, *parameters: float) -> Law:
    # A gamma law keeps the name that it has always had, which leaves out location and scale.
    if name != "gamma" and (family := BUILT_IN.get(_spelling(name))):
        return family(*parameters)
    import jax.scipy.stats as jax_stats  # slow to import, and seldom needed

    logpdf = getattr(getattr(jax_stats, name, None), "logpdf", None)
    if logpdf is None:
        raise ValueError(
            f"scipy.stats.{name} has no JAX counterpart: write its log-density with jax.numpy "
            "and pass that"
        )
    *shape, loc, scale = parameters
    label = f"{name}({', '.join(f'{value:g}' for value in shape)})" if shape else name
    return Law(partial(_moved, logpdf, loc, scale, shape), name=label)


def _moved(logpdf: Callable[..., Any], loc: float, scale: float, shape: list[float], x: Any) -> Any:
    return logpdf((x - loc) / scale, *shape)


def _from_random_variable(variable: Any) -> Law:
    """SciPy's newer kind of distribution."""
    kind = type(variable).__name__
    if kind == "Mixture":
        return _mixture(tuple(map(as_law, variable.components)), tuple(variable.weights.tolist()))
    inner = variable
    while type(inner).__name__ == "ShiftedScaledDistribution":
        inner = inner._dist  # noqa: SLF001  (SciPy has no public way)
    family = {"Normal": "normal", "StandardNormal": "normal", "Logistic": "logistic"}.get(
        type(inner).__name__
    )
    if family is None:
        raise ValueError(
            f"of SciPy's random variables, only Normal, Logistic and their mixtures are known, "
            f"not {type(inner).__name__}: pass a frozen distribution, such as scipy.stats.t(5)"
        )
    if np.ndim(variable.mean()):
        raise ValueError(f"scipy.stats.{kind} must have scalar parameters")
    unit = 1.0 if family == "normal" else np.pi / np.sqrt(3)
    return BUILT_IN[family](float(variable.mean()), float(variable.standard_deviation() / unit))


_mixture = lru_cache(maxsize=_REMEMBERED)(laws.mixture)


def _support_of(distribution: Any) -> tuple[Any, Any]:
    """NumPyro's `log_prob` ignores the support unless validation is on."""
    support = getattr(distribution, "support", None)
    if getattr(support, "is_discrete", False):
        raise ValueError(
            f"{type(distribution).__name__} is discrete, and the law must be continuous"
        )
    ends = getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)
    if any(np.size(end) != 1 for end in ends):
        raise ValueError("the log-density must give one number for one x")
    return (
        ends
        if is_traced(ends)
        else (np.asarray(ends[0], float).item(), np.asarray(ends[1], float).item())
    )


def _from_function(
    logpdf: Callable[[Any], Any], name: str, support: tuple[Any, Any] = (-np.inf, np.inf)
) -> Law:
    """A function gets tables that were built before only if it computes the same as then."""
    with jax.enable_x64(True):
        frozen = freeze(logpdf)
    if frozen.closes_over_tracers or is_traced(support):
        return Law(logpdf, support, name=name)
    key = (frozen.digest, name, support)
    law = _recent.pop(key, None) or Law(logpdf, support, name=name)
    _recent[key] = law
    if len(_recent) > _REMEMBERED:
        del _recent[next(iter(_recent))]
    return law

"""Every way of naming a law, turned into a `Law`."""

import inspect
import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from .. import laws
from .._law.law import Law
from .._numerics.tracing import is_traced

BUILT_IN: dict[str, Callable[..., Law]] = {
    name: getattr(laws, name) for name in laws.__all__ if name != "mixture"
}
# Other spellings, SciPy's among them: its parameters come in the same order as ours.
_ALIASES = {
    "norm": "normal",
    "gaussian": "normal",
    "t": "student_t",
    "gumbel_r": "gumbel",
    "gennorm": "generalised_normal",
    "generalized_normal": "generalised_normal",
    "skewnorm": "skew_normal",
}
_REMEMBERED = 16
_recent: dict[int, tuple[Any, Law, np.ndarray]] = {}


def as_law(law: Any) -> Law:
    """A `Law` from a name, a log-density, or another library's distribution.

    Args:
        law: A `Law`; a built-in name, with parameters after a colon ("t:5", "normal:0,2"); a
            JAX log-density; an object with a JAX `log_prob` (NumPyro, Distrax); or a frozen
            `scipy.stats` distribution that has a counterpart here or in `jax.scipy.stats`.

    Example:
        >>> as_law("t:5")
        Law(student_t(5))
    """
    if isinstance(law, Law):
        return law
    if isinstance(law, str):
        return _from_name(law)
    if hasattr(law, "dist") and hasattr(law, "kwds"):
        return _from_scipy(law)
    if hasattr(law, "logpdf") and hasattr(law, "rvs"):
        raise ValueError("freeze the SciPy distribution by calling it, as in scipy.stats.t(5)")
    if hasattr(law, "log_prob"):
        return _from_function(law, law.log_prob, type(law).__name__)
    if any(law is family for family in BUILT_IN.values()):
        return _from_name(law.__name__)
    if callable(law):
        name = getattr(law, "__name__", "")
        return _from_function(law, law, name if name.isidentifier() else "custom")
    raise TypeError(
        f"law must be a name, a jaxgof.Law, a log-density or a distribution, not "
        f"{type(law).__name__}"
    )


def _from_name(text: str) -> Law:
    name, *arguments = re.split(r"[:(,]", text.strip().rstrip(")"))
    name = name.strip().lower().replace("-", "_")
    family = BUILT_IN.get(_ALIASES.get(name, name))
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
    return _scipy_counterpart(family.name, *(float(given[name]) for name in names))


@lru_cache(maxsize=_REMEMBERED)
def _scipy_counterpart(name: str, *parameters: float) -> Law:
    if family := BUILT_IN.get(_ALIASES.get(name, name)):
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
    return Law(lambda x: logpdf((x - loc) / scale, *shape), name=label)


def _from_function(source: Any, logpdf: Callable[[Any], Any], name: str) -> Law:
    """The same function gets the same tables again, unless what it computes has changed."""

    def fingerprint(law: Law) -> np.ndarray:
        points = law._table.distribution.cells.points(np.array([0.5]))[law._table.reached, 0]
        with jax.enable_x64(True), jax.core.eval_context():
            return np.asarray(jax.vmap(logpdf)(jax.numpy.asarray(np.resize(points[::50], 64))))

    if id(source) in _recent:
        _, law, before = _recent[id(source)]
        if np.array_equal(fingerprint(law), before, equal_nan=True):
            return law
    law = Law(logpdf, name=name)
    if not is_traced(law):
        _recent[id(source)] = (source, law, fingerprint(law))
        if len(_recent) > _REMEMBERED:
            del _recent[next(iter(_recent))]
    return law

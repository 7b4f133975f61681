"""Running a NumPyro model at one draw from its posterior."""

from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np

from jaxgof._check.inputs.posterior import Posterior

Trace = dict[str, dict[str, Any]]  # NumPyro's record of each site, by name


def trace_at(posterior: Posterior, draw: int) -> Trace:
    """Run the model with every latent site and every parameter at its value in this draw."""
    from numpyro import handlers

    drawn, unset = list[dict[str, Any]](), set[str]()

    def value(site: dict[str, Any]) -> Any:
        if site["type"] not in ("sample", "param") or site.get("is_observed"):
            return None
        name = site["name"]
        if name in posterior.samples:
            drawn.append(site)
            values = posterior.samples[name][draw]
            return jnp.asarray(values, float if values.dtype.kind == "f" else None)
        if site["value"] is None and site["type"] == "sample":
            raise ValueError(
                f"samples has no draws of the site {name!r}: if that is the response, pass "
                "the data among the model's arguments"
            )
        if site["value"] is None:  # else a handler of the user's has set it
            unset.add(name)
        return None

    model = handlers.seed(handlers.substitute(posterior.model, substitute_fn=value), 0)
    tracer = handlers.trace(model)
    try:
        trace = tracer.get_trace(*posterior.args, **posterior.kwargs)
    except (TypeError, ValueError, IndexError):
        # Only the sites outside any scan are in the trace yet, and only theirs are whole shapes.
        _check_shapes(posterior, {site["name"] for site in drawn}, tracer.trace)
        raise
    _check_shapes(posterior, {site["name"] for site in drawn}, trace)
    for name in sorted(unset & trace.keys()):
        if jax.tree.leaves(trace[name]["value"]):  # a network whose weights are all drawn has none
            _refuse_an_initial_value(name)
    return trace


def _check_shapes(posterior: Posterior, names: set[str], trace: Trace) -> None:
    """Raise an error for a draw that has an axis too many, since that may broadcast unnoticed."""
    for name, site in trace.items():
        if name not in names or site["type"] != "sample":
            continue
        own, given = site["fn"].shape(site["kwargs"]["sample_shape"]), posterior.samples[name].shape
        if len(given) - 1 > len(own) and np.prod(given[1:]) > np.prod(own):
            raise ValueError(
                f"the site {name!r} has the shape {own}, but its draws have the shape {given}: "
                "they must lie along one axis, so get them without group_by_chain"
            )


def _refuse_an_initial_value(name: str) -> NoReturn:
    raise ValueError(
        f"samples has no value of numpyro.param({name!r}), which would stay at its initial one: "
        "pass numpyro.handlers.substitute(model, data=params) as the model, with the values that "
        "were learned"
    )


def _is_a_factor(site: dict[str, Any]) -> bool:
    return site["type"] == "sample" and tuple(site["fn"].event_shape) == (0,)


def factors_in(trace: Trace) -> list[str]:
    """Return the names of the sites of `numpyro.factor` that add anything to the density."""
    return [
        name
        for name, site in trace.items()
        if _is_a_factor(site) and np.any(np.asarray(site["fn"].log_prob(site["value"])) != 0)
    ]


def name_to_test(wanted: str | None, trace: Trace) -> str:
    """Return the name of the site that was asked for, or else of the one that is observed."""
    drawn = [n for n, site in trace.items() if site["type"] == "sample" and not _is_a_factor(site)]
    observed = [n for n in drawn if trace[n]["is_observed"] and np.size(trace[n]["value"])]
    if wanted is None and not observed and factors_in(trace):
        raise ValueError(
            "the model has no observed site, and numpyro.factor gives no law to test: observe the "
            f"data with numpyro.sample, or name one of {', '.join(drawn)} with site="
        )
    if wanted is None and len(observed) != 1:
        raise ValueError(
            f"the model has {len(observed)} observed sites: name one of {', '.join(drawn)} "
            "with site="
        )
    if wanted is not None and wanted not in drawn:
        raise ValueError(
            f"site must be one that the model samples ({', '.join(drawn)}), not {wanted!r}"
        )
    name = wanted or observed[0]
    if trace[name]["scale"] is not None and np.any(np.asarray(trace[name]["scale"]) != 1):
        raise ValueError(f"the site {name!r} is scaled or subsampled: pass all its rows, unscaled")
    return name

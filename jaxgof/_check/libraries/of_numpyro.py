"""A site of a NumPyro model, at draws from its posterior."""

from typing import Any

import numpy as np

from jaxgof._check.inputs.data import Data, prepare_data
from jaxgof._check.inputs.other_models import ZERO_OR_ONE
from jaxgof._check.inputs.posterior import Posterior
from jaxgof._check.models.likelihood.forecast import PosteriorModel
from jaxgof._check.models.likelihood.laws import laws_of_distribution
from jaxgof._core.counting import thinning

_MOST_DRAWS = 48  # more would hardly steady the p-value
_FEWEST_DRAWS = 8  # to show how much the draws matter


def adapt(posterior: Posterior) -> tuple[PosteriorModel, Data]:
    if len(posterior) < _FEWEST_DRAWS:
        raise ValueError(
            f"samples has {len(posterior)} draws, and the test needs {_FEWEST_DRAWS}: get them "
            "without group_by_chain"
        )
    name, ends, first = "", [], None
    for draw in np.arange(len(posterior))[thinning(len(posterior), _MOST_DRAWS)]:
        sites = _sites_at(posterior, draw)
        name = name or _tested(posterior.site, sites)
        y = np.asarray(sites[name]["value"], float)
        data = prepare_data(None, {name: y.ravel()}, "raise").data
        if np.all((y == 0) | (y == 1)):
            raise ValueError(ZERO_OR_ONE)
        laws = laws_of_distribution(sites[name]["fn"], y, f"the site {name!r}")
        ends.append(laws.normal_ends(data.y, data.y))
        first = first or (laws, data)
    assert first is not None
    subject = f"model's law for {name}"
    model = PosteriorModel(
        laws=first[0], y=first[1].y, ends_by_draw=np.stack(ends, 1), subject=subject
    )
    return model, first[1]


def _sites_at(posterior: Posterior, draw: int) -> dict[str, Any]:
    from numpyro import handlers

    def value(site: dict[str, Any]) -> Any:
        if site["type"] != "sample" or site["is_observed"]:
            return None
        if site["name"] not in posterior.samples:
            raise ValueError(
                f"samples has no draws of the site {site['name']!r}: if that is the response, pass "
                "the data among the model's arguments"
            )
        found = posterior.samples[site["name"]][draw]
        return found.astype(float) if found.dtype.kind == "f" else found

    model = handlers.seed(handlers.substitute(posterior.model, substitute_fn=value), 0)
    return handlers.trace(model).get_trace(*posterior.args, **posterior.kwargs)


def _tested(wanted: str | None, sites: dict[str, Any]) -> str:
    drawn = [name for name, site in sites.items() if site["type"] == "sample"]
    observed = [n for n in drawn if sites[n]["is_observed"] and np.size(sites[n]["value"])]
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
    if sites[name]["scale"] is not None and np.any(np.asarray(sites[name]["scale"]) != 1):
        raise ValueError(f"the site {name!r} is scaled or subsampled: pass all its rows, unscaled")
    return name

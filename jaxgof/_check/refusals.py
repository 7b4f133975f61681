"""Every combination that `check` refuses, with its reason and its way on."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from jaxgof._wording import in_command, option

_CONTRADICTION = "They contradict each other, since "
_NO_STATISTIC = "No statistic exists here that "
_NOT_FOR_A_SERIES = ("groups", "time", "dependent", "known scale", "error bars", "location")
_NOT_FOR_A_GLM = (
    "groups",
    "time",
    "dependent",
    "known scale",
    "stated spread",
    "error bars",
    "location",
)


class Refusal(NamedTuple):
    first: str
    second: str
    reason: str
    way_on: str
    error: type[Exception] = ValueError


def _names() -> dict[str, str]:
    """Options are spelt for Python or for the command, so this is worked out at each refusal."""
    return {
        "time": option("time"),
        "groups": option("groups"),
        "dependent": option("dependent", True),
        "own model": "a model of your own",
        "known scale": "a known scale",
        "stated spread": option("scale"),
        "error bars": option("error_bars", flag="--error-bars"),
        "location": option("location", flag="--location"),
        "covariates": "covariates",
        "family": "a family with a free shape",
        "glm": "a generalised linear model",
        "law": "law=",
        "intervals": "censored or rounded responses",
        "edge": "a law with an edge",
        "fitted series": "a fitted series",
        "mixed model": "a mixed model",
        "weights": "a weighted model",
        "power": "--power" if in_command.get() else "power",
        "other rows": "rows=",
    }


def _refusals() -> tuple[Refusal, ...]:
    """Each is a contradiction, or needs a statistic that does not exist."""
    by = option("by") if in_command.get() else f"{option('by')} in check_each"
    time, dependent = option("time"), option("dependent", True)
    own_filter = _CONTRADICTION + "it brings its own filter", "leave that out"
    own_groups = _CONTRADICTION + "it brings its own groups", "leave that out"
    as_fitted = _CONTRADICTION + "it is tested as it was fitted", "leave that out"
    filter_decides = _CONTRADICTION + "a series' filter estimates the scale of its innovations"
    of_a_sample = _CONTRADICTION + "a known location leaves nothing to fit"
    by_hand = "simulate such data sets, and count how many are rejected"
    return (
        Refusal(
            "time",
            "groups",
            _NO_STATISTIC + "pools several series",
            f"test each by itself with {by}",
        ),
        Refusal(
            "time",
            "dependent",
            _CONTRADICTION + "the first tests the innovations, and the second the marginal law",
            "choose one",
        ),
        Refusal("time", "known scale", filter_decides, "leave the scale out"),
        Refusal("time", "weights", filter_decides, "pass the data", TypeError),
        Refusal("time", "error bars", filter_decides, "leave them out"),
        Refusal(
            "error bars",
            "known scale",
            _CONTRADICTION + "the first are a guide, and the second is exact",
            "choose one",
        ),
        *(Refusal("fitted series", other, *own_filter, TypeError) for other in _NOT_FOR_A_SERIES),
        Refusal(
            "glm", "law", _CONTRADICTION + "its own family is what is tested", "leave that out"
        ),
        *(Refusal("glm", other, *as_fitted) for other in _NOT_FOR_A_GLM),
        Refusal("location", "covariates", of_a_sample, "test the residuals as a plain sample"),
        Refusal("location", "groups", of_a_sample, f"test each group by itself with {by}"),
        Refusal("location", "time", of_a_sample, f"use {dependent} in place of {time}"),
        Refusal("location", "error bars", of_a_sample, "give them as the known scale"),
        Refusal(
            "location",
            "intervals",
            _NO_STATISTIC + "imputes at a known location",
            "leave the location out",
        ),
        Refusal(
            "location",
            "family",
            _NO_STATISTIC + "fits a shape at a known location",
            "give its shape, as in t:5",
        ),
        Refusal("mixed model", "groups", *own_groups, TypeError),
        Refusal("mixed model", "time", *own_groups, TypeError),
        Refusal(
            "intervals",
            "time",
            _NO_STATISTIC + "filters a series whose past is not known",
            f"test the marginal law, with {dependent} in place of {time}",
        ),
        Refusal(
            "intervals",
            "fitted series",
            _CONTRADICTION + "it was fitted to exact values",
            f"pass those alone, with {dependent}",
        ),
        Refusal(
            "intervals",
            "edge",
            _NO_STATISTIC + "imputes without a smooth score",
            f"test a law that has no edge: for exponential lifetimes, their logs with "
            f"{option('law', 'gumbel_min')} and {option('scale', 1)}",
        ),
        Refusal("power", "glm", _NO_STATISTIC + "draws from it", by_hand),
        Refusal(
            "other rows",
            "dependent",
            _CONTRADICTION + "the dependence is known for these rows alone",
            "leave that out",
        ),
        Refusal(
            "other rows", "own model", _CONTRADICTION + "it is written for these rows", by_hand
        ),
    )


def _clashes(features: Collection[str]) -> Iterator[Refusal]:
    return (each for each in _refusals() if each.first in features and each.second in features)


def go_together(*features: str) -> bool:
    return not any(_clashes(features))


def ways_on(wanted: str, features: Collection[str]) -> list[str]:
    """What must change for one more feature to be taken."""
    return [each.way_on for each in _clashes({wanted, *features})]


def refuse(features: Collection[str]) -> frozenset[str]:
    """The same features, unless two of them do not go together."""
    for first, second, reason, way_on, error in _clashes(features):
        names = _names()
        raise error(f"{names[first]} cannot be combined with {names[second]}. {reason}: {way_on}")
    return frozenset(features)

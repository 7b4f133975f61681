"""Every combination that `check` refuses, with its way on."""

from typing import NamedTuple

from jaxgof._core.wording import in_command, option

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
    way_on: str
    error: type[Exception] = ValueError


def _names() -> dict[str, str]:
    """Options are spelt for Python or for the command, so this is worked out at each refusal."""
    return {
        "time": option("time"),
        "groups": option("groups"),
        "group levels": option("groups"),
        "dependent": option("dependent", True),
        "own model": "a model of your own",
        "known scale": "a known scale",
        "stated spread": option("scale"),
        "error bars": option("error_bars", flag="--error-bars"),
        "location": option("location", flag="--location"),
        "covariates": "covariates",
        "family": "a family with a free shape",
        "curve": "a Curve",
        "glm": "a generalised linear model",
        "law": "law=",
        "intervals": "censored or rounded responses",
        "small levels": "a factor with many small levels",
        "edge": "a law with an edge",
        "fitted series": "a fitted series",
        "mixed model": "a mixed model",
        "weights": "a weighted model",
        "power": "--power" if in_command.get() else "power",
        "other rows": "rows=",
    }


def _refusals() -> tuple[Refusal, ...]:
    by = option("by") if in_command.get() else f"{option('by')} in check_each"
    own_filter = "it brings its own filter, so leave that out"
    own_groups = "it brings its own groups, so leave that out"
    as_fitted = "it is tested as it was fitted, so leave that out"
    by_hand = "simulate such data sets, and count how many are rejected"
    exact_rows = "test rows that are exact, or leave that out"
    return (
        Refusal("time", "groups", f"test each series by itself with {by}"),
        Refusal(
            "time",
            "dependent",
            "the first tests the innovations, and the second the errors' marginal law",
        ),
        Refusal("time", "own model", "pass its residuals as the series"),
        Refusal("time", "known scale", "the filter estimates it"),
        Refusal("time", "weights", "pass the data", TypeError),
        Refusal("time", "error bars", "they are no guide to innovations, so leave them out"),
        Refusal("error bars", "known scale", "the first are a guide, and the second is exact"),
        Refusal("group levels", "own model", f"except with {option('dependent', True)}"),
        Refusal("fitted series", "groups", own_filter, TypeError),
        Refusal("fitted series", "time", own_filter, TypeError),
        Refusal("fitted series", "dependent", own_filter, TypeError),
        Refusal("fitted series", "known scale", own_filter, TypeError),
        Refusal("fitted series", "error bars", own_filter, TypeError),
        Refusal("fitted series", "location", own_filter, TypeError),
        Refusal("glm", "law", "its own family is what is tested, so leave that out"),
        *(Refusal("glm", other, as_fitted) for other in _NOT_FOR_A_GLM),
        Refusal("location", "covariates", "it is for a plain sample, so test the residuals"),
        Refusal("location", "groups", f"test each group by itself with {by}"),
        Refusal("location", "time", f"use {option('dependent', True)}"),
        Refusal("location", "error bars", "give them as the known scale"),
        Refusal("location", "intervals", exact_rows),
        Refusal("location", "family", "give its shape, as in t:5"),
        Refusal("curve", "groups", f"fit it to each group by itself with {by}"),
        Refusal("curve", "time", "pass its residuals as the series"),
        Refusal("curve", "dependent", "pass its residuals as the sample"),
        Refusal("curve", "intervals", "use the smooth model"),
        Refusal("mixed model", "groups", own_groups, TypeError),
        Refusal("mixed model", "time", own_groups, TypeError),
        Refusal("intervals", "groups", exact_rows),
        Refusal("intervals", "time", exact_rows),
        Refusal("intervals", "dependent", exact_rows),
        Refusal("intervals", "own model", f"use {option('model', 'linear')}, or the default"),
        Refusal("intervals", "small levels", "merge its levels, or leave it out"),
        Refusal(
            "intervals",
            "edge",
            f"for exponential lifetimes, test their logs with {option('law', 'gumbel_min')} and "
            f"{option('scale', 1)}",
        ),
        Refusal("power", "intervals", by_hand),
        Refusal("power", "glm", by_hand),
        Refusal("other rows", "dependent", "the dependence is known for these rows alone"),
        Refusal("other rows", "own model", by_hand),
    )


def go_together(*features: str) -> bool:
    return not any({first, second} <= set(features) for first, second, *_ in _refusals())


def refuse(features: set[str], example: str = "") -> None:
    """Raise if two of the features do not go together. `example` is one of the second."""
    for first, second, way_on, error in _refusals():
        if {first, second} <= features:
            names, such_as = _names(), f", such as {example}" if example else ""
            raise error(
                f"{names[first]} cannot be combined with {names[second]}{such_as}: {way_on}"
            )

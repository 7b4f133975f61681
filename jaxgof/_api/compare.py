"""Which law fits?"""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from jaxgof._check.assembly import prepare
from jaxgof._check.inputs.intervals import Intervals
from jaxgof._core.catalogue.adapters import LawLike, as_family, as_law
from jaxgof._core.catalogue.names import COMPARED
from jaxgof._core.progress import progress
from jaxgof._core.runtime import compiled
from jaxgof._core.runtime.precision import in_float64
from jaxgof._core.runtime.threads import in_order

from .check import arguments_of, omnibus_test, with_the_options_of_check
from .collection import Collection, attempt
from .result import Result, findings_of
from .types import Columns, FittedModel

_ROWS_FOR_TWO_AT_ONCE = 2000
_USUAL = ("normal", "logistic", "laplace", "gumbel", "t", "skew_normal", "skew_t")


@in_float64
@with_the_options_of_check
def compare(
    x: Columns | Intervals | FittedModel,
    y: Columns | Intervals | None = None,
    laws: LawLike | Sequence[LawLike] | Mapping[str, LawLike] | None = None,
    **options: Any,
) -> Collection:
    """Run `check` for several laws, and name the simplest that is not rejected.

    The table's `aic` is Akaike's criterion for each law on one common set of robust residuals, so
    that it can be compared across rows. For `Intervals` it is by their likelihood, at each law's
    own fit. Lower is better.

    Args:
        laws: A list of laws and families, a dict of them by name, or "all" for every built-in one.
            By default normal, logistic, laplace, gumbel, t, skew_normal and skew_t.

    The other arguments are those of `check`.

    Example:
        >>> import numpy as np
        >>> sample = np.random.default_rng(0).gumbel(size=200)
        >>> [row["rejected"] for row in compare(sample, laws=["normal", "gumbel"]).table]
        [True, False]
    """
    given = arguments_of(x, y, laws, options)
    problem = prepare(given)

    def test(law: Any) -> tuple[Result | None, dict[str, Any]]:
        compiled.make_room()
        return attempt(partial(omnibus_test, problem, given, law))

    results, table = dict[Any, Result](), []
    named = _named(laws)
    # A small table's time goes into compiling and small steps, which leave a core free.
    small = len(problem.data.y) <= _ROWS_FOR_TWO_AT_ONCE
    outcomes = in_order(test, named.values(), 2) if small else map(test, named.values())
    # The filter is the process's, so it must outlast those that the threads set.
    quiet = warnings.catch_warnings(action="ignore", category=UserWarning)
    with quiet, progress(len(named), unit="laws") as advance:
        for name, (result, row) in zip(named, outcomes, strict=True):
            shapes = None if result is None else len(result.to_dict()["shape"] or ())
            found = None if result is None else findings_of(result)
            aic = None if found is None else problem.observation.aic(found, shapes or 0)
            why = row.pop("problem")
            table.append({"law": name, **row, "shapes": shapes, "aic": aic, "problem": why})
            results |= {} if result is None else {name: result}
            advance(1)
    return Collection(results=results, table=table, conclusion=_conclusion(table))


def _named(laws: Any) -> dict[str, Any]:
    if isinstance(laws, str) and laws == "all":
        laws = list(COMPARED)
    if not isinstance(laws, Mapping):
        given = _USUAL if laws is None else laws if isinstance(laws, list | tuple) else [laws]
        laws = {}
        for law in given:
            name = stem = _name_of(law)
            while name in laws:
                name = f"{stem} ({len(laws) + 1})"
            laws[name] = law
    if not laws:
        raise ValueError("laws must name at least one law")
    return {str(name): law for name, law in laws.items()}


def _name_of(law: Any) -> str:
    if isinstance(law, str):
        return law
    try:
        return members.family.name if (members := as_family(law)) else as_law(law).name
    except (ValueError, TypeError):  # its row will say why
        return getattr(getattr(law, "dist", law), "name", getattr(law, "__name__", "custom"))


def _conclusion(table: list[dict[str, Any]]) -> str:
    tested = [row for row in table if row["pvalue"] is not None]
    if not tested:
        return "No law could be tested."
    doubt = " Some verdicts are unreliable." if not all(row["reliable"] for row in tested) else ""
    if standing := [row for row in tested if not row["rejected"]]:
        simplest = min(standing, key=lambda row: (row["shapes"], row["aic"]))["law"]
        return (
            f'The simplest law not rejected is {simplest}. "Not rejected" is no proof: other laws '
            f"may fit as well, and more data might reject this one.{doubt}"
        )
    nearest = min(tested, key=lambda row: row["aic"])["law"]
    return f"Every law is rejected; {nearest} has the lowest AIC. See its distance.{doubt}"

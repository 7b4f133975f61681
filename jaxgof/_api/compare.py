"""Which law fits?"""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._diagnostics.description import match_quartiles
from .._inference.plan import Calibration
from .._inputs.adapters import as_family, as_law
from .._inputs.intervals import Intervals
from .._inputs.law_names import COMPARED
from .._inputs.types import Columns, FittedModel, LawLike, ModelLike, ScaleLike
from .._law.sketch import QUARTILES, Sketch, sketch
from .._procedure import Findings
from .._progress import progress
from .._runtime import compiled
from .._runtime.precision import in_float64
from .._runtime.threads import in_order
from .collection import Collection, attempt
from .request import make_request
from .result import Result, findings_of

_ROWS_FOR_TWO_AT_ONCE = 2000
_USUAL = ("normal", "logistic", "laplace", "gumbel", "t", "skew_normal", "skew_t")


@in_float64
def compare(
    x: Columns | Intervals | FittedModel,
    y: Columns | Intervals | None = None,
    laws: LawLike | Sequence[LawLike] | Mapping[str, LawLike] | None = None,
    *,
    model: ModelLike = "smooth",
    scale: ScaleLike = "auto",
    replications: int = 999,
    seed: int = 0,
    alpha: float = 0.05,
    nan_policy: str = "raise",
    groups: str | Columns | None = None,
    dependent: bool = False,
    time: str | Columns | None = None,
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
        >>> sample = np.random.default_rng(0).gumbel(size=200)
        >>> [row["rejected"] for row in compare(sample, laws=["normal", "gumbel"]).table]
        [True, False]
    """
    calibration = Calibration("auto", replications, seed, alpha)
    request = make_request(x, y, model, scale, nan_policy, groups, dependent, time)

    def test(law: Any) -> tuple[Result | None, dict[str, Any]]:
        compiled.make_room()
        return attempt(partial(request.test, law, calibration))

    results, table = dict[Any, Result](), []
    named = _named(laws)
    # A small table's time goes into compiling and small steps, which leave a core free.
    small = len(request.data.y) <= _ROWS_FOR_TWO_AT_ONCE
    outcomes = in_order(test, named.values(), 2) if small else map(test, named.values())
    # The filter is the process's, so it must outlast those that the threads set.
    quiet = warnings.catch_warnings(action="ignore", category=UserWarning)
    with quiet, progress(len(named), unit="laws") as advance:
        for name, (result, row) in zip(named, outcomes, strict=True):
            shapes = None if result is None else len(result.to_dict()["shape"] or ())
            aic = None if result is None else _aic(result, shapes or 0)
            problem = row.pop("problem")
            table.append({"law": name, **row, "shapes": shapes, "aic": aic, "problem": problem})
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


def _aic(result: Result, shapes: int) -> float:
    """At the law's best location and scale. The regression is the same for all, and not counted."""
    from scipy.optimize import minimize  # slow to import

    found = findings_of(result)
    assert found is not None
    law = sketch(found.plan.hypothesis.residual_law)
    if found.description.observed is not None:
        return _interval_aic(found, law, shapes)
    errors = found.data.y
    if found.robust_errors is not None:
        errors = (found.robust_errors * found.units.unit)[found.kept]
    quartiles, own = np.quantile(errors, QUARTILES), law.quantile(QUARTILES)
    z = np.sort(match_quartiles(law, errors, quartiles, False) - own[1])
    stretch = np.ptp(z) / np.ptp(errors)

    def loss(point: np.ndarray) -> float:
        moved = own[1] + (z - point[0] * (own[2] - own[0])) * np.exp(-point[1])
        return float(point[1] - np.mean(law.logpdf(moved)))

    options = {
        "initial_simplex": [[0, 0], [0.2, 0], [0, 0.2]],
        "xatol": 1e-4,
        "fatol": 0.01 / len(z),
    }
    least = minimize(loss, np.zeros(2), method="Nelder-Mead", options=options).fun
    return float(2 * len(z) * (least - np.log(stretch)) + 2 * (2 + shapes))


def _interval_aic(found: Findings, law: Sketch, shapes: int) -> float:
    """Each law has its own fit, since least squares cannot see censored values."""
    assert found.description.observed is not None
    lower, upper = found.description.observed.ends
    exact, scale = lower == upper, found.units.unit * found.fit.scale
    likelihood = np.sum(law.logpdf(lower[exact]) - np.log(scale[exact])) + np.sum(
        law.log_mass(lower[~exact], upper[~exact])
    )
    return float(2 * ((found.method.get("degrees_of_freedom") or 1) + 1 + shapes - likelihood))


def _conclusion(table: list[dict[str, Any]]) -> str:
    tested = [row for row in table if row["pvalue"] is not None]
    if not tested:
        return "No law could be tested."
    doubt = " Some verdicts are unreliable." * (not all(row["reliable"] for row in tested))
    if standing := [row for row in tested if not row["rejected"]]:
        simplest = min(standing, key=lambda row: (row["shapes"], row["aic"]))["law"]
        return (
            f'The simplest law not rejected is {simplest}. "Not rejected" is no proof: other laws '
            f"may fit as well, and more data might reject this one.{doubt}"
        )
    nearest = min(tested, key=lambda row: row["aic"])["law"]
    return f"Every law is rejected; {nearest} has the lowest AIC. See its distance.{doubt}"

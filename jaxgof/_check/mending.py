"""A flaw makes a rejection unreliable only if it can have caused it. Its remedy shows whether."""

from dataclasses import replace

import numpy as np

from .diagnostics.diagnostic import Diagnostic
from .display.report import p_equals
from .findings import Findings
from .inputs.columns import Column
from .models.additive import LinearModel, SmoothModel
from .models.additive.limits import check_limits
from .problem import Problem, Structure
from .refusals import go_together
from .structures.dependent import Dependent
from .structures.independent import Independent
from .structures.series import Series

# Of the level, at which the mended test must reject: so few false rejections become reliable.
_SHARE = 1 / 5


def mended(found: Findings, seen: list[Diagnostic]) -> list[Problem]:
    """The problem with the doubts' remedies applied, in each way. Empty if they have none."""
    problem, codes = found.problem, {each.code for each in seen if each.unreliable}
    if not (codes and found.rejected and "check" in problem.features):
        return []
    if problem.observation.is_exact:
        problem, codes = _with_a_richer_fit(problem, codes, found.hypothesis.free_scale)
    if "dependence" not in codes:  # any other doubt that still holds will be seen again
        return [] if problem is found.problem else [problem]
    if codes != {"dependence"} or not isinstance(problem.structure, Independent):
        return []
    # A season or a volatility bends the marginal law, so the innovations must fail too.
    ways: list[Structure] = [Dependent()]
    if go_together("time", *problem.features):
        ways.append(Series(Column("the row", np.arange(len(problem.data.y), dtype=float))))
    return [replace(problem, structure=way) for way in ways]


def _with_a_richer_fit(
    problem: Problem, codes: set[str], free_scale: bool
) -> tuple[Problem, set[str]]:
    """And the codes that this does not answer."""
    if "changing_spread" in codes and free_scale:
        problem = replace(problem, spread=replace(problem.spread, mode="auto"))
        codes = codes - {"changing_spread"}
    if "pattern" in codes and type(problem.model) is LinearModel and _may_be_smooth(problem):
        problem, codes = replace(problem, model=SmoothModel()), codes - {"pattern"}
    return problem, codes


def _may_be_smooth(problem: Problem) -> bool:
    try:
        check_limits(problem.data, "smooth")
    except ValueError:
        return False
    return True


def unless_harmless(seen: list[Diagnostic], pvalue: float, alpha: float) -> list[Diagnostic]:
    """The doubts as remarks, if the mended test has so small a p-value."""
    if pvalue > _SHARE * alpha * (1 + 1e-9):
        return seen
    excuse = f"; but the law is rejected with that allowed for too ({p_equals(pvalue)})"
    return [
        replace(each, message=each.message + excuse, unreliable=False) if each.unreliable else each
        for each in seen
    ]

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
    """The problem with the remedies of all doubts applied, in each way. Empty if one has none."""
    problem, codes = found.problem, {each.code for each in seen if each.unreliable}
    if not (codes and found.rejected and problem.observation.is_exact):
        return []
    if "check" not in problem.features or not problem.model.is_of_the_responses:
        return []
    if "changing_spread" in codes and found.hypothesis.free_scale:
        problem = replace(problem, spread=replace(problem.spread, mode="auto"))
        codes.remove("changing_spread")
    if "pattern" in codes and type(problem.model) is LinearModel and _may_be_smooth(problem):
        problem = replace(problem, model=SmoothModel())
        codes.remove("pattern")
    ways: list[Structure] = [problem.structure]
    is_independent = isinstance(problem.structure, Independent)
    if "dependence" in codes and is_independent and go_together("time", *problem.features):
        order = Column("the row", np.arange(len(problem.data.y), dtype=float))
        ways = [Dependent(), Series(order)]
        codes.remove("dependence")
    return [] if codes else [replace(problem, structure=way) for way in ways]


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

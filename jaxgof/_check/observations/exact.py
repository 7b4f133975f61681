"""Responses that are meant as they stand."""

from jaxgof._check.findings import Findings
from jaxgof._check.fitting import Fitted, fit_model
from jaxgof._check.problem import Observation, Problem
from jaxgof._core.inference.plan import Plan

from .criterion import residual_aic


class Exact(Observation):
    is_exact = True

    def fit(self, problem: Problem, plan: Plan) -> Fitted:
        return fit_model(problem, plan.hypothesis)

    def aic(self, found: Findings, shapes: int) -> float:
        return residual_aic(found, shapes)

"""Counts, whose quantile residuals are known only to lie between two ends."""

from dataclasses import dataclass, replace

import numpy as np

from jaxgof._check.fitting import Fitted, fit_model
from jaxgof._check.models.glm.residuals import drawn_between
from jaxgof._check.problem import Observation, Problem
from jaxgof._core.inference.plan import Plan

_FEWEST_DRAWS = 8  # to show how much the draws matter
_MOST_DRAWS = 128  # more would hardly steady the p-value
_MOST_VALUES = 500_000  # in all draws together, to bound the time


@dataclass(frozen=True, eq=False)
class Counts(Observation):
    ends: np.ndarray  # (2, n)

    def fit(self, problem: Problem, plan: Plan) -> Fitted:
        count = int(np.clip(_MOST_VALUES // self.ends.shape[1], _FEWEST_DRAWS, _MOST_DRAWS))
        draws = drawn_between(self.ends, count, plan.calibration.seed)
        return replace(fit_model(problem, plan.hypothesis), imputations=draws)

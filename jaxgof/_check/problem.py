"""A problem is data and four parts, each of which is chosen by itself.

    model        responses to residuals, and back        `models`
    structure    what is swept out, and how errors are   `structures`
                 drawn and measured
    observation  what is known of each response          `observations`
    spread       the scale of each row                   `spread`

The methods below are all that shared code asks of a part. Their bodies are the usual answers.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from jaxgof._core.inference.calibration import Gauge

if TYPE_CHECKING:
    from jaxgof._core.inference.plan import Hypothesis, Plan
    from jaxgof._core.inference.refit import ErrorProcess, Null
    from jaxgof._core.models.box_cox import PowerTransform
    from jaxgof._core.penalised.estimate import Dependence

    from .chosen import Chosen
    from .description import Description
    from .diagnostics.diagnostic import Diagnostic
    from .display.records import Panels, Summary
    from .findings import Findings
    from .fitting import Fitted
    from .inputs.data import Data
    from .models.additive.choice import AdditiveChoice
    from .prediction.coefficients import Coefficient
    from .prediction.fitting import RegressionFit
    from .prediction.groups import GroupEffects
    from .prediction.predictive import Predictive, Request
    from .prediction.regression import PredictedRows, Regression
    from .spread.part import Spread


class Rows(NamedTuple):
    """A result's arrays."""

    residuals: np.ndarray
    fitted: np.ndarray
    scale: np.ndarray  # one number, or one a row


class Part:
    """What any part may add to a result."""

    def on_rows(self, rows: np.ndarray, data: Data) -> Self:
        """Return this part for the chosen rows of the design, which `data` already holds."""
        return self

    def hides_the_order(self, found: Findings) -> bool:
        """Whether the rows are sorted in a way that would pass for dependence."""
        return False

    def side_tests(self, found: Findings) -> dict[str, tuple[Problem, Hypothesis]]:
        """Further tests by name, whose p-values its diagnostics find in `side_pvalues`.

        These findings hold the problem and the plan as they were stated.
        """
        return {}

    def diagnostics(self, found: Findings) -> Iterable[Diagnostic]:
        return ()

    def remedied(self, problem: Problem, code: str) -> list[Problem]:
        """The problem under each remedy that this part has for that diagnostic."""
        return []

    def rows(self, found: Findings, usual: Rows) -> Rows:
        return usual

    def method(self) -> dict[str, Any]:
        """Return this part's entries under "method" in the result's JSON that need no fit."""
        return {}

    def record(self, found: Findings) -> dict[str, Any]:
        """Return its other entries in the JSON. Any under "method" join those of `method`."""
        return {}

    def report_lines(self, found: Findings, summary: Summary) -> dict[str, str]:
        """Return this part's lines of the report, keyed by label."""
        return {}

    def panels(self, found: Findings, usual: Panels) -> Panels:
        return usual


class ModelPart(Part):
    corrects_for_leverage = True
    takes_x_as_given = False  # whether constant columns stay, and factors keep their codes
    is_stated = False  # whether the user wrote the mean down, so that additions must be said
    may_pass_for_dependence = False  # whether a miss of it is the likelier cause of such a sign
    call_for_more = ""  # the call that takes groups, series and so on, if this model's does not
    shape_may_follow: tuple[str, ...] = ()  # the covariates that it follows, or else could have
    has_linear_refits = False  # whether they follow only a small change of the errors' shape
    own_leverage: float | None = None  # the mean leverage of the user's function, if it fits one

    def hypothesis(self, stated: Hypothesis) -> Hypothesis:
        """What is tested, given what the caller has stated."""
        return stated

    def choose(self, problem: Problem, hypothesis: Hypothesis) -> Chosen:
        """It is chosen once. The data and all refits then go through it."""
        raise NotImplementedError

    def stages(self, problem: Problem) -> list[Problem]:
        """Ever richer problems, on each of which the responses for the next are imputed."""
        return [problem]

    def parameters(self, found: Findings) -> Any:
        """A result's `parameters`."""
        members = found.hypothesis.family
        return members and members.parameters

    def of_the_responses(self, found: Findings) -> Findings | None:
        """Return findings whose data hold the responses, if ties and codes are to be sought."""
        return found

    def after_a_full_fit(self, y: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return a map that takes from data sets like these what linear refits could not."""
        raise NotImplementedError

    def family_name(self, found: Findings) -> str | None:
        """Return the name of the errors' family, if one with a free shape was tested."""
        members = found.hypothesis.family
        return None if members is None else members.family.name

    def next_step(self, found: Findings) -> str:
        """Return what to try after a rejection, in answer to the departure that was found."""
        raise NotImplementedError

    def robust_errors(self, found: Findings) -> np.ndarray | None:
        """Return the residuals of a robust fit, each divided by its scale."""
        return found.chosen.mean.robust_errors

    def predictive(self, found: Findings, request: Request) -> Predictive:
        """Return the fitted laws of the rows that are asked for."""
        raise NotImplementedError

    def coefficients(self, found: Findings) -> list[Coefficient]:
        """Return the estimates that a user can read, with their limits."""
        return []

    def regression_fit(self, fitted: Fitted) -> RegressionFit:
        """Prepare the penalised likelihood of a model of the form y = location + scale * e."""
        raise NotImplementedError


class Structure(Part):
    """How the rows hang together."""

    has_independent_errors = True  # as the rank tests of the residuals need
    takes_new_rows = True  # whether the model's x holds the user's covariates, and not a filter's

    def prepared(self, problem: Problem) -> Problem:
        """The problem whose errors are tested."""
        return problem

    def as_stated(self) -> Self:
        """Return this structure without the terms that the search could add to it."""
        return self

    def choose(self, additive: AdditiveChoice, data: Data, hypothesis: Hypothesis) -> Chosen:
        return additive.assemble(data, additive.search(data), hypothesis.law)

    @property
    def own_parameters(self) -> int:
        return 0

    def own_terms(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray | float:
        """The weighted fit of the structure's own terms, along the last axis."""
        return 0.0

    def inflation(self, terms: np.ndarray) -> np.ndarray | float:
        """The variance of a sum along the last axis, over that for independent rows."""
        return 1.0

    def errors(self, fitted: Fitted) -> ErrorProcess | None:
        """What refits draw from. None for independent errors."""
        return None

    def gauge(self, plan: Plan) -> Gauge:
        return Gauge(plan)

    def draw_rows(self, n: int, size: int, rng: np.random.Generator) -> np.ndarray:
        """Resample rows for the power at another size, taking each once before any again."""
        return np.sort(np.resize(rng.permutation(n), size))

    def group_effects(self, fitted: Fitted) -> GroupEffects | None:
        """Return the effects that each group has in the fitted model, if there are groups."""
        return None

    def dependence(self, n: int) -> Dependence | None:
        """Return how the scores of so many rows are summed, unless they are independent."""
        return None

    def to_predict(self, found: Findings, request: Request) -> tuple[Regression, PredictedRows]:
        """Return the fitted model, and the rows that it is asked to predict."""
        return found.regression, found.regression.rows_for(request)


class Observation(Part):
    is_exact = False
    left_in_the_tail = 0.0  # for `pooled`
    has_free_power = False  # whether the fit estimates a Box-Cox power

    @property
    def power_transform(self) -> PowerTransform | None:
        """The map from the responses as given to those that are tested, if there is one."""
        return None

    def ends(self, data: Data) -> np.ndarray:
        """Return the least and the greatest that each response can be, as given: (2, n)."""
        return np.tile(data.y + data.predicted, (2, 1))

    def regression(self, fitted: Fitted) -> Regression:
        """Return the fitted model that predictions come from."""
        return fitted.problem.model.regression_fit(fitted).regression()

    def exact_rows(self, n: int) -> np.ndarray:
        """Mark the rows whose response is known exactly."""
        return np.ones(n, bool)

    def rounding_step(self, fitted: Fitted) -> float:
        """Return the usual step between responses that repeat, on the axis of the residuals."""
        distinct = np.unique(fitted.data.recorded)
        step = np.median(np.diff(distinct)) if len(distinct) < len(fitted.data.y) else 0.0
        return float(step / (fitted.chosen.units.unit * np.min(fitted.fit.scale)))

    def responses_as_given(self, data: Data) -> np.ndarray:
        """Return the recorded responses in the user's own units, for messages to quote."""
        return data.recorded

    def fit(self, problem: Problem, plan: Plan) -> Fitted:
        """Fit the model, and impute any responses that are not exact."""
        raise NotImplementedError

    def described(self, found: Findings, usual: Description) -> Description:
        return usual

    def aic(self, found: Findings, shapes: int) -> float:
        """Akaike's criterion, for comparing laws on the same data."""
        raise NotImplementedError

    def imputed(
        self, fitted: Fitted, null: Null, y: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Censor simulated data as the real ones were, and impute them: (sets, imputations, n)."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Problem:
    data: Data
    model: ModelPart
    structure: Structure
    observation: Observation
    spread: Spread
    features: frozenset[str] = frozenset()  # as `refusals` names them
    source: Problem | None = None  # before any covariate became groups, or a series innovations

    @property
    def parts(self) -> tuple[Part, ...]:
        """Return the four parts. Where two give one line of the report, the later one wins."""
        return self.spread, self.model, self.structure, self.observation

    def choose(self, hypothesis: Hypothesis) -> Chosen:
        return self.spread.choose(self, hypothesis)

    def gauge(self, plan: Plan) -> Gauge:
        gauge = self.structure.gauge(plan)
        return replace(gauge, left_in_the_tail=self.observation.left_in_the_tail)

    def remedied(self, code: str) -> list[Problem]:
        return [way for part in self.parts for way in part.remedied(self, code)]

    def with_responses(self, y: np.ndarray) -> Problem:
        return replace(self, data=replace(self.data, y=y))

    def on_rows(self, rows: np.ndarray, y: np.ndarray) -> Problem:
        """Return the same problem on those rows of the design, with new responses."""
        data = self.data.on_rows(rows, y, self.model.takes_x_as_given)
        return replace(
            self,
            data=data,
            model=self.model.on_rows(rows, data),
            structure=self.structure.on_rows(rows, data),
            observation=self.observation.on_rows(rows, data),
        )

"""A fitted generalised linear model. Does the response follow its family?

Its quantile residuals are tested for normality, as the errors of a linear model with the weights of
the GLM's own last step. Refits of that repeat the error in the coefficients, to first order.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from jaxgof._check.display.records import Panels, Summary
from jaxgof._check.display.result_report import response_given
from jaxgof._check.findings import Findings
from jaxgof._check.inputs.columns import Located
from jaxgof._check.inputs.data import Data, prepare_data
from jaxgof._check.inputs.fitted_models import covariates_of, labels_of, response_name
from jaxgof._check.models.additive import Regression
from jaxgof._check.models.additive.choice import AdditiveChoice
from jaxgof._check.models.curve.least_squares import CurveFit
from jaxgof._check.models.curve.tangent import Tangent
from jaxgof._check.problem import Problem, Rows
from jaxgof._core.inference.plan import Hypothesis, state_hypothesis

from .families import Responses, responses_of
from .residuals import departure_of, drawn_between, normal_ends

# Independent rows step up and down about equally. Sorted ones have under this share one way.
_MOST_UNSORTED = 0.1
_WAYS_ON = {
    "overdispersion": "fit a family with more variance, such as the negative binomial for counts",
    "too many zeros": "fit a zero-inflated or a hurdle model",
}


def _nearly_sorted(steps: np.ndarray) -> bool:
    """From the differences between successive responses, rising or falling."""
    against_the_order = min(np.sum(steps > 0), np.sum(steps < 0))
    return bool(against_the_order < _MOST_UNSORTED * np.count_nonzero(steps))


@dataclass(frozen=True, eq=False)
class GlmModel(Regression):
    """Its data hold quantile residuals as y; for counts, one draw that no seed changes."""

    responses: Responses
    ends: np.ndarray  # (2, n)
    design: np.ndarray  # weighted
    means: np.ndarray
    link: str
    is_stated = True

    @classmethod
    def of(cls, fitted: Any) -> tuple[Self, Data]:
        model, responses = fitted.model, responses_of(fitted)
        rows = np.repeat(np.arange(len(responses.y)), responses.repeats.astype(int))
        ends, labels = normal_ends(responses)[:, rows], labels_of(model)[rows]
        x = Located({name: each[rows] for name, each in covariates_of(model).items()}, labels)
        y = Located({response_name(model): drawn_between(ends, 1, 0)[0]}, labels)
        weighted = np.sqrt(responses.weights)[:, None] * np.asarray(model.exog, float)
        link = type(model.family.link).__name__.lower() if hasattr(model, "family") else "log"
        means = np.asarray(fitted.predict())[rows]
        return cls(responses, ends, weighted[rows], means, link), prepare_data(
            x or None, y, "raise"
        ).data

    def hypothesis(self, stated: Hypothesis) -> Hypothesis:
        scale: str | float = "constant" if self.responses.free_dispersion else 1.0
        return state_hypothesis("normal", scale, None, "auto", leverage=True)

    def additive(self, problem: Problem, robust: bool) -> tuple[AdditiveChoice, Data]:
        count = self.design.shape[1]
        at_the_fit = CurveFit(np.zeros(count), np.zeros(len(self.design)), self.design)
        return Tangent.of(problem.data, at_the_fit, [""] * count, "constant")

    def remedy_for_a_pattern(self, problem: Problem) -> str:
        return "add the missing terms to the model, or try another link"

    def hides_the_order(self, found: Findings) -> bool:
        """Repeated rows look dependent. So do rows sorted by y, overall or within each cell."""
        if np.any(self.responses.repeats != 1):
            return True
        steps = np.diff(self.responses.y)
        within_cells = steps[np.all(np.diff(found.data.x, axis=0) == 0, axis=1)]
        return _nearly_sorted(steps) or _nearly_sorted(within_cells)

    def rows(self, found: Findings, usual: Rows) -> Rows:
        residuals = drawn_between(self.ends, 1, found.plan.calibration.seed)[0]
        return usual._replace(residuals=residuals, fitted=self.means)

    def method(self) -> dict[str, Any]:
        return {"smoother": "glm", "question": "family", "link": self.link}

    def record(self, found: Findings) -> dict[str, Any]:
        family, y, law = self.responses.family, self.responses.y, self.responses.law
        pearson = np.average((y - law.mean()) ** 2 / law.var(), weights=self.responses.repeats)
        kind = departure_of(self.responses, self.ends, found.description)
        own = {"law": family, "family": family, "kind": kind, "variance_ratio": pearson}
        return super().record(found) | own

    def report_lines(self, found: Findings, summary: Summary) -> dict[str, str]:
        figures, responses = summary.figures, self.responses
        coefficients = figures["method"]["degrees_of_freedom"]
        subject = response_given(figures)
        randomised = "randomised " if responses.are_counts else ""
        lines = {
            "Question": f"does {subject} follow the fitted {responses.family} family?",
            "Fit": f"your GLM, with a {self.link} link and {coefficients:.0f} coefficients; its "
            f"{randomised}quantile residuals are tested for normality",
            "Spread": f"the variance is {figures['variance_ratio']:.3g} times the model's",
        }
        if figures["rejected"]:
            lines["Departure"] = figures["kind"]
        if figures["rejected"] and figures["reliable"]:
            lines["Next step"] = _WAYS_ON.get(figures["kind"], "try another family")
        return lines

    def panels(self, found: Findings, usual: Panels) -> Panels:
        residuals = drawn_between(self.ends, 1, found.plan.calibration.seed)[0]
        scatter = usual.scatter._replace(x=self.means, y=residuals, fitted=np.zeros_like(residuals))
        return usual._replace(
            scatter=scatter._replace(x_name="fitted mean", y_name="residual", levels=None)
        )

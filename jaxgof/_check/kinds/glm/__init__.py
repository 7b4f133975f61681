"""A fitted generalised linear model. Does the response follow its family?

Its quantile residuals are tested for normality, as the errors of a linear model with the weights of
the GLM's own last step. Refits of that repeat the error in the coefficients, to first order.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxgof._check.diagnostics.evidence import Diagnostic, Evidence
from jaxgof._check.diagnostics.pattern import left_over
from jaxgof._check.diagnostics.serial import along_the_rows
from jaxgof._check.display.records import Scatter, Summary
from jaxgof._check.display.result_report import response_given
from jaxgof._check.findings import Findings
from jaxgof._check.fitting import Fitted
from jaxgof._check.inputs.columns import Located
from jaxgof._check.inputs.data import Data, prepare_data
from jaxgof._check.inputs.fitted_models import covariates_of, labels_of, response_name
from jaxgof._check.kinds.intervals.pooling import calibrate_completions
from jaxgof._check.kinds.kind import Kind
from jaxgof._check.models.chosen import Chosen
from jaxgof._check.models.linearised import choose_linearised
from jaxgof._check.refusals import refuse
from jaxgof._check.request import Arguments
from jaxgof._check.scatter import scatter_of
from jaxgof._core.catalogue.adapters import LawLike
from jaxgof._core.inference.calibration import Calibrated
from jaxgof._core.inference.plan import Hypothesis, Plan, state_hypothesis
from jaxgof._core.law.law import Law
from jaxgof._core.smoothers.standardising import Standardiser

from .families import Responses, is_glm, responses_of
from .residuals import departure_of, drawn_between, normal_ends

# So many draws of the counts' residuals, but no more than so many values in all.
_DRAWS, _MOST_VALUES = (8, 128), 500_000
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
class GlmChoice:
    design: np.ndarray  # weighted
    follows_spread = False

    @property
    def method(self) -> dict[str, Any]:
        return {"smoother": "glm"}

    def __call__(self, data: Data, standardiser: Standardiser, law: Law) -> Chosen:
        chosen = choose_linearised(data, np.zeros(len(data.y)), self.design, "constant", law)
        return replace(chosen, method=chosen.method | self.method)


@dataclass(frozen=True, eq=False)
class Glm(Kind):
    """Its data hold quantile residuals as y; for counts, one draw that no seed changes."""

    feature = "glm"
    responses: Responses
    ends: np.ndarray  # (2, n)
    means: np.ndarray
    link: str

    @classmethod
    def from_fitted(cls, given: Arguments) -> Kind | None:
        if not is_glm(given.x):
            return None
        refuse({"glm", *given.features})
        model, responses = given.x.model, responses_of(given.x)
        rows = np.repeat(np.arange(len(responses.y)), responses.repeats.astype(int))
        ends, labels = normal_ends(responses)[:, rows], labels_of(model)[rows]
        x = Located({name: each[rows] for name, each in covariates_of(model).items()}, labels)
        y = Located({response_name(model): drawn_between(ends, 1, 0)[0]}, labels)
        data = prepare_data(x or None, y, "raise").data
        weighted = np.sqrt(responses.weights)[:, None] * np.asarray(model.exog, float)
        link = type(model.family.link).__name__.lower() if hasattr(model, "family") else "log"
        means = np.asarray(given.x.predict())[rows]
        return cls(data, GlmChoice(weighted[rows]), responses, ends, means, link)

    def hypothesis(self, given: Arguments, law: LawLike) -> Hypothesis:
        scale: str | float = "constant" if self.responses.free_dispersion else 1.0
        return state_hypothesis("normal", scale, None, "auto", leverage=True)

    def calibrate(self, plan: Plan, method: str, fitted: Fitted) -> Calibrated:
        if not self.responses.are_counts:
            return super().calibrate(plan, method, fitted)
        count = int(np.clip(_MOST_VALUES // len(self.means), *_DRAWS))
        draws = drawn_between(self.ends, count, plan.calibration.seed)
        return calibrate_completions(plan, method, self.null(plan, fitted), draws)

    def diagnostics(self, evidence: Evidence) -> Iterator[Diagnostic]:
        for pattern in left_over(evidence):
            yield replace(pattern, remedy="add the missing terms to the model, or try another link")
        if self._can_test_independence() and (sign := along_the_rows(evidence)):
            remedy = "add what the rows are sorted by to the model; they must be independent"
            yield Diagnostic("dependence", f"the rows look dependent ({sign})", remedy, True)

    def _can_test_independence(self) -> bool:
        """Repeated rows look dependent. So do rows sorted by y, overall or within each cell."""
        if np.any(self.responses.repeats != 1):
            return False
        steps = np.diff(self.responses.y)
        within_cells = steps[np.all(np.diff(self.data.x, axis=0) == 0, axis=1)]
        return not (_nearly_sorted(steps) or _nearly_sorted(within_cells))

    def residuals(self, found: Findings) -> np.ndarray:
        return drawn_between(self.ends, 1, found.plan.calibration.seed)[0]

    def fitted_values(self, found: Findings) -> np.ndarray:
        return self.means

    def method(self) -> dict[str, Any]:
        return {"question": "family", "link": self.link}

    def record(self, found: Findings) -> dict[str, Any]:
        family, y, law = self.responses.family, self.responses.y, self.responses.law
        pearson = np.average((y - law.mean()) ** 2 / law.var(), weights=self.responses.repeats)
        kind = departure_of(self.responses, self.ends, found.description)
        return {"law": family, "family": family, "kind": kind, "variance_ratio": pearson}

    def report_lines(self, summary: Summary) -> dict[str, str]:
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

    def scatter(self, found: Findings) -> Scatter:
        residuals = self.residuals(found)
        return scatter_of(found)._replace(
            x=self.means,
            y=residuals,
            fitted=np.zeros_like(residuals),
            x_name="fitted mean",
            y_name="residual",
        )

"""All that shared code asks of a kind of data. The answers here suit independent rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from jaxgof._check.criterion import residual_aic
from jaxgof._check.diagnostics.evidence import Diagnostic, Evidence
from jaxgof._check.diagnostics.pattern import left_over
from jaxgof._check.diagnostics.spread import not_as_declared, not_followed
from jaxgof._check.display.records import Panels, Scatter, Summary
from jaxgof._check.findings import Findings
from jaxgof._check.fitting import Fitted, fit_model
from jaxgof._check.inputs.data import Data
from jaxgof._check.models.chosen import Chooser
from jaxgof._check.models.constant_choice import ConstantChoice
from jaxgof._check.refusals import refuse
from jaxgof._check.request import Arguments, Request
from jaxgof._check.scatter import scatter_of
from jaxgof._core.catalogue.adapters import LawLike
from jaxgof._core.inference.calibration import Calibrated, calibrate
from jaxgof._core.inference.plan import Hypothesis, Plan, state_hypothesis
from jaxgof._core.inference.refit import Measure, Null


@dataclass(frozen=True, eq=False)
class Kind:
    feature: ClassVar[str] = ""  # as `refusals` names it
    data: Data
    choose: Chooser

    # How it is prepared.

    @classmethod
    def from_request(cls, request: Request) -> "Kind | None":
        """None unless the data are of this kind."""
        return None

    @classmethod
    def from_fitted(cls, given: Arguments) -> "Kind | None":
        """None unless x is another library's fitted model of this kind."""
        return None

    # How it is fitted and calibrated.

    def hypothesis(self, given: Arguments, law: LawLike) -> Hypothesis:
        leverage = not isinstance(self.choose, ConstantChoice)
        stated = state_hypothesis(law, given.scale_of_hypothesis, None, "auto", leverage)
        if (known := stated.standardiser.known_scale) is not None:
            scaled = replace(stated.standardiser, known_scale=known * self.data.scale_factor)
            stated = replace(stated, standardiser=scaled)
        if stated.family is not None:
            refuse({"family", *given.features})
        return replace(stated, known_location=given.location is not None)

    def fit(self, plan: Plan) -> Fitted:
        return fit_model(self.data, self.choose, plan.hypothesis)

    def null(self, plan: Plan, fitted: Fitted) -> Null:
        """What refits draw from."""
        return fitted.null(plan.statistic)

    def measure(self, plan: Plan) -> Measure:
        """What `calibrate` ranks."""
        return Measure((plan.statistic,))

    def calibrate(self, plan: Plan, method: str, fitted: Fitted) -> Calibrated:
        return calibrate(plan, method, self.null(plan, fitted))

    # How its design is resampled, for the power at another size.

    def draw_rows(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Every row is taken once before any is taken again."""
        return np.sort(np.resize(rng.permutation(len(self.data.y)), size))

    def on_rows(self, rows: np.ndarray, y: np.ndarray) -> "Kind":
        """The same kind of data on those rows, with new responses."""
        return replace(self, data=self.data.on_rows(rows, y))

    # Its diagnostics.

    def evidence(self, plan: Plan, fitted: Fitted, calibrated: Calibrated) -> Evidence:
        return Evidence(
            fitted.data,
            plan,
            self.choose,
            fitted.chosen,
            fitted.fit,
            fitted.chosen.units.restored(fitted.fit.fitted),
            fitted.kept,
            calibrated,
            fitted.shape,
        )

    def diagnostics(self, evidence: Evidence) -> Iterator[Diagnostic]:
        """Beside those that all kinds share."""
        yield from not_as_declared(evidence)
        yield from left_over(evidence)
        yield from not_followed(evidence)

    # Its part of the result.

    def in_given_order(self, values: np.ndarray) -> np.ndarray:
        """From the order in which the model sees the rows."""
        return values

    def residuals(self, found: Findings) -> np.ndarray:
        return np.asarray(found.fit.residuals)

    def fitted_values(self, found: Findings) -> np.ndarray:
        return found.fitted

    def method(self) -> dict[str, Any]:
        """Its entries under "method" in the result's JSON."""
        return {}

    def record(self, found: Findings) -> dict[str, Any]:
        """Its other entries there."""
        return {}

    def aic(self, found: Findings, shapes: int) -> float:
        """Akaike's criterion, for comparing laws on the same data."""
        return residual_aic(found, shapes)

    def report_lines(self, summary: Summary) -> dict[str, str]:
        """By label, those that differ from the usual ones."""
        return {}

    def scatter(self, found: Findings) -> Scatter:
        """The figure's first panel."""
        return scatter_of(found)

    def panels(self, found: Findings, usual: Panels) -> Panels:
        return usual

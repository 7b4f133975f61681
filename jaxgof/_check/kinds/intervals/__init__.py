"""Responses that are censored or rounded, and so known only to lie in intervals."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxgof._check.additive.spread_search import has_small_levels
from jaxgof._check.diagnostics.evidence import Diagnostic, Evidence
from jaxgof._check.display.records import Mark, Panels, Scatter, Summary
from jaxgof._check.display.result_report import row_count
from jaxgof._check.findings import Findings
from jaxgof._check.fitting import Fitted
from jaxgof._check.kinds.kind import Kind
from jaxgof._check.refusals import refuse
from jaxgof._check.request import Request
from jaxgof._check.scatter import scatter_of
from jaxgof._core.inference.calibration import Calibrated
from jaxgof._core.inference.plan import Plan
from jaxgof._core.law.sketch import sketch

from .completion import Completed, complete
from .diagnostics import IntervalEvidence, dependence_of_intervals, little_information
from .observed import ends_on_the_law, unseen_shares
from .panels import as_observed
from .pooling import calibrate_completions


@dataclass(frozen=True, eq=False)
class Censored(Kind):
    feature = "intervals"
    bounds: np.ndarray  # (n, 2)

    @classmethod
    def from_request(cls, request: Request) -> Kind | None:
        data = request.data
        if request.bounds is None:
            return None
        for name, levels, codes in zip(data.x_names, data.levels, data.x.T, strict=True):
            if levels and not data.has_nan and has_small_levels(codes):
                refuse({"intervals", "small levels"}, example=name)
        return cls(data, request.usual_choice(), request.bounds)

    def fit(self, plan: Plan) -> Fitted:
        if plan.hypothesis.edge:
            refuse({"intervals", "edge"})
        return complete(self.data, self.bounds, self.choose, plan)

    def calibrate(self, plan: Plan, method: str, fitted: Fitted) -> Calibrated:
        assert isinstance(fitted, Completed)
        return calibrate_completions(plan, method, self.null(plan, fitted), fitted.responses)

    def evidence(self, plan: Plan, fitted: Fitted, calibrated: Calibrated) -> Evidence:
        usual = super().evidence(plan, fitted, calibrated)
        return IntervalEvidence(**vars(usual), bounds=self.bounds)

    def diagnostics(self, evidence: Evidence) -> Iterator[Diagnostic]:
        assert isinstance(evidence, IntervalEvidence)
        yield from little_information(evidence)
        yield from dependence_of_intervals(evidence)
        yield from super().diagnostics(evidence)

    def residuals(self, found: Findings) -> np.ndarray:
        return found.description.residuals

    def record(self, found: Findings) -> dict[str, Any]:
        left, right = np.isinf(self.bounds).sum(axis=0)
        between = np.not_equal(*self.bounds.T).sum() - left - right
        below, above = unseen_shares(
            sketch(found.plan.hypothesis.law), self._ends(found)[:, found.kept]
        )
        unseen = {"below": below, "above": above}
        return {"censored": {"left": left, "right": right, "interval": between, "unseen": unseen}}

    def aic(self, found: Findings, shapes: int) -> float:
        """By the likelihood of the intervals, at each law's own fit."""
        law, (lower, upper) = sketch(found.plan.hypothesis.law), self._ends(found)
        exact, scale = lower == upper, found.units.unit * found.fit.scale
        likelihood = np.sum(law.logpdf(lower[exact]) - np.log(scale[exact]))
        likelihood += np.sum(law.log_mass(lower[~exact], upper[~exact]))
        parameters = (found.method.get("degrees_of_freedom") or 1) + 1 + shapes
        return float(2 * (parameters - likelihood))

    def report_lines(self, summary: Summary) -> dict[str, str]:
        censored, parts = summary.figures["censored"], [row_count(summary.figures)]
        names = {
            "left": "left-censored",
            "right": "right-censored",
            "interval": "known to an interval",
        }
        parts += [f"{censored[key]:,} {name}" for key, name in names.items() if censored[key]]
        for end, share in zip(("lowest", "highest"), censored["unseen"].values(), strict=True):
            if share >= 0.005:
                parts.append(f"the data could not see the {end} {share:.0%} of the law")
        return {"Rows": "; ".join(parts), "Departs most": ""}

    def scatter(self, found: Findings) -> Scatter:
        at_most, at_least = np.isinf(self.bounds).T
        marks = Mark("censored: at most", "v", at_most), Mark("censored: at least", "^", at_least)
        return scatter_of(found)._replace(marks=marks)

    def panels(self, found: Findings, usual: Panels) -> Panels:
        return as_observed(
            usual, sketch(found.plan.hypothesis.law), self._ends(found)[:, found.kept]
        )

    def _ends(self, found: Findings) -> np.ndarray:
        return ends_on_the_law(self.bounds, found.units, found.fit, found.plan.hypothesis)

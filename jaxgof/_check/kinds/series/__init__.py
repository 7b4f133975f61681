"""A time series. The law of its innovations is tested."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxgof._check.diagnostics.evidence import Diagnostic, Evidence
from jaxgof._check.diagnostics.serial import sign_of_dependence
from jaxgof._check.display.records import Panels, Scatter, Summary
from jaxgof._check.display.result_report import not_tested, question, response_given, scale_range
from jaxgof._check.findings import Findings
from jaxgof._check.fitting import Fitted
from jaxgof._check.kinds.kind import Kind
from jaxgof._check.models.additive_choice import AdditiveChoice
from jaxgof._check.refusals import refuse
from jaxgof._check.request import Arguments, Request
from jaxgof._core.inference.calibration import Calibrated
from jaxgof._core.inference.plan import Plan
from jaxgof._core.wording import listing, option

from .choice import SeriesChoice
from .filtering import Filter, filtered
from .fitted import innovations_of, is_series_model
from .panels import along_time, correlograms


@dataclass(frozen=True, eq=False)
class Series(Kind):
    """Its data hold the innovations as y, in the order of time."""

    filter: Filter | None  # None if the data have NaN

    @classmethod
    def from_request(cls, request: Request) -> Kind | None:
        if request.time is None:
            return None
        if request.data.has_nan:
            return cls(request.data, request.additive_choice(), None)
        data, found = filtered(request.data, request.time, request.model, request.spread)
        return cls(data, SeriesChoice(AdditiveChoice("linear", request.spread), found), found)

    @classmethod
    def from_fitted(cls, given: Arguments) -> Kind | None:
        if not is_series_model(given.x):
            return None
        refuse({"fitted series", *given.features})
        # Its own volatility is what is tested, unless a further change is asked for.
        scale = "local" if given.scale == "local" else "constant"
        data, found = innovations_of(given.x, given.scale, given.nan_policy)
        return cls(data, SeriesChoice(AdditiveChoice("linear", scale), found), found)

    def draw_rows(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """The series is cut short, or starts again."""
        return np.arange(size) % len(self.data.y)

    def on_rows(self, rows: np.ndarray, y: np.ndarray) -> Kind:
        assert isinstance(self.choose, SeriesChoice)
        found = self.choose.filter
        found = found._replace(spread_on=found.spread_on and found.spread_on.on_rows(rows, y))
        return Series(self.data.on_rows(rows, y), replace(self.choose, filter=found), found)

    def evidence(self, plan: Plan, fitted: Fitted, calibrated: Calibrated) -> Evidence:
        usual = super().evidence(plan, fitted, calibrated)
        predicted = self.data.recorded - self.data.y
        return replace(usual, fitted=usual.fitted + predicted)

    def diagnostics(self, evidence: Evidence) -> Iterator[Diagnostic]:
        if sign := sign_of_dependence(evidence.deviations[evidence.kept], 0.0, trending=False):
            remedy = (
                f"try logs of {self.data.y_name} or a richer model, or test its marginal law with "
                f"{option('dependent', True)}"
            )
            message = f"the innovations still look dependent ({sign})"
            yield Diagnostic("dependence", message, remedy, True)

    def in_given_order(self, values: np.ndarray) -> np.ndarray:
        places = self.filter and self.filter.places
        return values if places is None else values[places]

    def method(self) -> dict[str, Any]:
        if self.filter is None:
            return {"question": "innovations"}
        series = {
            "terms": self.filter.terms,
            "start_up": np.sum(~np.asarray(self.data.testable)),
        }
        return {"question": "innovations", "x": self.filter.covariates, "series": series}

    def report_lines(self, summary: Summary) -> dict[str, str]:
        figures, method = summary.figures, summary.figures["method"]
        of = response_given(figures, unnamed="the series")
        lines = {
            "Question": question(figures, f"innovations of {of} (what its past does not predict)"),
            "Fit": listing(method["series"]["terms"] or ["a constant"], 9),
            "Not tested": not_tested(summary, "at the start or after a gap"),
        }
        if figures["scale"] == "local" and not method["spread_follows"]:
            lines["Spread"] = f"scale {scale_range(summary)}, given the past"
        return lines

    def scatter(self, found: Findings) -> Scatter:
        return along_time(found)

    def panels(self, found: Findings, usual: Panels) -> Panels:
        return usual._replace(further=correlograms(found.description.residuals[found.kept]))

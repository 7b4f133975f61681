"""Rows that may depend on each other in any way. The errors' marginal law is tested."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from jaxgof._check.diagnostics.evidence import Diagnostic, Evidence
from jaxgof._check.diagnostics.spread import not_as_declared
from jaxgof._check.display.records import Scatter, Summary
from jaxgof._check.display.result_report import question, row_count
from jaxgof._check.findings import Findings
from jaxgof._check.fitting import Fitted
from jaxgof._check.inputs.data import Grouping
from jaxgof._check.kinds.groups.panels import by_group
from jaxgof._check.kinds.kind import Kind
from jaxgof._check.models.constant_choice import ConstantChoice
from jaxgof._check.request import Request
from jaxgof._check.scatter import scatter_of
from jaxgof._core.inference.calibration import Calibrated
from jaxgof._core.inference.plan import Plan
from jaxgof._core.inference.refit import Measure, Null
from jaxgof._core.wording import option

from .choice import DependentChoice
from .long_run import DependentErrors, LongRunStatistic, calibrate_long_run

_FEWEST_EFFECTIVE_ROWS, _FEWEST_CLUSTERS = 15, 6


@dataclass(frozen=True, eq=False)
class Dependent(Kind):
    feature = "dependent"
    clusters: Grouping | None  # None if it is the order of the rows that matters

    @classmethod
    def from_request(cls, request: Request) -> Kind | None:
        if not request.dependent:
            return None
        usual, clusters = request.usual_choice(), request.groups
        if isinstance(usual, ConstantChoice):
            return cls(request.data, usual, clusters)
        return cls(request.data, DependentChoice(usual, clusters and clusters.codes), clusters)

    def null(self, plan: Plan, fitted: Fitted) -> Null:
        errors = DependentErrors.of(fitted.fit.residuals, self.clusters and self.clusters.codes)
        return super().null(plan, fitted)._replace(errors=errors)

    def measure(self, plan: Plan) -> Measure:
        return LongRunStatistic(())

    def calibrate(self, plan: Plan, method: str, fitted: Fitted) -> Calibrated:
        return calibrate_long_run(plan, method, self.null(plan, fitted))

    def diagnostics(self, evidence: Evidence) -> Iterator[Diagnostic]:
        yield from not_as_declared(evidence)
        rows, dependent = (
            evidence.kept.sum() / evidence.calibrated.inflation,
            option("dependent", True),
        )
        if self.clusters is not None and len(self.clusters.levels) < _FEWEST_CLUSTERS:
            how_few = f"in only {len(self.clusters.levels)} groups"
        elif rows < _FEWEST_EFFECTIVE_ROWS:
            how_few = f"about {rows:.0f}"
        else:
            return
        remedy = f"leave out {dependent}, to test the errors within groups"
        if self.clusters is None:
            remedy = f"if the rows are a series, use {option('time')} in place of {dependent}"
        message = f"there are too few effective rows, {how_few}"
        yield Diagnostic("few_effective_rows", message, remedy, True)

    def method(self) -> dict[str, Any]:
        groups = self.clusters and {"name": self.clusters.name, "count": len(self.clusters.levels)}
        return {"question": "marginal", "statistic": "long-run smooth", "groups": groups}

    def record(self, found: Findings) -> dict[str, Any]:
        return {"effective_rows": found.kept.sum() / found.calibrated.inflation}

    def report_lines(self, summary: Summary) -> dict[str, str]:
        figures = summary.figures
        claim = "have this marginal law, however they depend on each other"
        lines = {
            "Question": question(figures, claim=claim),
            "Rows": f"{row_count(figures)}; as good as about {figures['effective_rows']:,.0f} "
            "independent ones (effective rows)",
        }
        if self.clusters is not None:
            lines["Groups"] = (
                f"{len(self.clusters.levels):,} groups by {self.clusters.name}, taken to be "
                "independent of each other"
            )
        return lines

    def scatter(self, found: Findings) -> Scatter:
        return scatter_of(found) if self.clusters is None else by_group(found, self.clusters)

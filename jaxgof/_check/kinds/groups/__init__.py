"""Rows in groups, each with its own level. The errors within the groups are tested."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from jaxgof._check.diagnostics.evidence import Diagnostic, Evidence
from jaxgof._check.display.records import Scatter, Summary
from jaxgof._check.display.result_report import question, response_given
from jaxgof._check.findings import Findings
from jaxgof._check.inputs.data import MIN_ROWS, Grouping
from jaxgof._check.kinds.kind import Kind
from jaxgof._check.models.additive_limits import check_limits
from jaxgof._check.request import Request
from jaxgof._check.scatter import scatter_of
from jaxgof._core.wording import listing

from .choice import GroupedChoice
from .diagnostics import dependence_within, on_their_scales, pairs
from .panels import by_group
from .undeclared import find_groups


@dataclass(frozen=True, eq=False)
class Groups(Kind):
    grouping: Grouping

    @classmethod
    def from_request(cls, request: Request) -> Kind | None:
        data, grouping = request.data, request.groups
        if grouping is None:
            data, grouping = find_groups(data, request.model, request.intercept)
        if grouping is None:
            return None
        rows, count = len(data.y), len(grouping.levels)
        if rows - count < MIN_ROWS - 2:
            raise ValueError(
                f"too few points: {grouping.name} has {count:,} groups in {rows:,} rows, and only "
                "repeats within a group show its errors"
            )
        check_limits(data, request.model, saturated=grouping.are_cells)
        return cls(data, GroupedChoice(request.additive_choice(), grouping), grouping)

    def diagnostics(self, evidence: Evidence) -> Iterator[Diagnostic]:
        yield from dependence_within(evidence, self.grouping)
        yield from super().diagnostics(evidence)
        yield from on_their_scales(evidence, self.grouping)
        yield from pairs(evidence, self.grouping)

    def method(self) -> dict[str, Any]:
        return {"question": "errors" if self.grouping.are_cells else "within groups"}

    def report_lines(self, summary: Summary) -> dict[str, str]:
        figures, groups = summary.figures, summary.figures["method"]["groups"]
        noun = "cells of" if self.grouping.are_cells else "groups by"
        described = (
            f"{groups['count']:,} {noun} {groups['name']}, each with its own "
            f"{listing(groups['own_terms'], 6)}"
        )
        if groups["single_rows"]:
            described += f"; {groups['single_rows']:,} with a single row"
        if self.grouping.are_cells:
            return {"Groups": described}
        subject = f"errors of {response_given(figures)}, within each {groups['name']},"
        lines = {"Groups": described, "Question": question(figures, subject)}
        if any(each["code"] == "tails_or_variances" for each in figures["diagnostics"]):
            lines["Departure"] = f"{figures['kind']}; or else unequal variances of the groups"
        return lines

    def scatter(self, found: Findings) -> Scatter:
        return scatter_of(found) if self.grouping.are_cells else by_group(found, self.grouping)

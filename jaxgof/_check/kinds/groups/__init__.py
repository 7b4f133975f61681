"""Rows in groups, each with its own level. The errors within the groups are tested."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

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

    def draw_rows(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """An experiment gets more rows in each cell. Other data get more groups, taken whole."""
        codes = self.grouping.codes
        shuffled = rng.permutation(len(codes))
        if self.grouping.are_cells:
            by_cell = shuffled[np.argsort(codes[shuffled], kind="stable")]
            places = np.arange(len(codes)) - np.searchsorted(codes[by_cell], codes[by_cell])
            turns = (places + 0.5) / np.bincount(codes)[codes[by_cell]]
            return np.resize(by_cell[np.argsort(turns, kind="stable")], size)
        return np.resize(np.argsort(shuffled[codes], kind="stable"), size)

    def on_rows(self, rows: np.ndarray, y: np.ndarray) -> Kind:
        assert isinstance(self.choose, GroupedChoice)
        old = self.grouping
        copies = 0 if old.are_cells else np.arange(len(rows)) // len(old.codes)
        left, codes = np.unique(old.codes[rows] + len(old.levels) * copies, return_inverse=True)
        slopes = old.slopes and {name: each[rows] for name, each in old.slopes.items()}
        grouping = old._replace(codes=codes, levels=tuple(map(str, left)), slopes=slopes)
        return Groups(self.data.on_rows(rows, y), replace(self.choose, groups=grouping), grouping)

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

"""Independent rows: the paper's own setting."""

from collections.abc import Iterator

from jaxgof._check.diagnostics.evidence import Diagnostic, Evidence
from jaxgof._check.diagnostics.serial import along_the_rows
from jaxgof._check.kinds.kind import Kind
from jaxgof._check.models.sample import without_copies
from jaxgof._check.request import Request
from jaxgof._core.wording import call, option


class Independent(Kind):
    @classmethod
    def from_request(cls, request: Request) -> Kind:
        return cls(request.data, request.usual_choice())

    def diagnostics(self, evidence: Evidence) -> Iterator[Diagnostic]:
        if (distinct := without_copies(self.data)) is not None:
            message = f"{len(self.data.y) - len(distinct):,} rows are exact copies of others"
            yield Diagnostic("copies", message, "keep each row once", True)
        if sign := along_the_rows(evidence):
            remedy = (
                f"if the rows are a series, add {option('time')}; if they come in groups, "
                f"{option('groups')}; else {option('dependent', True)}"
            )
            if evidence.by_kernel or not evidence.plan.statistic.combined:
                remedy = f"use {call('check')}, and {remedy}"
            message = f"the errors look serially dependent ({sign})"
            yield Diagnostic("dependence", message, remedy, True)
        yield from super().diagnostics(evidence)

"""Independent rows around a curve of the user's own, whose parameters are fitted."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxgof._check.diagnostics.evidence import Diagnostic, Evidence
from jaxgof._check.diagnostics.pattern import left_over
from jaxgof._check.diagnostics.serial import along_the_rows
from jaxgof._check.diagnostics.spread import not_as_declared, not_followed
from jaxgof._check.display.records import Summary
from jaxgof._check.kinds.kind import Kind
from jaxgof._check.request import Request
from jaxgof._core.wording import option

from .choice import CurveChoice
from .least_squares import as_function


class Curved(Kind):
    @classmethod
    def from_request(cls, request: Request) -> Kind | None:
        if request.curve is None:
            return None
        function = as_function(request.curve, request.data.x)
        return cls(request.data, CurveChoice(request.curve, function, request.spread))

    def on_rows(self, rows: np.ndarray, y: np.ndarray) -> Kind:
        assert isinstance(self.choose, CurveChoice)
        data = self.data.on_rows(rows, y, as_given=True)
        return Curved(data, replace(self.choose, function=as_function(self.choose.curve, data.x)))

    def diagnostics(self, evidence: Evidence) -> Iterator[Diagnostic]:
        for pattern in left_over(evidence):
            remedy = f"use a richer curve, other initial values, or {option('model', 'smooth')}"
            message = f"the curve misses the data: {pattern.message}"
            yield replace(pattern, message=message, remedy=remedy)
        if sign := along_the_rows(evidence):
            message = f"the curve misses the data, or the errors are serially dependent ({sign})"
            remedy = f"use a richer curve, or test its residuals with {option('dependent', True)}"
            yield Diagnostic("dependence", message, remedy, True)
        yield from not_as_declared(evidence)
        yield from not_followed(evidence)

    def report_lines(self, summary: Summary) -> dict[str, str]:
        method = summary.figures["method"]
        parameters = ", ".join(
            f"{each['name']} = {each['estimate']:.6g} (standard error {each['standard_error']:.2g})"
            for each in method["curve"]
        )
        return {"Fit": f"your curve{', robustly' if method['robust'] else ''}, with {parameters}"}

"""What can go wrong with intervals."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxgof._check.diagnostics.description import Description
from jaxgof._check.diagnostics.evidence import Diagnostic, Evidence
from jaxgof._check.diagnostics.serial import along_the_rows
from jaxgof._check.inputs.data import MIN_ROWS
from jaxgof._check.numerics.ranks import neighbour_correlation
from jaxgof._core.law.sketch import sketch

from .observed import describe_intervals, ends_on_the_law

_MOST_HIDDEN = 0.6  # the share of the law that a row's interval holds, on average
_FEWEST_STEPS = 4  # location and scale can match the shares of three
# Rows are taken to be sorted by whether they are censored, if neighbours correlate so much in that.
_SORTED = 0.8


@dataclass(frozen=True, eq=False)
class IntervalEvidence(Evidence):
    bounds: np.ndarray

    @property
    def exact(self) -> np.ndarray:
        return np.equal(*self.bounds.T)

    @cached_property
    def ends(self) -> np.ndarray:
        return ends_on_the_law(self.bounds, self.chosen.units, self.fit, self.plan.hypothesis)

    def describe(self) -> Description:
        law = sketch(self.plan.hypothesis.law)
        return describe_intervals(super().describe(), law, self.ends, self.kept, self.mean_leverage)


def little_information(evidence: IntervalEvidence) -> Iterator[Diagnostic]:
    ends = evidence.ends[:, evidence.kept]
    closed = np.isfinite(ends).all(axis=0)
    hidden = np.diff(sketch(evidence.plan.hypothesis.law).cdf(ends), axis=0)
    steps = len(np.unique(evidence.data.recorded))
    if closed.sum() < MIN_ROWS or hidden.mean() > _MOST_HIDDEN or steps < _FEWEST_STEPS:
        message = (
            f"the intervals hold too little information on the law, with {closed.sum():,} of "
            f"{len(closed):,} rows uncensored"
        )
        remedy = "only more rows, or finer ones, can tell"
        yield Diagnostic("little_information", message, remedy, True)


def dependence_of_intervals(evidence: IntervalEvidence) -> Iterator[Diagnostic]:
    censored = np.isinf(evidence.bounds).any(axis=1).astype(float)
    if neighbour_correlation(censored) <= _SORTED and (sign := along_the_rows(evidence)):
        remedy = "add what the rows are sorted by as a covariate; censored rows must be independent"
        yield Diagnostic("dependence", f"the errors look serially dependent ({sign})", remedy, True)

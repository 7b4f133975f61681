"""A test that has been run: what diagnostics look at, and what a result keeps."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from jaxgof._core.counting import thinning
from jaxgof._core.inference.calibration import Calibrated
from jaxgof._core.inference.plan import Plan
from jaxgof._core.law.centring import estimators, robust_scale
from jaxgof._core.law.sketch import sketch
from jaxgof._core.models import mean_leverage

from .additive.crowds import PLAINLY_OUT
from .additive.working import robust_sd
from .description import (
    CLEARLY_OFF,
    Description,
    describe,
    with_known_location,
    with_spread_factor,
)
from .fitting import Fitted
from .local_departure import Stretch

if TYPE_CHECKING:
    from .prediction.regression import Regression

# A large sample shows any pattern that matters in so many of its rows.
_MOST_ROWS_SCANNED = 100_000


@dataclass(frozen=True, eq=False)
class Findings(Fitted):
    plan: Plan  # with the law settled
    calibrated: Calibrated
    stretch: Stretch | None = None  # a heap or a gap that rejects the law by itself
    side_pvalues: dict[str, float] = field(default_factory=dict)
    side_refusals: dict[str, str] = field(default_factory=dict)  # why a side test has none

    @property
    def rejected(self) -> bool:
        return self.calibrated.pvalue <= self.plan.calibration.alpha

    @property
    def residuals(self) -> np.ndarray:
        return np.asarray(self.fit.residuals)

    @property
    def fitted(self) -> np.ndarray:
        """In the units of the recorded responses."""
        return self.chosen.units.restored(self.fit.fitted) + self.data.predicted

    @property
    def responses_as_given(self) -> np.ndarray:
        return self.problem.observation.responses_as_given(self.data)

    @property
    def exact(self) -> np.ndarray:
        return self.problem.observation.exact_rows(len(self.kept))

    @cached_property
    def mean_leverage(self) -> float:
        return mean_leverage(self.chosen.model)

    @property
    def scanned_rows(self) -> np.ndarray:
        rows = np.flatnonzero(self.kept)
        return rows[thinning(len(rows), _MOST_ROWS_SCANNED)]

    @cached_property
    def deviations(self) -> np.ndarray:
        """The residuals, centred and over any local spread."""
        robust = self.chosen.mean.robust_errors
        if robust is not None and np.max(abs(robust)) > PLAINLY_OUT * robust_sd(robust):
            return robust  # least squares smears an outlier over its neighbours
        return self.residuals - float(self.hypothesis.standardiser.centring.location)

    @cached_property
    def description(self) -> Description:
        found = self.problem.observation.described(self, self._describe())
        if self.hypothesis.known_location:
            found = with_known_location(found, self.hypothesis.residual_law, self.residuals)
        if self.stretch is None:
            return found
        kind = self.stretch.departure.region if self.stretch.is_the_kind else found.kind
        return found._replace(departure=self.stretch.departure, kind=kind)

    @cached_property
    def regression(self) -> "Regression":
        """The fitted model behind predictions and coefficients. The test has no need of it."""
        return self.problem.observation.regression(self)

    def without_matrices(self) -> "Findings":
        """For a result to keep, since they can be large. `with_matrices` builds them again."""
        lean = replace(self, chosen=self.chosen.without_matrices(), imputations=None)
        for name in ("kept", "mean_leverage", "description"):
            vars(lean)[name] = getattr(self, name)
        return lean

    def with_matrices(self) -> "Findings":
        if self.chosen.model is None:
            return replace(self, chosen=self.problem.choose(self.hypothesis))
        return replace(self, chosen=self.chosen.with_matrices())

    def _describe(self) -> Description:
        robust, hypothesis = self.problem.model.robust_errors(self), self.hypothesis

        def at(known_scale: bool) -> Description:
            law, inflation = hypothesis.residual_law, self.calibrated.inflation
            return describe(
                law, self.residuals, robust, self.kept, known_scale, self.mean_leverage, inflation
            )

        if hypothesis.free_scale:
            return at(False)
        centring = estimators(hypothesis.law).robust
        centred = self.residuals - np.median(self.residuals[self.kept])
        centred += sketch(hypothesis.law).quantile(0.5) - float(centring.location)
        factor = float(robust_scale(centring, centred[self.kept]))
        rows = self.kept.sum() / self.calibrated.inflation
        if abs(np.log(factor)) * np.sqrt(rows) < CLEARLY_OFF:  # its standard error is near that
            return at(True)
        return with_spread_factor(at(True), at(False), factor)

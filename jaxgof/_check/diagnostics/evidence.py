"""What diagnostics look at, and what they say."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxgof._check.additive.crowds import PLAINLY_OUT
from jaxgof._check.additive.found import Found
from jaxgof._check.additive.working import robust_sd
from jaxgof._check.inputs.data import MIN_ROWS, Data
from jaxgof._check.models.additive_choice import AdditiveChoice
from jaxgof._check.models.chosen import Chooser, Chosen
from jaxgof._check.models.kernel_choice import KernelChoice
from jaxgof._core.counting import thinning
from jaxgof._core.inference.calibration import Calibrated
from jaxgof._core.inference.plan import Plan
from jaxgof._core.inference.shape import Shape
from jaxgof._core.law.centring import estimators, robust_scale
from jaxgof._core.law.sketch import sketch
from jaxgof._core.models import mean_leverage
from jaxgof._core.smoothers.standardising import Fit

from .description import CLEARLY_OFF, Description, describe, with_known_location, with_spread_factor

# A large sample shows any pattern that matters in so many of its rows.
_MOST_ROWS_SCANNED = 100_000


@dataclass(frozen=True)
class Diagnostic:
    """Something seen in the data or the fit. It does not change the p-value.

    Attributes:
        code: A fixed name for scripts to go by. The manual lists them.
        message: What was seen.
        remedy: What to do, with any argument as Python takes it, or as the command's flag.
        unreliable: Whether it means that the verdict may not be about the law.
    """

    code: str
    message: str
    remedy: str
    unreliable: bool = False

    def __str__(self) -> str:
        return f"{self.message}: {self.remedy}"


@dataclass(frozen=True, eq=False)
class Evidence:
    data: Data
    plan: Plan
    choose: Chooser
    chosen: Chosen
    fit: Fit
    fitted: np.ndarray  # in the units of the recorded responses
    kept: np.ndarray
    calibrated: Calibrated
    shape: Shape | None

    @property
    def by_kernel(self) -> bool:
        return isinstance(self.choose, KernelChoice)

    @property
    def rejected(self) -> bool:
        return self.calibrated.pvalue <= self.plan.calibration.alpha

    @property
    def residuals(self) -> np.ndarray:
        return np.asarray(self.fit.residuals)

    @property
    def exact(self) -> np.ndarray:
        """The rows whose recorded response is meant as it stands."""
        return np.ones(len(self.kept), bool)

    @cached_property
    def mean_leverage(self) -> float:
        return mean_leverage(self.chosen.model)

    @cached_property
    def scanned_rows(self) -> np.ndarray:
        rows = np.flatnonzero(self.kept)
        return rows[thinning(len(rows), _MOST_ROWS_SCANNED)]

    @cached_property
    def deviations(self) -> np.ndarray:
        """The residuals, centred and over any local spread."""
        robust = self.chosen.robust_errors
        if robust is not None and np.max(abs(robust)) > PLAINLY_OUT * robust_sd(robust):
            return robust  # least squares smears an outlier over its neighbours
        return self.residuals - float(self.plan.hypothesis.standardiser.centring.location)

    @cached_property
    def second_opinion(self) -> Found | None:
        """The additive fit, where a kernel fit has rejected the law."""
        enough_rows = len(self.kept) >= 2 * self.data.x.shape[1] + MIN_ROWS
        if not (self.by_kernel and self.rejected and enough_rows):
            return None
        scale = "auto" if self.choose.follows_spread else "constant"
        return AdditiveChoice(scale=scale).search(self.data)

    @cached_property
    def description(self) -> Description:
        found, hypothesis = self.describe(), self.plan.hypothesis
        if hypothesis.known_location:
            return with_known_location(found, hypothesis.residual_law, self.residuals)
        return found

    def describe(self) -> Description:
        robust = self.second_opinion.errors if self.second_opinion else self.chosen.robust_errors
        hypothesis = self.plan.hypothesis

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

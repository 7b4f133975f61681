"""What diagnostics look at, and what they say."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._inference.calibration import Calibrated
from .._inference.plan import Plan
from .._inference.shape import Shape
from .._inputs.data import MIN_ROWS, Data
from .._inputs.intervals import with_bounds
from .._models import Chosen
from .._models.additive_choice import AdditiveChoice, Found
from .._models.kernel_choice import KernelChoice
from .._regression.additive.crowds import PLAINLY_OUT
from .._regression.additive.low_rank import MAX_DENSE
from .._regression.additive.working import robust_sd
from .._regression.standardising import Fit
from .censoring import as_observed
from .description import Description, describe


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
    chosen: Chosen
    fit: Fit
    calibrated: Calibrated
    shape: Shape | None

    @property
    def by_kernel(self) -> bool:
        return isinstance(self.plan.choose, KernelChoice)

    @property
    def follows_spread(self) -> bool:
        choice = self.plan.choose
        if isinstance(choice, KernelChoice):
            return choice.options.local_scale
        return getattr(getattr(choice, "common", choice), "scale", "constant") != "constant"

    @property
    def rejected(self) -> bool:
        return self.calibrated.pvalue <= self.plan.calibration.alpha

    @cached_property
    def kept(self) -> np.ndarray:
        kept = self.chosen.model.kept
        return np.ones(len(self.data.y), bool) if kept is None else kept

    @cached_property
    def some(self) -> np.ndarray:
        """A large sample shows any pattern that matters in a part of its rows."""
        rows = np.flatnonzero(self.kept)
        return rows[:: -(-len(rows) // (5 * MAX_DENSE))]

    @cached_property
    def fitted(self) -> np.ndarray:
        return self.chosen.units.restored(self.fit.fitted) + self.data.baseline

    @cached_property
    def observed(self) -> Data:
        """With y as it was recorded."""
        data = self.data
        if data.bounds is not None:
            return replace(data, y=with_bounds(data.y_name, *data.bounds.T).values)
        return replace(data, y=data.series.values) if data.series else data

    @cached_property
    def deviations(self) -> np.ndarray:
        """The residuals, centred and over any local spread."""
        robust = self.chosen.robust_errors
        if robust is not None and np.max(abs(robust)) > PLAINLY_OUT * robust_sd(robust):
            return robust  # least squares smears an outlier over its neighbours
        return self.fit.residuals - float(self.plan.hypothesis.how.centring.location)

    @cached_property
    def second_opinion(self) -> Found | None:
        """The additive fit, where a kernel fit has rejected the law."""
        if (
            not (self.by_kernel and self.rejected)
            or len(self.kept) < 2 * self.data.x.shape[1] + MIN_ROWS
        ):
            return None
        return AdditiveChoice(scale="auto" if self.follows_spread else "constant").search(self.data)

    @cached_property
    def description(self) -> Description:
        robust = self.second_opinion.errors if self.second_opinion else self.chosen.robust_errors
        hypothesis = self.plan.hypothesis
        found = describe(
            hypothesis.residual_law,
            self.fit.residuals,
            robust,
            self.kept,
            not hypothesis.free_scale,
            self.chosen.freedom,
            self.calibrated.inflation,
        )
        if self.data.bounds is None:
            return found
        ends = (self.chosen.units.responses(self.data.bounds.T) - self.fit.fitted) / self.fit.scale
        return as_observed(
            found,
            hypothesis.law,
            ends + hypothesis.how.centring.location,
            self.kept,
            self.chosen.freedom,
        )

"""What a result keeps of its test."""

from typing import Any, NamedTuple

import numpy as np

from jaxgof._check.diagnostics.description import Description
from jaxgof._check.diagnostics.evidence import Diagnostic
from jaxgof._check.inputs.data import Data
from jaxgof._check.numerics.units import Units
from jaxgof._core.inference.calibration import Calibrated
from jaxgof._core.inference.plan import Plan
from jaxgof._core.inference.shape import Shape
from jaxgof._core.smoothers.standardising import Fit


class Findings(NamedTuple):
    """The model is not among it, since its matrices can be large."""

    data: Data  # as the model saw them
    plan: Plan  # with the law settled
    units: Units
    fit: Fit  # in those units
    fitted: np.ndarray  # in the units of the recorded responses
    kept: np.ndarray  # the rows that were not set aside
    method: dict[str, Any]
    bandwidth: np.ndarray | None
    robust_errors: np.ndarray | None
    shape: Shape | None
    calibrated: Calibrated
    paper_statistic: float
    description: Description
    diagnostics: tuple[Diagnostic, ...]

"""The paper's smoothing: a local polynomial, the caller's own function, or a constant."""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax import Array

from ..._inputs.data import Data
from ..._numerics.tracing import to_host
from ..._regression.grouping import Design, blur, ever_finer
from ..._regression.kernel_fit import Bandwidths, KernelFit, build_regression, choose_bandwidths
from ..._regression.regression import CustomSmoother, Fit, Regression, Standardiser, as_users_write
from .. import cautions
from . import Units

# How far rows may lie from their groups' centres, in bandwidths, for one covariate and for more.
_TOLERATED_BLUR = (0.2, 0.35)
# A Gaussian window has no edge, so a few remote rows are tolerated, as under "cv".
_TOLERATED_ALONE = {"gaussian": 0.05}


@dataclass(frozen=True)
class KernelSmoothing:
    kernel: KernelFit = field(default_factory=KernelFit)
    given: np.ndarray | None = None  # the bandwidth

    def tune(self, data: Data, standardiser: Standardiser) -> "TunedKernel":
        """Lay out the design and settle the bandwidths."""
        kernel, x = self.kernel, data.x
        if kernel.custom is not None:
            _check_custom(kernel.custom, data)
        units = Units.of(data.y) if kernel.custom is None else Units()
        standardiser, y = units.adapt(standardiser), units.responses(data.y)
        design, bandwidths = Design(x), Bandwidths(None, None)
        search = self._searches(data)
        if x.size and (kernel.custom is None or kernel.local_scale):
            for design in ever_finer(x, kernel.method, search or kernel.local_scale):
                bandwidths = to_host(choose_bandwidths(kernel, standardiser, design, y, self.given))
                groups = design.search_groups if search else design.groups
                tolerated = _TOLERATED_BLUR[x.shape[1] > 1]
                if bandwidths.mean is None or blur(x, groups, bandwidths.mean) < tolerated:
                    break
        alone = 1.0 if self.given is None else _TOLERATED_ALONE.get(kernel.method.kernel, 0.0)
        return TunedKernel(kernel, standardiser, units, design, bandwidths, alone)

    def describe(self, data: Data) -> dict[str, Any]:
        method, custom = self.kernel.method, self.kernel.custom is not None
        local = bool(data.x.size) and not custom
        return {
            "smoother": "local polynomial" if local else "custom" if custom else "constant",
            "degree": method.degree if local else None,
            "kernel": method.kernel if local else None,
            "cross_validated": self._searches(data) and not data.has_nan,
        }

    def _searches(self, data: Data) -> bool:
        return bool(data.x.size) and self.kernel.custom is None and self.given is None


@dataclass(frozen=True)
class TunedKernel:
    kernel: KernelFit
    standardiser: Standardiser
    units: Units
    design: Design
    bandwidths: Bandwidths
    tolerated_alone: float  # the share of rows that may be alone in their windows

    @property
    def bandwidth(self) -> np.ndarray | None:
        return self.bandwidths.mean

    def regression(self) -> Regression:
        built = build_regression(self.kernel, self.standardiser, self.design, self.bandwidths)
        if self.bandwidth is not None:
            cautions.check_windows(built.smoother, self.bandwidth, self.tolerated_alone)
        return built

    def cautions(self, data: Data, regression: Regression, fit: Fit) -> list[str | None]:
        covariates, found = data.x.shape[1], []
        if covariates and not self.kernel.local_scale:
            found.append(
                cautions.changing_spread(data, fit.residuals - regression.centring.location)
            )
        if covariates == 1:
            found.append(cautions.correlated_neighbours(data, fit.residuals))
        if self.bandwidth is not None:
            degree, groups = self.kernel.method.degree, self.design.groups
            found.append(cautions.too_many_dimensions(regression.smoother, covariates, degree))
            found.append(cautions.coarse_groups(blur(data.x, groups, self.bandwidth), covariates))
        return found


def _check_custom(smoother: CustomSmoother, data: Data) -> None:
    try:
        fitted: Array = jax.eval_shape(smoother, as_users_write(data.x), data.y)
    except jax.errors.JAXTypeError as error:
        raise ValueError(
            "JAX cannot trace the smoother: write it with jax.numpy, or pass its residuals to "
            "residual_test"
        ) from error
    if getattr(fitted, "shape", None) != data.y.shape:
        raise ValueError(f"the smoother must return fitted values of shape {data.y.shape}")

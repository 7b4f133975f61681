"""The paper's smoothing: a local polynomial, the caller's own function, or a constant."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._inputs.data import Data
from ..._law.law import Law
from ..._numerics.rows import pad
from ..._numerics.tracing import to_host
from ..._regression.grouping import Design, blur, ever_finer
from ..._regression.kernel_fit import Bandwidths, KernelFit, build_regression, choose_bandwidths
from ..._regression.kernel_smoothers import uses_running_sums
from ..._regression.regression import (
    Fit,
    Regression,
    Standardiser,
    freedom_used,
)
from .. import cautions
from ..structure import follows_the_rows, serial_dependence
from . import Review, Units
from .second_opinion import second_opinion

# How far rows may lie from their groups' centres, in bandwidths, for one covariate and for more.
_TOLERATED_BLUR = (0.2, 0.35)
# A Gaussian window has no edge, so a few remote rows are tolerated, as under "cv".
_TOLERATED_ALONE = {"gaussian": 0.05}


@dataclass(frozen=True)
class KernelSmoothing:
    kernel: KernelFit = field(default_factory=KernelFit)
    given: np.ndarray | None = None  # the bandwidth
    padded: bool = True  # not for a function of the user's, which must see the rows as they are

    def tune(self, data: Data, standardiser: Standardiser, _law: Law) -> "TunedKernel":
        """Lay out the design and settle the bandwidths."""
        kernel, x = self.kernel, data.x
        units = Units.of(data.y) if kernel.custom is None else Units()
        standardiser, y = units.adapt(standardiser), units.responses(data.y)
        padded = self.padded and not (kernel.custom or uses_running_sums(kernel.method, x.shape[1]))
        lay = Design.padded if padded else lambda design: design
        design, bandwidths = Design(x), Bandwidths(None, None)
        search = self._searches(data)
        if x.size and (kernel.custom is None or kernel.local_scale):
            for design in ever_finer(x, kernel.method, search or kernel.local_scale):
                laid = lay(design)
                bandwidths = to_host(
                    choose_bandwidths(kernel, standardiser, laid, pad(y, laid.present), self.given)
                )
                groups = design.search_groups if search else design.groups
                tolerated = _TOLERATED_BLUR[x.shape[1] > 1]
                if bandwidths.mean is None or blur(x, groups, bandwidths.mean) < tolerated:
                    break
        alone = 1.0 if self.given is None else _TOLERATED_ALONE.get(kernel.method.kernel, 0.0)
        return TunedKernel(kernel, standardiser, units, lay(design), bandwidths, alone)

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

    @property
    def _rows(self) -> int:
        return len(self.design.x) if self.design.present is None else self.design.present.sum()

    @property
    def dimension(self) -> int:
        return self.design.x.shape[1]

    def describe(self, _data: Data) -> dict[str, Any]:
        return {}

    def regression(self) -> Regression:
        built = build_regression(self.kernel, self.standardiser, self.design, self.bandwidths)
        if self.bandwidth is not None:
            leverage = np.asarray(built.smoother.leverage)[: self._rows]
            cautions.check_windows(leverage, self.bandwidth, self.tolerated_alone)
        return built

    def review(self, data: Data, regression: Regression, fit: Fit, rejected: bool) -> Review:
        covariates, found, robust_errors = data.x.shape[1], [], None
        deviations = fit.residuals - float(regression.centring.location)
        if covariates and not self.kernel.local_scale:
            found.append(cautions.changing_spread(data.x, data.x_names, deviations))
        if covariates == 1:
            found.append(cautions.correlated_neighbours(data, fit.residuals))
        share = freedom_used(regression)
        if self.bandwidth is not None:
            groups = self.design.groups
            groups = groups and groups._replace(index=groups.index[: self._rows])
            found.append(cautions.too_many_dimensions(share, covariates, self.kernel.method.degree))
            found.append(cautions.coarse_groups(blur(data.x, groups, self.bandwidth), covariates))
        expected = -share * follows_the_rows(data.x)
        if not any(found) and (
            dependence := serial_dependence(data.x, data.y, deviations, expected)
        ):
            found.append(
                f"{dependence}, which voids the p-value; jaxgof.check looks into such things"
            )
        if rejected and covariates:
            opinion, robust_errors = second_opinion(data, fit, self.units, self.kernel.local_scale)
            found.append(None if any(found) or self.kernel.custom else opinion)
        return Review(found, [cautions.isolated_rows(regression)], robust_errors)

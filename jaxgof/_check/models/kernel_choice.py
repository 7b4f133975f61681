"""Choosing the kernel model: its design laid out, and its bandwidths cross-validated."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from jaxgof._check.inputs.data import Data
from jaxgof._check.numerics.units import Units
from jaxgof._core.law.law import Law
from jaxgof._core.models.bandwidths import check_windows, choose_bandwidths
from jaxgof._core.models.kernel import Bandwidths, Kernel, KernelOptions
from jaxgof._core.smoothers.boxes import Design, box_radius, ever_finer
from jaxgof._core.smoothers.kernel_smoothers import thinned, uses_running_sums
from jaxgof._core.smoothers.standardising import Standardiser

from .chosen import Chosen

# How far rows may lie from their boxes' centres, in bandwidths, for one covariate and for more.
_TOLERATED_RADIUS = (0.2, 0.35)
# A Gaussian window has no edge, so a few remote rows are tolerated, as under "cv".
_TOLERATED_ALONE = {"gaussian": 0.05}


@dataclass(frozen=True)
class KernelChoice:
    options: KernelOptions
    given: np.ndarray | None = None  # the bandwidth

    @property
    def method(self) -> dict[str, Any]:
        if self.options.own is not None:
            return {"smoother": "custom"}
        return {"smoother": "local polynomial", **asdict(self.options.method)}

    @property
    def follows_spread(self) -> bool:
        return self.options.local_scale

    def __call__(self, data: Data, standardiser: Standardiser, law: Law) -> Chosen:
        alone = 1.0 if self.given is None else _TOLERATED_ALONE.get(self.options.method.kernel, 0.0)
        return self.at(data, standardiser, *self.settle(data, standardiser), alone)

    def settle(self, data: Data, standardiser: Standardiser) -> tuple[Units, Design, Bandwidths]:
        options, x = self.options, data.x
        units = Units.of(data.y) if options.own is None else Units()
        laid, bandwidths = Design(x), Bandwidths(None, None)
        if options.own is None or options.local_scale:
            search = options.own is None and self.given is None
            for design in ever_finer(x, options.method, search or options.local_scale):
                laid = design if uses_running_sums(options.method, x.shape[1]) else design.padded()
                y = units.responses(data.y)
                bandwidths = choose_bandwidths(
                    options, standardiser, laid, y, self.given, units.unit
                )
                groups = design.search_groups if search else design.groups
                tolerated = _TOLERATED_RADIUS[x.shape[1] > 1]
                if bandwidths.mean is None or box_radius(x, groups, bandwidths.mean) < tolerated:
                    break
        return units, laid, bandwidths

    def at(
        self,
        data: Data,
        standardiser: Standardiser,
        units: Units,
        design: Design,
        bandwidths: Bandwidths,
        alone: float,
    ) -> Chosen:
        """`alone` is the share of rows that may be alone in their windows."""
        model = self.options.build(design, bandwidths, units.unit)
        if not isinstance(model, Kernel) or bandwidths.mean is None:
            return Chosen(model, units, self.method)
        check_windows(model.smoother.leverage, bandwidths.mean, alone)
        if standardiser.robust:  # each refit smooths sixteen times
            model = model._replace(smoother=thinned(model.smoother))
        record = self.method | {"cross_validated": self.given is None}
        return Chosen(
            model,
            units,
            record,
            np.asarray(bandwidths.mean),
            box_radius(data.x, design.unpadded().groups, bandwidths.mean),
        )

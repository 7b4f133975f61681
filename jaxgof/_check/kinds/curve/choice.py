"""A curve, fitted together with its spread."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxgof._check.additive.working import robust_sd
from jaxgof._check.inputs.curve import Curve, names_of
from jaxgof._check.inputs.data import Data
from jaxgof._check.models.chosen import Chosen
from jaxgof._check.models.linearised import choose_linearised
from jaxgof._core.law.law import Law
from jaxgof._core.runtime.snapshot import Snapshot
from jaxgof._core.smoothers.standardising import Fit, Standardiser

from .least_squares import CurveFit, fit_curve


@dataclass(frozen=True, eq=False)
class CurveChoice:
    curve: Curve
    function: Snapshot
    scale: str

    @property
    def method(self) -> dict[str, Any]:
        return {"smoother": "curve"}

    @property
    def follows_spread(self) -> bool:
        return self.scale != "constant"

    def __call__(self, data: Data, standardiser: Standardiser, law: Law) -> Chosen:
        scales = np.ones(len(data.y)) if data.error_bars is None else data.error_bars
        found = fit_curve(self.function, data, self.curve.initial, scales, standardiser.robust)
        chosen = choose_linearised(data, found.values, found.derivatives, self.scale, law)
        fit = chosen.model.fit(data.y, standardiser)
        if chosen.method["spread_follows"]:  # the weights have changed, and so has the best curve
            scales = np.asarray(fit.scale)
            found = fit_curve(self.function, data, found.parameters, scales, standardiser.robust)
            chosen = choose_linearised(data, found.values, found.derivatives, self.scale, law)
            fit = chosen.model.fit(data.y, standardiser)
        parameters = _parameters(self.curve, found, fit, data.y, standardiser.robust)
        return replace(chosen, method=chosen.method | self.method | {"curve": parameters})


def _parameters(
    curve: Curve, found: CurveFit, fit: Fit, y: np.ndarray, robust: bool
) -> list[dict[str, Any]]:
    """Those of the fit that is tested, with standard errors as in weighted least squares."""
    scales, fitted = np.asarray(fit.scale), np.asarray(fit.fitted)
    design = found.derivatives / scales[:, None]
    norms = np.linalg.norm(design, axis=0)
    inverse = np.linalg.pinv(design / norms) / norms[:, None]
    estimates = found.parameters + inverse @ ((fitted - found.values) / scales)
    residuals = (y - fitted) / scales
    sd = robust_sd(residuals) if robust else np.sqrt(np.mean(residuals**2))
    errors = sd * np.linalg.norm(inverse, axis=1) * np.sqrt(len(y) / (len(y) - len(norms)))
    return [
        {"name": name, "estimate": estimate, "standard_error": error}
        for name, estimate, error in zip(names_of(curve), estimates, errors, strict=True)
    ]

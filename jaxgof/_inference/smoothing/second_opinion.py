"""Whether a rejection by a kernel fit stands up to the additive one."""

import numpy as np

from ..._inputs.data import MIN_ROWS, Data
from ..._regression.additive.low_rank import predict
from ..._regression.additive.working import robust_sd
from ..._regression.regression import Fit
from . import Units
from .additive import AdditiveSmoothing

# Two fits differ when their mean squared gap is this share of the errors' variance.
_FITS_APART = 0.07


def second_opinion(
    data: Data, fit: Fit, units: Units, local_scale: bool
) -> tuple[str | None, np.ndarray | None]:
    """A warning if the additive model finds what one bandwidth cannot follow, and its errors."""
    smoothing = AdditiveSmoothing(scale="auto" if local_scale else "constant")
    if len(data.y) < 2 * data.x.shape[1] + MIN_ROWS:
        return None, None
    own = Units.of(data.y)
    y = own.responses(data.y)
    (mean, spread), _ = smoothing.search(data, y, 0 * y)
    fitted = predict(mean, data.x)
    sigma = 1 if spread is None else np.exp(predict(spread, np.column_stack([data.x, fitted])))
    errors = (y - fitted) / sigma
    used = [term for term in mean.terms if mean.freedom[mean.span(term)].sum() > 0.5]
    kinds = {term.kind for term in used}
    logarithmic = any(
        getattr(getattr(term.basis, "axis", None), "pole", None) is not None for term in used
    )
    gap = (own.responses(units.offset + units.unit * fit.fitted) - fitted) / sigma
    apart = np.mean(np.minimum(abs(gap - np.median(gap)) / robust_sd(errors), 3) ** 2) > _FITS_APART
    if "jump" not in kinds and not (apart and (logarithmic or kinds & {"patch", "adaptive curve"})):
        return None, errors
    return (
        "the regression has a jump, a peak or a skewed covariate that one bandwidth cannot follow, "
        "which by itself can reject the law: use jaxgof.check"
    ), errors

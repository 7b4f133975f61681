"""Whether a rejection by a kernel fit stands up to the additive one."""

import numpy as np

from ..._inputs.data import MIN_ROWS, Data
from ..._regression.additive.bases import Axis, Spline
from ..._regression.additive.terms import Term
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
    if len(data.y) < 2 * data.x.shape[1] + MIN_ROWS:
        return None, None
    found = AdditiveSmoothing(scale="auto" if local_scale else "constant").search(data)
    mean, errors = found.mean, found.errors
    used = [term for term in mean.terms if mean.freedom[mean.span(term)].sum() > 0.5]
    uneven = any(term.is_fine_detail or _is_logarithmic(term) for term in used)
    gap = (found.units.responses(units.restored(fit.fitted)) - found.fitted) / found.sigma
    apart = np.mean(np.minimum(abs(gap - np.median(gap)) / robust_sd(errors), 3) ** 2) > _FITS_APART
    if not (apart and uneven) and all(term.kind != "jump" for term in used):
        return None, errors
    return (
        "the regression has a jump, a peak or a skewed covariate that one bandwidth cannot follow, "
        "which by itself can reject the law: use jaxgof.check"
    ), errors


def _is_logarithmic(term: Term) -> bool:
    axis = term.basis.axis if isinstance(term.basis, Spline) else None
    return isinstance(axis, Axis) and axis.pole is not None

"""Does the verdict depend on the bandwidth?"""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array

from .._display.records import BandwidthPath
from .._display.report import describe_sensitivity
from .._inference.calibration import calibrate
from .._inference.procedure import fit_data
from .._inference.refit import fit_and_measure
from .._inference.smoothing.kernel import TunedKernel
from .._inputs.adapters import as_law
from .._inputs.settings import as_bandwidth
from .._numerics import compiled
from .._numerics.precision import in_float64
from .._numerics.rows import pad
from .._numerics.warning import warn
from .._regression.grouping import Design
from .._regression.kernel_fit import Bandwidths, KernelFit, build_regression
from .._regression.regression import Standardiser
from .._transform.scan import Tables
from .._transform.statistics import Statistic
from .error_test import error_test
from .result import Result, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MULTIPLES = 2.0 ** np.linspace(-1, 1, 9)
_NO_DERIVATIVE = "{} makes the statistic a step function, so no derivative is given"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Sensitivity:
    """The outcome of `bandwidth_sensitivity`.

    Attributes:
        result: The test at its own bandwidth.
        bandwidths: (m,), or (m, d) for d covariates.
        statistics: The statistic at each.
        derivatives: Its gradient in the bandwidth, shaped like `bandwidths`; None for the box
            kernel and the omnibus statistic, which have none to speak of.
        pvalues: The p-value at each, from the same simulated errors.
    """

    result: Result
    bandwidths: np.ndarray
    statistics: np.ndarray
    derivatives: np.ndarray | None
    pvalues: np.ndarray

    @property
    def verdict_depends(self) -> bool:
        """Whether some bandwidth gives another verdict than `result`."""
        return bool(np.any((self.pvalues <= self.result.alpha) != self.result.rejected))

    def to_dict(self) -> dict[str, Any]:
        """The test's own dict, with the path under "sensitivity"."""
        path = ("bandwidths", "statistics", "derivatives", "pvalues", "verdict_depends")
        return self.result.to_dict() | {"sensitivity": plain({k: getattr(self, k) for k in path})}

    def plot(self) -> "Figure":
        """The statistic with its tangents, and the p-value, against the bandwidth."""
        from .._display.plots import plot_sensitivities

        return plot_sensitivities([self._path()])

    def _path(self) -> BandwidthPath:
        along = (self.bandwidths, self.statistics, self.derivatives, self.pvalues)
        return BandwidthPath(self.result._summary(), *along, self.verdict_depends)

    def __repr__(self) -> str:
        return describe_sensitivity(self._path()).text()

    def _repr_html_(self) -> str:
        return describe_sensitivity(self._path()).html()


@partial(compiled.jit, static=1)
def _gradient(
    statistic: Statistic,
    tables: Tables,
    kernel: KernelFit,
    standardiser: Standardiser,
    design: Design,
    at: Bandwidths,
    y: Array,
) -> Array:
    def value(mean: Array) -> Array:
        regression = build_regression(kernel, standardiser, design, at._replace(mean=mean))
        return fit_and_measure((statistic,), tables, regression, y)[1].statistics[0]

    return jax.jacfwd(value)(at.mean)


@in_float64
def bandwidth_sensitivity(
    x: Any, y: Any, law: Any = "normal", *, bandwidths: Any = None, **options: Any
) -> Sensitivity:
    """Repeat `error_test` along a range of bandwidths.

    This is a check, not a search: picking the bandwidth by its p-value voids that p-value.

    Args:
        bandwidths: A list of settings, each a number or one a covariate. By default, nine from
            half to twice the test's own. The bandwidth of a local scale stays as it is.
        options: Those of `error_test`.
    """
    if options.get("smoother") is not None:
        raise ValueError("your own smoother has no bandwidth for jaxgof to vary")
    grid = list(bandwidths) if np.iterable(bandwidths) else []
    if bandwidths is not None and not grid:
        raise ValueError("bandwidths must be a list of one or more settings")
    result = error_test(x, y, as_law(law), **options)
    if result._findings is None:
        raise ValueError('the data contain NaN: use nan_policy="omit"')
    data, plan, tuned = result._data, result._plan, result._findings.tuned
    assert isinstance(tuned, TunedKernel)
    own = np.atleast_1d(result.bandwidth)
    settings = np.outer(_MULTIPLES, own)
    if grid:
        given = [as_bandwidth(setting, len(own)) for setting in grid]
        settings = np.array([own if setting is None else setting for setting in given])
    differentiable = tuned.kernel.method.kernel != "box" and not plan.statistic.combined
    if not differentiable:
        note = _NO_DERIVATIVE.format(
            "ranking its parts" if plan.statistic.combined else "the box kernel"
        )
        warn(note)
        result = replace(result, notes=(*result.notes, note))

    statistics, derivatives, pvalues = [], [], []
    fixed = (plan.statistic, plan.tables, tuned.kernel, tuned.standardiser, tuned.design)
    for setting in settings:
        at = tuned.bandwidths._replace(mean=setting)
        regression = replace(tuned, bandwidths=at, tolerated_alone=0.5 if grid else 1).regression()
        fit = fit_data(data, tuned.units, regression)
        calibrated = calibrate(plan, result.calibration, regression, fit)
        statistics.append(calibrated.statistic)
        pvalues.append(calibrated.pvalue)
        if differentiable:
            derivatives.append(
                _gradient(*fixed, at, pad(tuned.units.responses(data.y), tuned.design.present))
            )
    shape = settings.shape if len(own) > 1 else (-1,)
    return Sensitivity(
        result=result,
        bandwidths=settings.reshape(shape),
        statistics=np.array(statistics),
        derivatives=np.array(derivatives).reshape(shape) if differentiable else None,
        pvalues=np.array(pvalues),
    )

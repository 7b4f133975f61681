"""Does the verdict depend on the bandwidth?"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array

from .._core.pipeline import Bandwidths, Design, Recipe, build_model, run_test
from .._core.statistics import Statistic, Tables
from .._core.warning import warn
from .calibration import calibrate
from .cautions import check_windows
from .inputs import as_bandwidth
from .precision import in_float64
from .result import Result, plain
from .testing import error_test

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MULTIPLES = 2.0 ** np.linspace(-1, 1, 9)
_NO_DERIVATIVE = "the box kernel makes the statistic a step function, so no derivative is given"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Sensitivity:
    """The outcome of `bandwidth_sensitivity`.

    Attributes:
        result: The test at its own bandwidth.
        bandwidths: (m,), or (m, d) for d covariates.
        statistics: The statistic at each.
        derivatives: Its gradient in the bandwidth, shaped like `bandwidths`; None for the box
            kernel, which has none to speak of.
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
        from .._edges.plots import plot_sensitivities

        return plot_sensitivities([self])

    def __repr__(self) -> str:
        from .._edges.report import describe_sensitivity

        return describe_sensitivity(self).text()

    def _repr_html_(self) -> str:
        from .._edges.report import describe_sensitivity

        return describe_sensitivity(self).html()


@jax.jit(static_argnums=0)
def _gradient(
    statistic: Statistic, tables: Tables, recipe: Recipe, design: Design, at: Bandwidths, y: Array
) -> Array:
    def value(mean: Array) -> Array:
        model = build_model(recipe, design, at._replace(mean=mean))
        return run_test((statistic,), tables, model, y)[1].statistics[0]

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
    result = error_test(x, y, law, **options)
    analysis = result._analysis
    if analysis is None:
        raise ValueError('the data contain NaN: use nan_policy="omit"')
    own = np.atleast_1d(result.bandwidth)
    settings = np.outer(_MULTIPLES, own)
    if grid:
        given = [as_bandwidth(setting, len(own)) for setting in grid]
        settings = np.array([own if setting is None else setting for setting in given])
    differentiable = analysis.recipe.method.kernel != "box"
    if not differentiable:
        warn(_NO_DERIVATIVE)
        result = replace(result, notes=(*result.notes, _NO_DERIVATIVE))

    statistics, derivatives, pvalues = [], [], []
    tables, chosen = analysis.options.transform._tables, analysis.options.statistic
    calibration = replace(analysis.calibration, method=result.calibration)
    for setting in settings:
        at = analysis.bandwidths._replace(mean=setting)
        varied = replace(analysis, bandwidths=at)
        model = varied.model()
        if grid:
            check_windows(model.smoother, setting, tolerated=0.5)
        fit, outcome = varied.observe(model)
        statistics.append(outcome.statistics[0])
        pvalues.append(calibrate(analysis.options, calibration, model, fit, outcome).pvalue)
        if differentiable:
            derivatives.append(
                _gradient(chosen, tables, analysis.recipe, analysis.design, at, analysis.responses)
            )
    shape = settings.shape if len(own) > 1 else (-1,)
    return Sensitivity(
        result=result,
        bandwidths=settings.reshape(shape),
        statistics=np.array(statistics),
        derivatives=np.array(derivatives).reshape(shape) if differentiable else None,
        pvalues=np.array(pvalues),
    )

"""A study's smoother and bandwidths, checked and made into the test of one replication."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxgof._core.arguments import as_bandwidth
from jaxgof._core.counting import ceil_div
from jaxgof._core.inference.plan import Hypothesis
from jaxgof._core.inference.shape import fit_shape
from jaxgof._core.models.bandwidths import check_windows
from jaxgof._core.models.constant import Constant
from jaxgof._core.models.kernel import Bandwidths, KernelOptions
from jaxgof._core.runtime.batches import Cost, replicate
from jaxgof._core.smoothers.boxes import check_size, lay_out
from jaxgof._core.smoothers.gridding import NODES, has_gridded_form
from jaxgof._core.smoothers.kernel_smoothers import MAX_MATRIX, uses_running_sums
from jaxgof._core.smoothers.smoother import Mean

from .draws import Data
from .simulation import Operands, Simulation

# They choose the member of a family whose tables serve all data sets with one kind of errors.
_PILOT_ERRORS = 5000


def set_up(
    hypothesis: Hypothesis,
    kernel: KernelOptions,
    data: Data,
    x: np.ndarray,
    bandwidths: Any,
    simulation: Simulation,
) -> tuple[Operands, Cost]:
    """The arrays of one replication's test, and what it costs.

    `x` is the fixed design, or one draw of it: (n, d).
    """
    drawn, refits = data.draws.design is not None, simulation.refits
    rows, covariates = x.shape
    check_size(rows, covariates, kernel.method)

    settings = as_settings(bandwidths, covariates, kernel.own is not None)
    searches = kernel.local_scale or (settings is None and kernel.own is None)
    matrix_free = kernel.own is not None or uses_running_sums(kernel.method, covariates)
    example = lay_out(x, kernel.method, searches and not drawn)
    built = []
    for bandwidth in () if settings is None else settings:
        built.append(kernel.build(example, Bandwidths(bandwidth, None)))
        # What a narrow window does is worth studying, while most rows leave a residual.
        check_windows(np.asarray(built[-1].smoother.leverage), bandwidth, tolerated=0.5)
    models = None
    if not drawn and not searches:  # then all replications share them
        built = built or [kernel.build(example, Bandwidths(None, None))]
        models = jax.tree.map(lambda *leaves: np.stack(leaves), *built)
    # A local scale makes every data set's bandwidths its own.
    shared = searches and not drawn and not kernel.local_scale
    # Refits and a local scale apply a smoother often enough to repay its matrix.
    gridded = drawn and not (matrix_free or refits or kernel.local_scale)
    gridded = gridded and has_gridded_form(kernel.method, covariates)
    operands = Operands(
        tables=hypothesis.tables_for(*simulation.statistics),
        kernel=replace(kernel, shared=shared, gridded=gridded),
        standardiser=hypothesis.standardiser,
        design=None if drawn else example,
        bandwidths=settings,
        models=models,
    )
    one_matrix = shared and covariates == 1
    own_matrix = bool(refits) if one_matrix else searches or (drawn and not matrix_free)
    width = NODES if gridded else min(rows, MAX_MATRIX) if own_matrix else 1
    columns = max(width, simulation.block(rows))
    residuals = rows * len(data.draws.samplers) * (1 if settings is None else len(settings))
    return operands, Cost(residuals * columns, residuals * (1 + refits), shared)


def base_member(hypothesis: Hypothesis, data: Data) -> Hypothesis:
    """The member of a family that fits one kind of errors best, from a pilot of many."""
    rows = data.draws.n
    pilots = range(ceil_div(_PILOT_ERRORS, rows))
    errors = replicate([data.errors_alone()], pilots, 0, Cost(rows, rows), shown=False).responses
    if not np.isfinite(errors).all():
        raise ValueError("a sampler returned NaN or infinite errors")
    fit = Constant(Mean.of(errors.size), 1.0).fit(errors.ravel(), hypothesis.standardiser)
    return fit_shape(hypothesis, fit, None)[0]


def as_settings(bandwidths: Any, covariates: int, custom: bool) -> np.ndarray | None:
    if isinstance(bandwidths, str) and as_bandwidth(bandwidths, covariates) is None:
        return None
    if custom:
        raise ValueError("bandwidths do not apply to your own smoother")
    grid = bandwidths if np.iterable(bandwidths) else [bandwidths]
    settings = [as_bandwidth(setting, covariates) for setting in grid]
    if not settings or any(setting is None for setting in settings):
        raise ValueError('bandwidths must be "cv", a number, or a list of numeric settings')
    return np.array(settings)

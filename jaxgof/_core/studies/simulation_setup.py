"""A study's design, errors and bandwidths, checked and made into one replication."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgof._core.arguments import as_bandwidth
from jaxgof._core.catalogue.adapters import as_law
from jaxgof._core.inference.plan import Hypothesis
from jaxgof._core.law.distribution import Distribution
from jaxgof._core.law.law import table_of
from jaxgof._core.models.bandwidths import check_windows
from jaxgof._core.models.kernel import Bandwidths, KernelOptions
from jaxgof._core.models.own import as_users_write
from jaxgof._core.runtime.batches import Cost
from jaxgof._core.runtime.snapshot import Snapshot
from jaxgof._core.smoothers.boxes import check_size, lay_out
from jaxgof._core.smoothers.gridding import NODES, has_gridded_form
from jaxgof._core.smoothers.kernel_smoothers import MAX_MATRIX, uses_running_sums
from jaxgof._core.transform.statistics import Statistic

from .simulation import Operands, Sampler, Simulation


def set_up(
    hypothesis: Hypothesis,
    kernel: KernelOptions,
    design: Any,
    x: np.ndarray,
    regression: Callable[[Array], Array],
    errors: Mapping[str, Any],
    bandwidths: Any,
    statistics: tuple[Statistic, ...],
    refits: int,
) -> tuple[Simulation, Operands, Cost]:
    """The code and the arrays of one replication, and what it costs.

    `x` is the fixed design, or one draw of it: (n, d).
    """
    drawn = callable(design)
    rows, covariates = x.shape
    check_size(rows, covariates, kernel.method)

    settings = _settings(bandwidths, covariates, kernel.own is not None)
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
    # A local scale, or several covariates, make every data set's bandwidths its own.
    shared = searches and not drawn and covariates == 1 and not kernel.local_scale
    # Refits and a local scale apply a smoother often enough to repay its matrix.
    gridded = drawn and not (matrix_free or refits or kernel.local_scale)
    gridded = gridded and has_gridded_form(kernel.method, covariates)
    kernel = replace(kernel, shared=shared, gridded=gridded)

    simulation, laws = describe_draws(design, x, regression, errors, statistics, refits)
    operands = shared_operands(hypothesis, kernel, statistics, laws)
    operands = operands._replace(
        design=None if drawn else example, bandwidths=settings, models=models
    )
    own_matrix = bool(refits) if shared else searches or (drawn and not matrix_free)
    width = NODES if gridded else min(rows, MAX_MATRIX) if own_matrix else 1
    columns = max(width, simulation.block)
    residuals = rows * len(errors) * (1 if settings is None else len(settings))
    return simulation, operands, Cost(residuals * columns, residuals * (1 + refits), shared)


def shared_operands(
    hypothesis: Hypothesis,
    kernel: KernelOptions,
    statistics: tuple[Statistic, ...],
    laws: tuple[Distribution | None, ...],
) -> Operands:
    tables, standardiser = hypothesis.tables_for(*statistics), hypothesis.standardiser
    null_scale = np.float64(standardiser.known_scale or 1)
    return Operands(tables, kernel, standardiser, laws, null_scale, None, None, None)


def describe_draws(
    design: Any,
    x: np.ndarray,
    regression: Callable[[Array], Array],
    errors: Mapping[str, Any],
    statistics: tuple[Statistic, ...],
    refits: int,
) -> tuple[Simulation, tuple[Distribution | None, ...]]:
    """The user's functions as they are now, and the tables of the errors that are laws."""
    rows = len(x)
    truth = as_snapshot("regression", regression, as_users_write(x))
    if truth.result.shape not in ((), (rows,)):
        raise ValueError(f"regression must return one value for each of the {rows} rows")
    samplers = tuple(as_sampler(name, source, rows) for name, source in errors.items())
    laws = tuple(
        None if sampler else table_of(as_law(source)).distribution
        for sampler, source in zip(samplers, errors.values(), strict=True)
    )
    drawn = as_snapshot("design", design, jax.random.key(0), (rows,)) if callable(design) else None
    return Simulation(rows, drawn, truth, samplers, statistics, refits), laws


def _settings(bandwidths: Any, covariates: int, custom: bool) -> np.ndarray | None:
    if isinstance(bandwidths, str) and as_bandwidth(bandwidths, covariates) is None:
        return None
    if custom:
        raise ValueError("bandwidths do not apply to your own smoother")
    grid = bandwidths if np.iterable(bandwidths) else [bandwidths]
    settings = [as_bandwidth(setting, covariates) for setting in grid]
    if not settings or any(setting is None for setting in settings):
        raise ValueError('bandwidths must be "cv", a number, or a list of numeric settings')
    return np.array(settings)


def as_sampler(name: str, source: Any, rows: int) -> Sampler | None:
    """None if the source is a law."""
    if not callable(source) or hasattr(source, "log_prob"):
        return None
    label = f"the sampler for {name!r}"
    sampler = as_snapshot(label, source, jax.random.key(0), (rows,))
    if sampler.result.shape != (rows,):
        raise ValueError(f"{label} must return errors of the shape that it is given")
    return sampler


def as_snapshot(name: str, function: Callable[..., Any], argument: Any, *fixed: Any) -> Snapshot:
    try:
        return Snapshot(lambda *values: jnp.asarray(function(*values)), (argument,), fixed)
    except TypeError as error:
        call = "(key, shape)" if fixed else "x"
        raise ValueError(
            f"{name} must be a function of {call} written with jax.numpy and jax.random"
        ) from error

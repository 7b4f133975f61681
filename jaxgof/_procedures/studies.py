"""Size and power by simulation."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.experiment import Experiment, Operands, Sampler
from .._core.pipeline import Bandwidths, build_model
from .._core.regression import CustomSmoother
from .._core.smoothers import MAX_MATRIX, uses_running_sums
from .._core.statistics import Statistic
from .._core.weights import Weight
from .adapters import as_law
from .batches import replicate
from .grouping import check_size, lay_out
from .inputs import MAX_ROWS, MIN_ROWS, as_bandwidth, as_columns, as_levels, whole_number
from .options import MAX_REPLICATIONS, Options, resolve_options
from .precision import in_float64
from .study_result import Study, summarise


@in_float64
def study(
    design: Any,
    regression: Callable[[Array], Array],
    alternatives: Mapping[str, Any] | None = None,
    *,
    n: int | None = None,
    law: Any = "normal",
    null: Any = None,
    bandwidths: Any = "cv",
    statistics: str | Sequence[str] = "cvm",
    direction: str = "both",
    alpha: Any = 0.05,
    replications: int = 10_000,
    refits: int = 0,
    seed: int = 0,
    scale: str | float = "constant",
    degree: int = 1,
    kernel: str = "gaussian",
    robust: bool | str = "auto",
    leverage: bool = True,
    smoother: CustomSmoother | None = None,
    weight: Weight | None = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
    progress: bool | None = None,
) -> Study:
    """Run the whole test many times on y = regression(x) + errors.

    The draws of replication i depend only on the seed and i, and all bandwidths share them.

    Args:
        design: Fixed covariates, (n,) or (n, d), or a JAX function `(key, (n,)) -> x` that draws
            them anew in each replication.
        regression: A JAX function of x.
        alternatives: Errors by name. Each is a JAX sampler `(key, shape) -> errors`, or a law in
            any form of `as_law` but a bare function. The null is always run too.
        n: The number of rows of a drawn design.
        law: The law under test.
        null: A sampler for the law, if you have a faster one than inversion. Null errors are
            multiplied by `scale` if that is a number; alternatives are used as they are.
        bandwidths: "cv", a number, or a list of settings, each a number or one a covariate.
        statistics: One name or several.
        alpha: One level or several.
        replications: Data sets for each kind of errors.
        refits: 0 rejects by the limit law; more calibrates each data set by that many refits.
        chunk_size: Replications at a time on each device. By default memory stays small.
        devices: Where to run. By default, every device of every host.
        progress: Whether to show a bar. By default, on a terminal or in a notebook.

    The other options are those of `error_test`.

    Example:
        >>> x = np.linspace(0, 2, 100)
        >>> found = study(x, jnp.exp, {"t": "t:3"}, bandwidths=0.2, replications=200)
        >>> [row["errors"] for row in found.table]
        ['null', 't']
    """
    names = [statistics] if isinstance(statistics, str) else list(statistics)
    if not names:
        raise ValueError("statistics must name at least one statistic")
    chosen = tuple(Statistic(name, direction) for name in names)
    levels = np.ravel(as_levels(alpha))
    whole_number("replications", replications, 1, MAX_REPLICATIONS)
    whole_number("refits", refits, 0, MAX_REPLICATIONS)
    whole_number("seed", seed, 0, 2**63 - 1)
    if chunk_size is not None:
        whole_number("chunk_size", chunk_size, 1, MAX_REPLICATIONS)
    if not isinstance(alternatives or {}, Mapping) or "null" in (alternatives or {}):
        raise ValueError('alternatives must map names other than "null" to samplers or laws')
    options = resolve_options(
        law, scale, chosen[0], weight, robust, leverage, degree, kernel, smoother
    )
    errors = {"null": options.law if null is None else null, **(alternatives or {})}

    experiment, operands, elements = set_up(
        options, design, n, regression, errors, bandwidths, chosen, refits
    )
    values, exceedances = replicate(
        experiment,
        operands,
        replications,
        seed,
        elements,
        chunk_size=chunk_size,
        devices=devices or jax.devices(),
        progress=progress,
    )
    for name, of_errors in zip(errors, values.swapaxes(0, 1), strict=True):
        if failed := int(np.isnan(of_errors).any(axis=(1, 2)).sum()):
            raise ValueError(
                f"{failed:,} replications with {name!r} errors gave NaN: check that the design, "
                "the regression function and the sampler give finite values"
            )
    pvalues = (1 + exceedances) / (1 + refits) if refits else None
    return summarise(options, list(errors), operands.bandwidths, chosen, levels, values, pvalues)


def set_up(
    options: Options,
    design: Any,
    n: int | None,
    regression: Callable[[Array], Array],
    errors: Mapping[str, Any],
    bandwidths: Any,
    statistics: tuple[Statistic, ...],
    refits: int,
) -> tuple[Experiment, Operands, int]:
    """The code and the arrays of one replication, and the size of its largest arrays."""
    recipe = options.recipe
    drawn = callable(design)
    if drawn:
        rows = whole_number("n", n, MIN_ROWS, MAX_ROWS)
        shape = _shape("design", design, jax.random.key(0), fixed=(rows,))
    else:
        x = as_columns("design", design)[0]
        rows, shape = whole_number("the design's length", len(x), MIN_ROWS, MAX_ROWS), x.shape
        if not np.isfinite(x).all() or not np.ptp(x, axis=0).all():
            raise ValueError("design must be finite, and no covariate may be constant")
    if shape[:1] != (rows,) or len(shape) > 2 or n not in (None, rows):
        raise ValueError(f"design must have shape (n,) or (n, d) with n = {n}, not {shape}")
    covariates = int(np.prod(shape[1:]))
    check_size(rows, covariates, recipe.method)
    like_x = jax.ShapeDtypeStruct((rows,) if covariates == 1 else shape, float)
    if _shape("regression", regression, like_x) not in ((), (rows,)):
        raise ValueError(f"regression must return one value for each of the {rows} rows")

    settings = _settings(bandwidths, covariates, recipe.custom is not None)
    searches = recipe.local_scale or (settings is None and recipe.custom is None)
    matrix_free = recipe.custom is not None or uses_running_sums(recipe.method, covariates)
    by_matrix = searches or (drawn and not matrix_free)
    if drawn and by_matrix and rows > MAX_MATRIX:
        raise ValueError(f"a drawn design is limited to {MAX_MATRIX:,} rows: pass a fixed one")
    fixed = None if drawn else lay_out(x, recipe.method, searches)
    models = None
    if fixed is not None and not searches:
        each = [None] if settings is None else list(settings)
        built = [build_model(recipe, fixed, Bandwidths(h, None)) for h in each]
        models = jax.tree.map(lambda *leaves: np.stack(leaves), *built)

    samplers = tuple(_sampler(name, source, rows) for name, source in errors.items())
    laws = tuple(
        None if sampler else as_law(source)._table.distribution
        for sampler, source in zip(samplers, errors.values(), strict=True)
    )
    experiment = Experiment(
        rows, design if drawn else None, regression, samplers, statistics, refits
    )
    null_scale = np.float64(recipe.known_scale or 1)
    operands = Operands(
        options.transform._tables, recipe, laws, null_scale, fixed, settings, models
    )
    cells = len(errors) * (1 if settings is None else len(settings))
    return experiment, operands, cells * rows * (min(rows, MAX_MATRIX) if by_matrix else 1)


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


def _sampler(name: str, source: Any, rows: int) -> Sampler | None:
    if not callable(source) or hasattr(source, "log_prob"):
        return None
    label = f"the sampler for {name!r}"
    if _shape(label, source, jax.random.key(0), fixed=(rows,)) != (rows,):
        raise ValueError(f"{label} must return errors of the shape that it is given")
    return source


def _shape(name: str, function: Callable[..., Any], argument: Any, fixed: Any = None) -> Any:
    extra = () if fixed is None else (fixed,)
    try:
        return jax.eval_shape(lambda value: jnp.asarray(function(value, *extra)), argument).shape
    except TypeError as error:
        call = "x" if fixed is None else "(key, shape)"
        raise ValueError(
            f"{name} must be a function of {call} written with jax.numpy and jax.random"
        ) from error

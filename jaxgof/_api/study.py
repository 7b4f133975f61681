"""Size and power by simulation."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxgof._check.inputs.columns import MAX_ROWS, as_columns
from jaxgof._check.inputs.data import MIN_ROWS
from jaxgof._check.models.additive_choice import AdditiveChoice
from jaxgof._check.study import simulate_with_model
from jaxgof._core.arguments import as_levels, is_local, whole_number
from jaxgof._core.catalogue.adapters import LawLike, as_law
from jaxgof._core.inference.edges import with_blur
from jaxgof._core.inference.plan import MAX_REPLICATIONS, state_hypothesis
from jaxgof._core.models.kernel import KernelOptions
from jaxgof._core.models.own import as_own
from jaxgof._core.runtime.batches import replicate
from jaxgof._core.runtime.precision import in_float64
from jaxgof._core.runtime.tracing import chosen_device
from jaxgof._core.smoothers.local_polynomial import LocalPolynomial
from jaxgof._core.studies.simulation_setup import (
    as_snapshot,
    describe_draws,
    set_up,
    shared_operands,
)
from jaxgof._core.studies.single_precision import in_float32
from jaxgof._core.transform.statistics import Statistic
from jaxgof._core.transform.weights import Weight

from .study_result import Study, summarise
from .types import Fitter, Sampler, StatisticLike

# Of a smooth fit. One blur of an edge must serve all of a study's data sets and bandwidths.
_USUAL_DEGREES_OF_FREEDOM = 5


@in_float64
def study(
    design: ArrayLike | Sampler,
    regression: Callable[[Array], Array],
    alternatives: Mapping[str, Sampler | LawLike] | None = None,
    *,
    n: int | None = None,
    law: LawLike = "normal",
    null: Sampler | LawLike | None = None,
    bandwidths: str | ArrayLike = "cv",
    statistics: StatisticLike | Sequence[StatisticLike] = "cvm",
    direction: str = "both",
    alpha: float | Sequence[float] = 0.05,
    replications: int = 10_000,
    refits: int = 0,
    seed: int = 0,
    scale: str | float = "constant",
    degree: int = 1,
    kernel: str = "gaussian",
    robust: bool | str = "auto",
    leverage: bool = True,
    smoother: Fitter | None = None,
    weight: Weight | None = None,
    model: str | None = None,
    chunk_size: int | None = None,
    devices: Sequence[jax.Device] | None = None,
    progress: bool | None = None,
    precision: str = "float64",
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
        statistics: One or several, each as in `error_test`.
        alpha: One level or several.
        replications: Data sets for each kind of errors.
        refits: 0 rejects by the limit law; more calibrates each data set by that many refits.
        model: "smooth" or "linear" for the fit of `check`, in place of the local polynomial. With
            statistics="omnibus" and scale="auto" too, the study is of `check` itself.
        chunk_size: Replications at a time on each device. By default memory stays small.
        devices: Where to run. By default, every device of every host.
        progress: Whether to show a bar. By default, on a terminal or in a notebook.
        precision: "float32" is for GPUs that are slow in float64. It is refused if a pilot of a
            few data sets finds that rounding moves the statistics. Your own functions run as they
            are written, and their results are rounded.

    The other options are those of `error_test`.

    Example:
        >>> import jax.numpy as jnp
        >>> x = jnp.linspace(0, 2, 100)
        >>> found = study(x, jnp.exp, {"t": "t:3"}, bandwidths=0.2, replications=200)
        >>> [row["errors"] for row in found.table]
        ['null', 't']
    """
    names = (
        [statistics] if isinstance(statistics, str) or callable(statistics) else list(statistics)
    )
    if not names:
        raise ValueError("statistics must name at least one statistic")
    x = _example_design(design, n)
    chosen = tuple(Statistic.of(name, direction, len(x)) for name in names)
    levels = np.ravel(as_levels(alpha))
    whole_number("replications", replications, 1, MAX_REPLICATIONS)
    whole_number("refits", refits, 0, MAX_REPLICATIONS)
    whole_number("seed", seed, 0, 2**63 - 1)
    if precision not in ("float64", "float32"):
        raise ValueError(f'precision must be "float64" or "float32", not {precision!r}')
    if precision == "float32" and model is not None:
        raise ValueError('precision="float32" does not apply with model=, which fits in float64')
    if chunk_size is not None:
        whole_number("chunk_size", chunk_size, 1, MAX_REPLICATIONS)
    if not isinstance(alternatives or {}, Mapping) or "null" in (alternatives or {}):
        raise ValueError('alternatives must map names other than "null" to samplers or laws')
    kernel_fit = KernelOptions(
        LocalPolynomial(degree, kernel), as_own(smoother, x.shape), is_local(scale)
    )
    fixed_or_not = "constant" if model and isinstance(scale, str) and scale == "auto" else scale
    hypothesis = state_hypothesis(as_law(law), fixed_or_not, weight, robust, leverage)
    for statistic in chosen:
        hypothesis.check_suits(statistic)
    if hypothesis.edge:
        if not refits:
            hypothesis.check_has_limit("refits=99 or more")
        hypothesis = with_blur(hypothesis, len(x), len(x), _USUAL_DEGREES_OF_FREEDOM / len(x))
    errors = {"null": hypothesis.law if null is None else null, **(alternatives or {})}

    if model is None:
        simulation, operands, cost = set_up(
            hypothesis, kernel_fit, design, x, regression, errors, bandwidths, chosen, refits
        )
        single = precision == "float32"
        code, arrays = in_float32(simulation, operands) if single else (simulation, operands)
        values, exceedances = replicate(
            code,
            arrays,
            replications,
            seed,
            cost,
            chunk_size=chunk_size,
            devices=devices or (None if chosen_device() else jax.devices()),
            shown=progress,
        )
        values = values.astype(np.float64, copy=False)
    else:
        if model not in ("smooth", "linear"):
            raise ValueError(f'model must be "smooth" or "linear", not {model!r}')
        kernel_options = (smoother, degree, kernel, str(bandwidths)) != (None, 1, "gaussian", "cv")
        if kernel_options or any(each.function for each in chosen):
            raise ValueError(
                "model= takes no bandwidths, degree, kernel, smoother or statistic of your own"
            )
        simulation, laws = describe_draws(design, x, regression, errors, chosen, refits)
        operands = shared_operands(hypothesis, kernel_fit, chosen, laws)
        smoothing = AdditiveChoice(model, scale if isinstance(scale, str) else "constant")
        values, exceedances = simulate_with_model(
            simulation, operands, x, hypothesis, smoothing, replications, seed, progress
        )
    for name, of_errors in zip(errors, values.swapaxes(0, 1), strict=True):
        if failed := int(np.isnan(of_errors).any(axis=(1, 2)).sum()):
            raise ValueError(
                f"{failed:,} replications with {name!r} errors gave NaN: check that the design, "
                "the regression function and the sampler give finite values"
            )
    pvalues = (1 + exceedances) / (1 + refits) if refits else None
    labels: list[Any] = ["cv" if smoother is None and model is None else None]
    if operands.bandwidths is not None:
        labels = [h.item() if h.size == 1 else tuple(h.tolist()) for h in operands.bandwidths]
    return summarise(hypothesis, list(errors), labels, chosen, levels, values, pvalues)


def _example_design(design: Any, n: int | None) -> np.ndarray:
    """The fixed design, or one draw of it to check the other arguments on: (n, d)."""
    if callable(design):
        rows = whole_number("n", n, MIN_ROWS, MAX_ROWS)
        as_snapshot("design", design, jax.random.key(0), (rows,))
        design = design(jax.random.key(0), (rows,))
    x = np.column_stack([column.values for column in as_columns("design", design)])
    whole_number("the design's length", len(x), MIN_ROWS, MAX_ROWS)
    if n not in (None, len(x)):
        raise ValueError(f"design must have n = {n} rows, not {len(x)}")
    if not np.isfinite(x).all() or not np.ptp(x, axis=0).all():
        raise ValueError("design must be finite, and no covariate may be constant")
    return x

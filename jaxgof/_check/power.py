"""The power of one test: its model is held, and fitted again to data with other errors."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxgof._core.catalogue.adapters import as_law
from jaxgof._core.inference.alternatives import Bend, bent_law, onto_the_law, other_law
from jaxgof._core.inference.calibration import simulate
from jaxgof._core.inference.limit_calibration import limit_test
from jaxgof._core.inference.plan import Hypothesis, Plan
from jaxgof._core.inference.ranking import pvalues_among
from jaxgof._core.inference.refit import Measure, Null, Outcome, Refit
from jaxgof._core.law.sketch import QUARTILES, sketch
from jaxgof._core.progress import progress, stage
from jaxgof._core.runtime import compiled
from jaxgof._core.runtime.blocks import BLOCK
from jaxgof._core.studies.samplers import Sampler, as_sampler

from .findings import Findings
from .fitting import Fitted
from .kinds.kind import Kind
from .refusals import refuse


@partial(compiled.jit, static=1)
def _draw(sampler: Sampler, keys: jax.Array, x: np.ndarray) -> jax.Array:
    return jax.vmap(sampler, (0, None))(keys, x)


def power_table(
    kind: Kind,
    plan: Plan,
    found: Findings,
    alternatives: Mapping[str, Any],
    sizes: Sequence[int],
    replications: int,
    seed: int,
) -> list[dict[str, Any]]:
    """A dict for each size and alternative. `plan` is as it was stated, before any fit."""
    n, table = len(kind.data.y), []
    features = {"power", kind.feature}
    features |= {"own model"} if found.method["smoother"] == "custom" else set()
    refuse(features | ({"other rows"} if set(sizes) != {n} else set()))
    with progress():
        for size in sizes:
            stage(f"choosing the model for {size:,} rows")
            resized = kind if size == n else _resized(kind, found, size, seed)
            try:
                fitted = resized.fit(plan)
            except ValueError as error:
                raise ValueError(f"with rows={size}: {error}") from error
            refits = found.calibrated.refits if size == n else None
            pvalues = _pvalues(resized, plan, fitted, refits, alternatives, replications, seed)
            for name, each in zip(alternatives, pvalues, strict=True):
                power = float(np.mean(each <= plan.calibration.alpha))
                se = float(np.sqrt(power * (1 - power) / replications))
                table.append({"errors": name, "rows": size, "power": power, "power_se": se})
    return table


def _resized(kind: Kind, found: Findings, size: int, seed: int) -> Kind:
    """One data set of that size, drawn from the fit, on which its model can be chosen."""
    rng, hypothesis = np.random.default_rng([seed, size]), found.plan.hypothesis
    rows = kind.draw_rows(size, rng)
    errors = sketch(hypothesis.law).quantile((rng.permutation(size) + 0.5) / size)
    scales = np.broadcast_to(found.fit.scale, found.fit.fitted.shape)
    fit = found.fit._replace(fitted=found.fit.fitted[rows], scale=scales[rows])
    return kind.on_rows(rows, found.units.restored(hypothesis.standardiser.responses(fit, errors)))


def _pvalues(
    kind: Kind,
    stated: Plan,
    fitted: Fitted,
    refits: Outcome | None,
    alternatives: Mapping[str, Any],
    replications: int,
    seed: int,
) -> Iterator[np.ndarray]:
    """For each alternative, those of its data sets."""
    plan = Plan(fitted.hypothesis, stated.statistic, stated.calibration)
    null, measure = kind.null(plan, fitted), kind.measure(plan)
    if refits is None and plan.calibration.method != "limit":
        refits = simulate(measure, null, plan)
    # With the test's own seed, these data sets would be the refits themselves, bent.
    own_seed = int(np.random.default_rng([seed, 1]).integers(2**63))
    for name, errors in alternatives.items():
        stage(f"{name}, on {len(kind.data.y):,} rows")
        samples = _outcomes(
            name, errors, kind.data.x, plan.hypothesis, null, measure, replications, own_seed
        )
        if np.isnan(samples.statistics).any():
            raise ValueError(f"the test gave NaN with {name!r} errors: check that they are finite")
        if refits is None:
            yield np.array([limit_test(plan, parts)[1] for parts in samples.statistics])
        else:
            yield pvalues_among(plan.statistic.definition.shares, samples, refits)


def _outcomes(
    name: str,
    errors: Any,
    x: np.ndarray,
    hypothesis: Hypothesis,
    null: Null,
    measure: Measure,
    count: int,
    seed: int,
) -> Outcome:
    if isinstance(errors, Bend):
        bent = bent_law(errors, hypothesis.law)
        return Refit(measure).many(null._replace(alternative=bent), count, seed, name)
    n = len(null.fit.fitted)
    if (sampler := as_sampler(name, errors, x)) is None:
        other = other_law(as_law(errors), hypothesis)
        return Refit(measure).many(null._replace(alternative=other), count, seed, name)

    # A sampler brings any dependence of its own.
    placed, parts = None, []
    keys, step = jax.random.split(jax.random.key(seed), count), max(4 * BLOCK // n, 1)
    for first in range(0, count, step):
        drawn = np.asarray(_draw(sampler, keys[first : first + step], x), float)
        if not np.isfinite(drawn).all():
            raise ValueError(f"the sampler for {name!r} returned NaN or infinite errors")
        placed = placed or onto_the_law(hypothesis, np.quantile(drawn, QUARTILES))
        with np.errstate(all="ignore"):
            y = null.standardiser.responses(null.fit, placed(drawn))
            parts.append(measure(null, null.model.fit(y, null.standardiser).residuals))
    return Outcome(*map(np.concatenate, zip(*parts, strict=True)))

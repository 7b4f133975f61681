"""One replication of a study: draw, smooth, transform, measure."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .distribution import Distribution, draw
from .pipeline import (
    Bandwidths,
    Design,
    Recipe,
    at_least_as_extreme,
    build_model,
    choose_bandwidths,
    refit,
    run_test,
)
from .regression import Model, as_users_write
from .statistics import Statistic, Tables
from .tracing import Values

Sampler = Callable[[Array, tuple[int, ...]], Array]


class Operands(NamedTuple):
    """The arrays of an experiment."""

    tables: Tables
    recipe: Recipe
    laws: tuple[Distribution | None, ...]  # for each kind of errors that has no sampler
    null_scale: Values
    design: Design | None  # None if it is drawn anew
    bandwidths: Values | None  # (settings, d); None if cross-validated
    models: Model | None  # one a setting, stacked, if they do not depend on the draws


@dataclass(frozen=True)
class Experiment:
    """The code of an experiment. The first kind of errors is the null."""

    n: int
    design: Sampler | None
    regression: Callable[[Array], Array]
    samplers: tuple[Sampler | None, ...]
    statistics: tuple[Statistic, ...]
    refits: int

    def __call__(self, operands: Operands, key: Array) -> tuple[Array, Array]:
        """Statistics, and how many refits exceed them: (errors, settings, statistics) each."""
        design = operands.design
        if design is None:
            assert self.design is not None
            x = self.design(jax.random.fold_in(key, 0), (self.n,))
            design = Design(jnp.asarray(x, float).reshape(self.n, -1))
        trend = self.regression(as_users_write(design.x))
        keys = [jax.random.fold_in(key, 2 + kind) for kind in range(len(self.samplers))]
        errors = [
            draw(law, key, (self.n,)) if sampler is None else sampler(key, (self.n,))  # type: ignore[arg-type]
            for sampler, law, key in zip(self.samplers, operands.laws, keys, strict=True)
        ]
        responses = trend + jnp.stack([operands.null_scale * errors[0], *errors[1:]])
        refit_key = jax.random.fold_in(key, 1)

        def at_setting(
            y: Array, bandwidth: Array | None, model: Model | None
        ) -> tuple[Array, Array]:
            if model is None:
                bandwidths = Bandwidths(bandwidth, None)
                if bandwidth is None or operands.recipe.local_scale:
                    bandwidths = choose_bandwidths(operands.recipe, design, y, bandwidth)
                model = build_model(operands.recipe, design, bandwidths)
            return self._test(operands.tables, model, y, refit_key)

        def of_responses(y: Array) -> tuple[Array, Array]:
            settings = 1 if operands.bandwidths is None else len(operands.bandwidths)
            return jax.vmap(at_setting, (None, 0, 0), axis_size=settings)(
                y, operands.bandwidths, operands.models
            )

        return jax.vmap(of_responses)(responses)

    def _test(self, tables: Tables, model: Model, y: Array, key: Array) -> tuple[Array, Array]:
        fit, observed = run_test(self.statistics, tables, model, y)
        if not self.refits:
            return observed.statistics, jnp.zeros(len(self.statistics), jnp.int32)
        keys = jax.random.split(key, self.refits)
        null = jax.lax.map(lambda key: refit(self.statistics, tables, model, fit, key), keys)
        exceedances = jnp.sum(at_least_as_extreme(null, observed), axis=0, dtype=jnp.int32)
        return observed.statistics, exceedances

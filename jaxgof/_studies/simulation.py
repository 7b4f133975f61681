"""One replication of a study: draw, smooth, transform, measure."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._inference.ranking import pool
from .._inference.refit import Measure, Null, Refit
from .._law.distribution import Distribution, draw
from .._models import Model
from .._models.kernel import Bandwidths, KernelOptions
from .._models.kernel_choice import choose_bandwidths
from .._models.own import as_users_write
from .._regression.grouping import Design
from .._regression.standardising import Standardiser
from .._runtime.tracing import Values
from .._transform.scan import Tables
from .._transform.statistics import Statistic

_BLOCK_ELEMENTS = 2**14

Sampler = Callable[[Array], Array]  # of a key


class Operands(NamedTuple):
    """The arrays of a simulation."""

    tables: Tables
    kernel: KernelOptions
    how: Standardiser
    laws: tuple[Distribution | None, ...]  # for each kind of errors that has no sampler
    null_scale: Values
    design: Design | None  # None if it is drawn anew
    bandwidths: Values | None  # (settings, d); None if cross-validated
    models: Model | None  # one a setting, stacked, if they do not depend on the draws


@dataclass(frozen=True)
class Simulation:
    """The code of a simulation. The first kind of errors is the null."""

    n: int
    design: Sampler | None
    truth: Callable[[Array], Array]
    samplers: tuple[Sampler | None, ...]
    statistics: tuple[Statistic, ...]
    refits: int

    @property
    def block(self) -> int:
        """How many refits go at once."""
        most = max(min(_BLOCK_ELEMENTS // self.n, self.refits), 1)
        return -(-self.refits // -(-self.refits // most)) if self.refits else 1

    def __call__(self, operands: Operands, key: Array) -> tuple[Array, Array]:
        """By errors and setting: the statistics' parts, and how many refits reach each one."""
        design = operands.design
        x, responses = self.draw(None if design is None else design.x, operands, key)
        design = design or Design(x)
        refit_key = jax.random.fold_in(key, 1)

        def at_setting(
            y: Array, bandwidth: Array | None, model: Model | None
        ) -> tuple[Array, Array]:
            if model is None:
                bandwidths = Bandwidths(bandwidth, None)
                if bandwidth is None or operands.kernel.local_scale:
                    bandwidths = choose_bandwidths(
                        operands.kernel, operands.how, design, y, bandwidth
                    )
                model = operands.kernel.build(design, bandwidths)
            return self._test(operands, model, y, refit_key)

        def of_responses(y: Array) -> tuple[Array, Array]:
            settings = 1 if operands.bandwidths is None else len(operands.bandwidths)
            return jax.vmap(at_setting, (None, 0, 0), axis_size=settings)(
                y, operands.bandwidths, operands.models
            )

        return jax.vmap(of_responses)(responses)

    def draw(self, x: Values | None, operands: Operands, key: Array) -> tuple[Array, Array]:
        """The covariates, unless they are given, and responses for each kind of errors."""
        if x is None:
            assert self.design is not None
            x = jnp.asarray(self.design(jax.random.fold_in(key, 0)), float).reshape(self.n, -1)
        keys = [jax.random.fold_in(key, 2 + kind) for kind in range(len(self.samplers))]
        errors = [
            draw(law, key, (self.n,)) if sampler is None else sampler(key)  # type: ignore[arg-type]
            for sampler, law, key in zip(self.samplers, operands.laws, keys, strict=True)
        ]
        errors[0] *= operands.null_scale
        return x, self.truth(as_users_write(x)) + jnp.stack(errors)

    def _test(self, operands: Operands, model: Model, y: Array, key: Array) -> tuple[Array, Array]:
        fit, measure = model.fit(y, operands.how), Measure(self.statistics)
        fitted = Null(operands.tables, model, operands.how, fit)
        observed = measure.of_data(fitted)
        if not self.refits:
            return observed.statistics, jnp.zeros(len(self.statistics), jnp.int32)
        keys = jax.random.split(key, self.refits)
        blocks = np.resize(np.arange(self.refits), (-(-self.refits // self.block), self.block))
        several = jax.vmap(partial(Refit(measure), fitted))
        null = jax.lax.map(several, keys[blocks])
        null = jax.tree.map(lambda part: jax.lax.collapse(part, 0, 2)[: self.refits], null)
        values = jnp.stack(pool(self.statistics, observed, null))
        return observed.statistics, jnp.sum(values[:, 1:] >= values[:, :1], axis=1, dtype=jnp.int32)

"""One replication of a study: draw, smooth, transform, measure."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgof._core.counting import ceil_div
from jaxgof._core.inference.ranking import exceedances
from jaxgof._core.inference.refit import Measure, Null, Refit
from jaxgof._core.law.distribution import Distribution, draw
from jaxgof._core.models import Model
from jaxgof._core.models.bandwidths import choose_bandwidths
from jaxgof._core.models.kernel import Bandwidths, KernelOptions
from jaxgof._core.models.own import as_users_write
from jaxgof._core.runtime.streams import as_stream
from jaxgof._core.runtime.tracing import Real, Values
from jaxgof._core.smoothers.boxes import Design, lay_out_drawn
from jaxgof._core.smoothers.standardising import Standardiser
from jaxgof._core.transform.scan import Tables
from jaxgof._core.transform.statistics import Statistic

_BLOCK_ELEMENTS = 2**14

Sampler = Callable[[Array], Array]  # of a key


class Operands(NamedTuple):
    """The arrays of a simulation."""

    tables: Tables
    kernel: KernelOptions
    standardiser: Standardiser
    laws: tuple[Distribution | None, ...]  # for each kind of errors that has no sampler
    null_scale: Real
    design: Design | None  # None if it is drawn anew
    bandwidths: Values | None  # (settings, d); None if cross-validated
    models: Model | None  # one a setting, stacked, if they do not depend on the draws


@dataclass(frozen=True)
class Simulation:
    """The code of a simulation. The first kind of errors is the null."""

    n: int
    design: Sampler | None
    truth: Callable[[Values], Array]
    samplers: tuple[Sampler | None, ...]
    statistics: tuple[Statistic, ...]
    refits: int

    @property
    def block(self) -> int:
        """How many refits go at once."""
        most = max(min(_BLOCK_ELEMENTS // self.n, self.refits), 1)
        return ceil_div(self.refits, ceil_div(self.refits, most)) if self.refits else 1

    def __call__(self, operands: Operands, key: Array) -> tuple[Values, Values]:
        """By errors and setting: the statistics' parts, and how many refits reach each one."""
        return self.test(operands, *self.draw(operands, key), key)

    def test(
        self, operands: Operands, x: Values, responses: Values, key: Array
    ) -> tuple[Values, Values]:
        """Of data that have been drawn. The key is for the refits."""
        kernel, standardiser = operands.kernel, operands.standardiser
        design = operands.design
        if design is None:
            design = Design(x) if kernel.gridded else lay_out_drawn(x, kernel.method)

        def at_setting(
            y: Values, bandwidth: Values | None, model: Model | None
        ) -> tuple[Values, Values]:
            if model is not None:
                fit = model.fit(y, standardiser)
            else:
                bandwidths = Bandwidths(bandwidth, None)
                if bandwidth is None or kernel.local_scale:
                    bandwidths = choose_bandwidths(kernel, standardiser, design, y, bandwidth)
                model = kernel.build(design, bandwidths)
                # XLA then builds this data set's own model only if refits use it.
                fit = (
                    kernel.fit(design, bandwidths, y, standardiser)
                    if kernel.shared
                    else model.fit(y, standardiser)
                )
            return self._measure(
                Null(operands.tables, model, standardiser, fit), jax.random.fold_in(key, 1)
            )

        def of_responses(y: Values) -> tuple[Values, Values]:
            if operands.bandwidths is None and operands.models is None:
                return jax.tree.map(lambda part: part[None], at_setting(y, None, None))
            return jax.vmap(at_setting, (None, 0, 0))(y, operands.bandwidths, operands.models)

        return jax.vmap(of_responses)(responses)

    def draw(self, operands: Operands, key: Array) -> tuple[Values, Values]:
        """The covariates, and responses for each kind of errors."""
        if operands.design is not None:
            x = operands.design.x
        else:
            assert self.design is not None
            x = jnp.asarray(self.design(jax.random.fold_in(key, 0)), float).reshape(self.n, -1)
        keys = [jax.random.fold_in(key, 2 + kind) for kind in range(len(self.samplers))]
        errors = [
            draw(law, as_stream(key), (self.n,)) if sampler is None else sampler(key)  # type: ignore[arg-type]
            for sampler, law, key in zip(self.samplers, operands.laws, keys, strict=True)
        ]
        errors[0] *= operands.null_scale
        return x, self.truth(as_users_write(x)) + jnp.stack(errors)

    def _measure(self, fitted: Null, key: Array) -> tuple[Values, Values]:
        measure = Measure(self.statistics)
        observed = measure.of_data(fitted)
        if not self.refits:
            return observed.statistics, jnp.zeros(len(self.statistics), jnp.int32)
        keys = jax.random.split(key, self.refits)
        blocks = np.resize(np.arange(self.refits), (ceil_div(self.refits, self.block), self.block))
        several = jax.vmap(lambda key: Refit(measure)(fitted, as_stream(key)))
        null = jax.lax.map(several, keys[blocks])
        null = jax.tree.map(lambda part: jax.lax.collapse(part, 0, 2)[: self.refits], null)
        return observed.statistics, exceedances(self.statistics, observed, null)

"""`Transform.asymptotic_power` beside the power of the paper's test in regressions of growing size.

The errors have the density (1 + g / sqrt(n)) f, with g = 10 cos(4 pi F), and the bandwidth shrinks
as n^(-1/5).

    python -m benchmarks.power.contiguous [data sets]
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np

import jaxgof
from benchmarks.harness import record_row, sized

SIZE, GRID = 10, np.linspace(0, 1, 20_001)


def contiguous(law):
    def sampler(key, shape):
        cdf = GRID + SIZE / np.sqrt(shape[0]) * np.sin(4 * np.pi * GRID) / (4 * np.pi)
        return law.quantile(jnp.interp(jax.random.uniform(key, shape, minval=1e-12), cdf, GRID))

    return sampler


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    sizes = sized([400, 1600, 6400], [400])
    record_row("law", "limit", *(f"n = {n:,}" for n in sizes))
    for law in (jaxgof.laws.normal(), jaxgof.laws.logistic()):
        limit = jaxgof.Transform(law).asymptotic_power(
            lambda e, law=law: SIZE * jnp.cos(4 * np.pi * law.cdf(e))
        )
        study = jaxgof.study(
            jax.random.uniform,
            jnp.exp,
            {"contiguous": contiguous(law)},
            n=sizes,
            law=law,
            scale=1,
            bandwidths=lambda n: 0.5 * n**-0.2,
            statistics="sup",
            direction="forward",
            replications=int(*sys.argv[1:2] or [2000]),
        )
        powers = [row["adjusted_power"] for row in study.table if row["errors"] != "null"]
        record_row(law.name, float(limit), *powers)

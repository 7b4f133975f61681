"""The limit law of a statistic that scans both ways.

Each direction tends to Brownian motion, but how the two are correlated depends on the law. Their
covariance is that of one residual's terms, found by quadrature; the Gaussian pair is then drawn.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgof._core.law.distribution import logit_quantile
from jaxgof._core.numerics.mesh import interpolate
from jaxgof._core.runtime.tracing import Values
from jaxgof._core.transform.statistics.cvm import CVM
from jaxgof._core.transform.statistics.omnibus import COMPONENT_WEIGHTS

from .process import single_terms
from .scan import Scan, Tables
from .statistics import Statistic

_STEPS, _NODES = 128, 2**14
_DRAWS_AT_ONCE, _ROUNDS = 5000, 10


@jax.jit(static_argnums=0)
def simulate_both_directions(statistic: Statistic, tables: Tables, key: Array) -> Array:
    """50,000 draws from the limit law; for "omnibus", of its two parts that have one."""
    # Nodes crowd into both tails, where the terms are large.
    grid = (np.arange(_NODES) + 0.5) / _NODES
    logits = 4 * np.log(grid / (1 - grid))
    masses = 4 / (_NODES * grid * (1 - grid) * (2 * np.cosh(logits / 2)) ** 2)
    errors = logit_quantile(tables.distribution, logits)

    def terms(scan: Scan, sign: int, x: Array) -> Array:
        return single_terms(scan, sign * errors, sign * x)

    # Steps of equal variance, which a weight makes unequal in F.
    pilot = errors[:: _NODES // 512]
    paths: list[Values] = []
    for scan, sign in ((tables.forward, 1), (tables.backward, -1)):
        variance = jax.lax.cummax(masses @ terms(scan, sign, pilot[::sign]) ** 2)
        times = np.arange(1, _STEPS + 1) / _STEPS * variance[-1]
        paths.append(terms(scan, sign, jnp.interp(times * (1 - 1e-6), variance, pilot[::sign])))
    if statistic.combined:
        assert tables.likelihood is not None
        paths.append(interpolate(tables.forward.mesh, tables.likelihood.components, errors))
    both = jnp.concatenate(paths, axis=1)
    variances, axes = jnp.linalg.eigh((both.T * masses) @ both)
    root = axes * jnp.sqrt(jnp.maximum(variances, 0))

    limit = (CVM if statistic.combined else statistic.definition).limit
    assert limit is not None

    def simulate(key: Array) -> Array:
        draws = jax.random.normal(key, (_DRAWS_AT_ONCE, len(root))) @ root.T
        w = draws[:, : 2 * _STEPS].reshape(-1, 2, _STEPS)
        each_way = limit.of_paths(w)
        value = each_way.sum(axis=1) if limit.added else each_way.max(axis=1)
        if not statistic.combined:
            return value
        return jnp.stack([value, draws[:, 2 * _STEPS :] ** 2 @ COMPONENT_WEIGHTS], axis=1)

    return jax.lax.collapse(jax.lax.map(simulate, jax.random.split(key, _ROUNDS)), 0, 2)

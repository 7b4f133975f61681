"""The limit law of a statistic that scans both ways.

Each direction tends to Brownian motion, but how the two are correlated depends on the law. Their
covariance is that of one residual's terms, found by quadrature; the Gaussian pair is then drawn.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._law.distribution import logit_quantile
from .._numerics.mesh import interpolate
from .process import single_terms
from .scan import Scan, Tables
from .statistics.omnibus import COMPONENT_WEIGHTS

_STEPS, _NODES = 128, 2**14
_DRAWS_AT_ONCE, _ROUNDS = 5000, 10
# What a Brownian maximum exceeds its maximum on a grid by, per root step: -zeta(1/2) / sqrt(2 pi).
_OVERSHOOT = 0.5826


@jax.jit(static_argnums=0)
def simulate_both_directions(statistic: str, tables: Tables, key: Array) -> Array:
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
    paths = []
    for scan, sign in ((tables.forward, 1), (tables.backward, -1)):
        variance = jax.lax.cummax(masses @ terms(scan, sign, pilot[::sign]) ** 2)
        times = np.arange(1, _STEPS + 1) / _STEPS * variance[-1]
        paths.append(terms(scan, sign, jnp.interp(times * (1 - 1e-6), variance, pilot[::sign])))
    if statistic == "omnibus":
        assert tables.likelihood is not None
        paths.append(interpolate(tables.forward.mesh, tables.likelihood.components, errors))
    both = jnp.concatenate(paths, axis=1)
    variances, axes = jnp.linalg.eigh((both.T * masses) @ both)
    root = axes * jnp.sqrt(jnp.maximum(variances, 0))

    def simulate(key: Array) -> Array:
        draws = jax.random.normal(key, (_DRAWS_AT_ONCE, len(root))) @ root.T
        w = draws[:, : 2 * _STEPS].reshape(-1, 2, _STEPS)
        cvm = jnp.sum(jnp.sum(w**2, axis=2) - w[..., -1] ** 2 / 2, axis=1) / _STEPS
        overshoot = _OVERSHOOT / np.sqrt(_STEPS)
        if statistic == "cvm":
            return cvm
        if statistic == "omnibus":
            return jnp.stack([cvm, draws[:, 2 * _STEPS :] ** 2 @ COMPONENT_WEIGHTS], axis=1)
        if statistic == "linear":
            return jnp.max(abs(w[..., -1]), axis=1)
        high, low = (jnp.max(side, axis=2, initial=0) + overshoot for side in (w, -w))
        return jnp.max(jnp.maximum(high, low) if statistic == "sup" else high + low, axis=1)

    return jax.lax.collapse(jax.lax.map(simulate, jax.random.split(key, _ROUNDS)), 0, 2)

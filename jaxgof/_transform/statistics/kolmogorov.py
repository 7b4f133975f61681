"""The paper's V_n-hat: the untransformed Kolmogorov-Smirnov distance, times sqrt(n)."""

import jax
import jax.numpy as jnp
from jax import Array

from ..._numerics.folds import fold_at_once
from ..._numerics.mesh import interpolate
from ..scan import Tables
from .sample import Definition, Sample


def _kolmogorov(tables: Tables, sample: Sample, _direction: str) -> Array:
    n = sample.count
    # The forward scan has the law's own mesh, and naming it lets the two share one look-up.
    logits = interpolate(tables.forward.mesh, tables.distribution.logit, sample.values)[:, 0]
    gaps = abs(n * jax.nn.sigmoid(logits) - (sample.ranks - 0.5))
    # See `fold_at_once` for why a derivative needs the slower form.
    largest = gaps[jnp.argmax(gaps)] if sample.folder is fold_at_once else jnp.max(gaps)
    return (largest + 0.5) / n**0.5


KS = Definition(_kolmogorov, transformed=False)

"""Untransformed statistics that stress the tails: Anderson-Darling's, and Zhang's (2002)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from ..scan import Tables
from .sample import Definition, Sample


def anderson_darling(sample: Sample, log_below: Array, log_above: Array) -> Array:
    i, n = sample.ranks, sample.count
    return -n - sample.total((2 * i - 1) * log_below + (2 * (n - i) + 1) * log_above) / n


def zhang_a(sample: Sample, log_below: Array, log_above: Array) -> Array:
    i, n = sample.ranks, sample.count
    return -sample.total(log_below / (n - i + 0.5) + log_above / (i - 0.5))


def zhang_c(sample: Sample, log_below: Array, log_above: Array) -> Array:
    i, n = sample.ranks, sample.count
    return sample.total((log_below - log_above - jnp.log((i - 0.75) / (n - i + 0.25))) ** 2)


def _of_the_cdf(formula: Callable[[Sample, Array, Array], Array]) -> Definition:
    def compute(tables: Tables, sample: Sample, _direction: str) -> Array:
        logits = sample.look_up(tables.forward.mesh, tables.distribution.logit).columns()[0]
        log_below = jax.nn.log_sigmoid(logits)
        return formula(sample, log_below, log_below - logits)

    return Definition(compute, transformed=False)


AD, ZA, ZC = map(_of_the_cdf, (anderson_darling, zhang_a, zhang_c))

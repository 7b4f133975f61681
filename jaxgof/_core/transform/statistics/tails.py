"""Untransformed statistics that stress the tails: Anderson-Darling's, and Zhang's (2002)."""

from collections.abc import Callable

from jax import Array

from jaxgof._core.transform.scan import Tables

from .sample import Definition, Sample


def anderson_darling(sample: Sample, log_below: Array, log_above: Array) -> Array:
    i, n = sample.ranks, sample.count
    return -sample.total(1 + ((2 * i - 1) * log_below + (2 * (n - i) + 1) * log_above) / n)


def zhang_a(sample: Sample, log_below: Array, log_above: Array) -> Array:
    i, n = sample.ranks, sample.count
    return -sample.total(log_below / (n - i + 0.5) + log_above / (i - 0.5))


def zhang_c(sample: Sample, log_below: Array, log_above: Array) -> Array:
    i, n = sample.xp.maximum(sample.ranks, 1), sample.count
    return sample.total((log_below - log_above - sample.xp.log((i - 0.75) / (n - i + 0.25))) ** 2)


def _of_the_cdf(formula: Callable[[Sample, Array, Array], Array]) -> Definition:
    def compute(tables: Tables, sample: Sample, _direction: str) -> Array:
        logits = sample.columns(tables.forward.mesh, tables.distribution.logit)[0]
        log_below = -sample.xp.logaddexp(0, -logits)
        return formula(sample, log_below, log_below - logits)

    return Definition(compute)


AD, ZA, ZC = map(_of_the_cdf, (anderson_darling, zhang_a, zhang_c))

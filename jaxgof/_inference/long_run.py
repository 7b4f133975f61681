"""The test of the marginal law of dependent errors.

Terms orthogonal to h are free of the fit. The square of each one's sum is divided by its long-run
variance: its known variance under the law, times the inflation that these rows show. That is near
one law whatever the dependence. Refits with normal-copula errors correct it for few effective rows.
"""

from typing import NamedTuple

import jax
import numpy as np

from .. import laws
from .._law.distribution import Distribution, draw, logit_quantile
from .._law.law import table_of
from .._numerics import rows
from .._numerics.mesh import columns_at
from .._numerics.scans import normal_scores
from .._regression.dependence import Blocks, Exchangeable, Serial, copula
from .._runtime.folds import fold_at_once
from .._runtime.tracing import Values, namespace
from .._transform.scan import Tables
from .._transform.statistics.omnibus import best_fit, moved
from .._transform.statistics.sample import Sample

WEIGHTS = np.array([1, 1, 1 / 2, 1 / 2])


class Dependence(NamedTuple):
    blocks: Blocks
    copula: Serial | Exchangeable
    normal: Distribution

    @classmethod
    def of(cls, residuals: np.ndarray, groups: np.ndarray | None) -> "Dependence":
        likeness = copula(normal_scores(residuals), groups)
        return cls(
            Blocks.of(len(residuals), groups), likeness, table_of(laws.normal()).distribution
        )

    def draw(self, law: Distribution, source: Values, shape: tuple[int, ...]) -> Values:
        (logits,) = columns_at(
            (self.normal.mesh, self.normal.logit), self.copula(draw(self.normal, source, shape))
        )
        return logit_quantile(law, logits)


def sums_and_inflations(
    tables: Tables, residuals: Values, kept: Values | None, blocks: Blocks
) -> tuple[Values, Values]:
    """For each term, along a last axis: its standardised sum, and its inflation."""
    xp, likelihood = namespace(tables, residuals), tables.likelihood
    assert likelihood is not None
    tables, folder = tables._replace(shape=None), None if xp is np else fold_at_once
    sample = tested = Sample.of(residuals, folder)
    if kept is not None and xp is np:
        tested = Sample.of(residuals[..., kept], None)
    elif kept is not None:
        tested = sample._replace(count=kept.sum(), ranks=1.0 * kept, masked=True)
    values = moved(sample, tables, *best_fit(tables, tested)).values
    terms = xp.stack(
        columns_at((tables.forward.mesh, likelihood.components[..., : len(WEIGHTS)]), values),
        axis=-2,
    )
    means, count = rows.mean(terms, kept), residuals.shape[-1] if kept is None else kept.sum()
    centred = rows.only(terms - means, kept)
    inflation = blocks.inflation(centred) if xp is np else jax.vmap(blocks.inflation)(centred)
    return means[..., 0] * count**0.5, inflation


def statistic(sums: Values, inflation: Values) -> Values:
    xp = namespace(sums)
    return (
        sums**2 / xp.maximum((inflation + inflation.mean(axis=-1, keepdims=True)) / 2, 1) @ WEIGHTS
    )


def limit_sample(
    contrasts: int, inflation: np.ndarray, seed: int, count: int = 100_000
) -> np.ndarray:
    rng, true = np.random.default_rng(seed), np.maximum(inflation, 1)
    shape = count, len(WEIGHTS)
    return statistic(
        rng.normal(size=shape) * np.sqrt(true), true * rng.chisquare(contrasts, shape) / contrasts
    )

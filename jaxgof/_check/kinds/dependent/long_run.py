"""The test of the marginal law of dependent errors.

Terms orthogonal to h are free of the fit. The square of each one's sum is divided by its long-run
variance: its known variance under the law, times the inflation that these rows show. That is near
one law whatever the dependence. Refits with normal-copula errors correct it for few effective rows.
"""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxgof._check.numerics.ranks import normal_scores
from jaxgof._core.catalogue import built_in
from jaxgof._core.inference.calibration import Calibrated, is_impossible, observe, ranked, simulate
from jaxgof._core.inference.plan import Plan
from jaxgof._core.inference.refit import Measure, Null
from jaxgof._core.law.distribution import Distribution, draw, logit_quantile
from jaxgof._core.law.law import table_of
from jaxgof._core.numerics import rows
from jaxgof._core.numerics.mesh import columns_at
from jaxgof._core.runtime.folds import fold_at_once
from jaxgof._core.runtime.streams import Streams
from jaxgof._core.runtime.tracing import Values, namespace
from jaxgof._core.transform.scan import Tables
from jaxgof._core.transform.statistics import PAPER
from jaxgof._core.transform.statistics.omnibus import best_fit, moved
from jaxgof._core.transform.statistics.sample import Sample

from .blocks import Blocks
from .copula import Exchangeable, Serial, copula

WEIGHTS = np.array([1, 1, 1 / 2, 1 / 2])


class DependentErrors(NamedTuple):
    blocks: Blocks
    copula: Serial | Exchangeable
    normal: Distribution

    @classmethod
    def of(cls, residuals: Values, groups: np.ndarray | None) -> "DependentErrors":
        fitted = copula(normal_scores(residuals), groups)
        return cls(
            Blocks.of(len(residuals), groups), fitted, table_of(built_in.normal()).distribution
        )

    def draw(self, law: Distribution, source: Streams | Array, shape: tuple[int, ...]) -> Values:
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
    tables, folder = tables._replace(shape=None, alignment=None), None if xp is np else fold_at_once
    sample = tested = Sample.of(residuals, folder)
    if kept is not None and xp is np:
        tested = Sample.of(residuals[..., kept], None)
    elif kept is not None:
        tested = sample._replace(size=kept.sum(), ranks=kept.astype(float), masked=True)
    values = moved(sample, tables, *best_fit(tables, tested)).values
    terms = xp.stack(
        columns_at((tables.forward.mesh, likelihood.components[..., : len(WEIGHTS)]), values),
        axis=-2,
    )
    means, count = rows.mean(terms, kept), residuals.shape[-1] if kept is None else kept.sum()
    centred = rows.only(terms - means, kept)
    inflation = blocks.inflation(centred) if xp is np else jax.vmap(blocks.inflation)(centred)
    return means[..., 0] * count**0.5, inflation


def long_run_statistic(sums: Values, inflation: Values) -> Values:
    xp = namespace(sums)
    return (
        sums**2 / xp.maximum((inflation + inflation.mean(axis=-1, keepdims=True)) / 2, 1) @ WEIGHTS
    )


def limit_sample(contrasts: int, inflation: np.ndarray, seed: int, count: int = 100_000) -> Values:
    rng, true = np.random.default_rng(seed), np.maximum(inflation, 1)
    shape = count, len(WEIGHTS)
    return long_run_statistic(
        rng.normal(size=shape) * np.sqrt(true), true * rng.chisquare(contrasts, shape) / contrasts
    )


class LongRunMeasure(Measure):
    """Gives each term's standardised sum, and then each one's inflation."""

    def evaluate(self, null: Null, residuals: Values) -> Values:
        assert isinstance(null.errors, DependentErrors)
        found = sums_and_inflations(null.tables, residuals, null.model.kept, null.errors.blocks)
        return namespace(found).concatenate(found, axis=-1)


class LongRunStatistic(LongRunMeasure):
    """Gives the statistic that those make."""

    def evaluate(self, null: Null, residuals: Values) -> Values:
        return _as_one_statistic(super().evaluate(null, residuals))


def calibrate_long_run(plan: Plan, method: str, null: Null) -> Calibrated:
    assert isinstance(null.errors, DependentErrors)
    measure = LongRunMeasure(())
    observed = observe(measure, null)
    inflations = np.asarray(observed.statistics)[len(WEIGHTS) :]
    inflation = max(null.errors.copula.inflation(len(null.fit.residuals)), inflations.mean(), 1)
    observed = observed._replace(statistics=_as_one_statistic(observed.statistics))
    if method == "refit":
        refits = simulate(LongRunStatistic(()), null, plan)
        # It is ranked as any statistic of one part is.
        return ranked(PAPER, observed, refits)._replace(inflation=inflation)
    if is_impossible(plan, observed):
        return Calibrated(method, np.inf, 0.0, None, True, inflation)
    draws = limit_sample(null.errors.blocks.contrasts, inflations, plan.calibration.seed)
    pvalue = float((1 + np.sum(draws >= observed.statistics)) / (1 + len(draws)))
    outside = bool(observed.overshoot >= 0)
    return Calibrated(method, observed.statistics.item(), pvalue, None, outside, inflation)


def _as_one_statistic(found: Values) -> Values:
    sums, inflations = found[..., : len(WEIGHTS)], found[..., len(WEIGHTS) :]
    return long_run_statistic(sums, inflations)[..., None]

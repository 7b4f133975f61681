"""The power of `check` for a posterior, beside Kolmogorov's test of ArviZ's LOO-PIT.

Usage: python -m benchmarks.power.posteriors [DATA_SETS [WORD ...]]
The models are conjugate, so their 1,000 draws are exact. Each data set has 200 rows.
"""

from functools import partial

import arviz
import numpy as np
import numpyro
import numpyro.distributions as dist
from scipy import stats

from benchmarks.harness import chosen, count_verdicts, record_row
from jaxgof import Posterior, check

N, DRAWS = 200, 1000
GROUP = np.arange(N) // 20


def regression(design, y):
    slopes = numpyro.sample("slopes", dist.Normal(0, 1000).expand([2]))
    numpyro.sample(
        "y", dist.Normal(design @ slopes, numpyro.sample("sd", dist.LogNormal(0, 10))), obs=y
    )


def counts(y):
    numpyro.sample(
        "y", dist.Poisson(numpyro.sample("rates", dist.Gamma(2, 0.5).expand([10]))[GROUP]), obs=y
    )


def of_errors(law, rng):
    design = np.column_stack([np.ones(N), rng.uniform(-1, 1, N)])
    y = design.sum(axis=1) + law.rvs(N, random_state=rng)
    best, (squares,), *_ = np.linalg.lstsq(design, y)
    sd = np.sqrt(squares / rng.chisquare(N - 2, DRAWS))
    moves = rng.multivariate_normal([0, 0], np.linalg.inv(design.T @ design), DRAWS)
    samples = {"slopes": best + sd[:, None] * moves, "sd": sd}
    rows = stats.norm(samples["slopes"] @ design.T, sd[:, None])
    return Posterior(regression, samples, design, y), y, rows.logpdf(y), rows.rvs(random_state=rng)


def of_counts(draw, rng):
    """Uniform noise on responses and predictions alike breaks their ties for ArviZ."""
    y = draw(rng, rng.gamma(2, 2, 10)[GROUP])
    rates = rng.gamma(2 + np.bincount(GROUP, y), 1 / 20.5, (DRAWS, 10))
    rows = stats.poisson(rates[:, GROUP])
    predicted = rows.rvs(random_state=rng) + rng.uniform(size=(DRAWS, N))
    return (
        Posterior(counts, {"rates": rates}, y),
        y + rng.uniform(size=N),
        rows.logpmf(y),
        predicted,
    )


CASES = {
    "true: normal": partial(of_errors, stats.norm()),
    "t(5)": partial(of_errors, stats.t(5)),
    "Laplace": partial(of_errors, stats.laplace()),
    "skew-normal(3)": partial(of_errors, stats.skewnorm(3)),
    "uniform": partial(of_errors, stats.uniform()),
    "true: Poisson": partial(of_counts, lambda rng, mean: rng.poisson(mean)),
    "overdispersion": partial(of_counts, lambda rng, mean: rng.poisson(rng.gamma(10, mean / 10))),
    "underdispersion": partial(
        of_counts, lambda rng, mean: rng.binomial(k := np.ceil(3 * mean).astype(int), mean / k)
    ),
    "5% more zeros": partial(
        of_counts, lambda rng, mean: rng.poisson(mean) * (rng.uniform(size=N) > 0.05)
    ),
}


def test(draw, rivals, rng, seed):
    posterior, y, log_likelihood, predicted = draw(rng)
    weights = arviz.psislw(-log_likelihood.T)[0]
    pits = arviz.loo_pit(y=y, y_hat=predicted.T, log_weights=weights)
    rivals.append(stats.kstest(pits, "uniform").pvalue <= 0.05)
    return check(posterior, replications=99, seed=seed)


if __name__ == "__main__":
    count, cases = chosen(CASES, 100)
    record_row("data", "jaxgof", "LOO-PIT")
    for name, draw in cases.items():
        rivals = []
        own = count_verdicts(partial(test, draw, rivals), name, count)
        record_row(name, own.rejected, float(np.mean(rivals)))

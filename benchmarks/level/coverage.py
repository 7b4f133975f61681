"""The coverage of `predict`'s intervals under a true law.

Usage: python -m benchmarks.level.coverage [DATA_SETS [WORD ...]]
For 50 new rows of each data set: the chance of a response below and above the 90% interval, and how
often the 95% interval for the quantile 0.9 holds it.
"""

import warnings

import jax.numpy as jnp
import numpy as np
from jax.scipy import stats as js
from scipy import stats

from benchmarks.harness import chosen, data_sets, record_row
from jaxgof import Intervals, Likelihood, check

GAMMA = Likelihood(
    lambda p, x, y: js.gamma.logpdf(y, jnp.exp(p[2]), scale=jnp.exp(p[0] + p[1] * x)), np.zeros(3)
)


def censored(y):
    return Intervals.censored(np.minimum(y, 1.5), right=y > 1.5)


# The law of y at x; the arguments of `check`; and how y is recorded.
CASES = {
    "normal, smooth": (lambda x: stats.norm(np.sin(4 * x)), {}, np.asarray),
    "Gumbel, linear": (stats.gumbel_r, {"law": "gumbel", "model": "linear"}, np.asarray),
    "t(4), smooth": (lambda x: stats.t(4, np.sin(4 * x)), {"law": "t:4"}, np.asarray),
    "normal, a changing spread": (lambda x: stats.norm(x, np.exp(x)), {}, np.asarray),
    "normal, censored": (stats.norm, {"model": "linear"}, censored),
    "a gamma likelihood": (lambda x: stats.gamma(3, scale=np.exp(x)), {"model": GAMMA}, np.asarray),
    "lognormal, by Box-Cox": (
        lambda x: stats.lognorm(0.3, scale=np.exp(2 * x)),
        {"box_cox": True, "model": "linear"},
        np.asarray,
    ),
    "the t family": (lambda x: stats.t(5, x), {"law": "t", "model": "linear"}, np.asarray),
}


def shares(case, n, rng):
    (truth, options, recorded), x, new = case, rng.uniform(size=n), rng.uniform(size=50)
    y = recorded(truth(x).rvs(random_state=rng))
    law, true = check(x, y, replications=1, **options).predict(new), truth(new)
    (lower, upper), (least, most) = law.interval(0.9), law.quantile_interval(0.9)
    holds = (least <= true.ppf(0.9)) & (true.ppf(0.9) <= most)
    return np.mean([true.cdf(lower), true.sf(upper), holds], axis=1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count, cases = chosen(CASES, 200)
    record_row("model", "rows", "below", "above", "quantile held")
    for name, case in cases.items():
        for n in (50, 200):
            found = [shares(case, n, rng) for rng, _ in data_sets(f"{name} {n}", count)]
            record_row(name, n, *np.mean(found, axis=0).tolist())

"""The level of the omnibus statistic, and the level and power of laws with a bounded support.

Usage: python -m benchmarks.level.omnibus [DATA_SETS]
"""

import sys
import warnings

import numpy as np
from scipy import stats

import jaxgof
from benchmarks.harness import record

UNBOUNDED = [
    (stats.norm(), 50, True),
    (stats.norm(), 200, True),
    (stats.norm(), 20_001, False),
    (stats.t(3), 200, True),
    (stats.cauchy(), 50, False),
    (stats.gumbel_r(), 200, True),
    (stats.laplace(), 200, True),
    (stats.laplace(), 1000, False),
    (stats.logistic(), 20_001, False),
]
BOUNDED = (stats.gamma(3), stats.weibull_min(2.5), stats.beta(3, 5))


def pvalues(law, errors, n, regression, statistic, count):
    rng = np.random.default_rng(n)
    for seed in range(count):
        x, e = rng.uniform(0, 2, n), errors.rvs(n, random_state=rng)
        options = {"statistic": statistic, "replications": 99, "seed": seed}
        if regression:
            yield jaxgof.error_test(x, np.exp(x) + 2 * e, law, **options).pvalue
        else:
            yield jaxgof.residual_test(e, law, **options).pvalue


def row(law, errors, n, regression, statistic, count):
    p = np.fromiter(pvalues(law, errors, n, regression, statistic, count), float)
    names = [
        law.dist.name,
        errors.dist.name,
        n,
        "regression" if regression else "sample",
        statistic,
    ]
    record(
        "|",
        *(f"{cell} |" for cell in names),
        f"{np.mean(p <= 0.05):.1%} | {np.mean(p <= 0.01):.1%} |",
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int(sys.argv[1]) if sys.argv[1:] else 2000
    for law, n, regression in UNBOUNDED:
        row(law, law, n, regression, "omnibus", count)
    for law in BOUNDED:
        for regression in (False, True):
            for statistic in ("cvm", "omnibus"):
                row(law, law, 100, regression, statistic, count)
                row(law, stats.lognorm(1), 100, regression, statistic, count // 20)

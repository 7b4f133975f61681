"""Families that are fitted by quantiles: those with an edge, and SciPy's. 200 rows, 99 refits.

Usage: python -m benchmarks.level.edge_families [DATA_SETS [WORD ...]]
Every other data set has a covariate. The power is on a fifth as many.
"""

from functools import partial

import numpy as np
from scipy import stats

from benchmarks.harness import chosen, count_verdicts, record_row
from jaxgof import check

# The family, its true members, and a wrong law.
CASES = {
    "genpareto": ([stats.genpareto(0.2), stats.genpareto(-0.2)], stats.lognorm(0.7)),
    "weibull": ([stats.weibull_min(1.4), stats.weibull_min(0.9)], stats.lognorm(0.8)),
    "nct": ([stats.nct(6, 1)], stats.laplace_asymmetric(2)),
    "norminvgauss": ([stats.norminvgauss(2, 1)], stats.t(1.5)),
}


def test(family, laws, rng, seed):
    law, x = laws[seed // 2 % len(laws)], rng.uniform(size=200)
    errors, size = law.rvs(200, random_state=rng), np.ptp(law.ppf([0.2, 0.8]))
    data = (x, errors + size * np.sin(3 * x)) if seed % 2 else (errors,)
    return check(*data, law=family, replications=99, seed=seed)


if __name__ == "__main__":
    count, cases = chosen(CASES, 300)
    record_row("family", "level", "reliable", "refused", "power")
    for name, (members, wrong) in cases.items():
        true = count_verdicts(partial(test, name, members), name, count)
        power = count_verdicts(partial(test, name, [wrong]), name, -(-count // 5)).rejected
        record_row(name, *true, power)

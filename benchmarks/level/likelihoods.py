"""The level and power of `check` with a `Likelihood`, with 99 refits.

Usage: [ROWS=200] python -m benchmarks.level.likelihoods [DATA_SETS [WORD ...]]
The power is on a third as many data sets, beside that of Kolmogorov's test of the same residuals.
"""

import os
from functools import partial

import numpy as np
from scipy import stats

from benchmarks.harness import chosen, count_verdicts, record_row
from benchmarks.likelihoods import CASES
from jaxgof import check


def test(case, n, kolmogorov, rng, seed):
    """`kolmogorov` collects that test's verdicts on wrong data sets, and is None for true ones."""
    x, y = case.data_set(rng, n, wrong=kolmogorov is not None)
    result = check(x, y, model=case.likelihood, replications=99, seed=seed)
    if kolmogorov is not None:
        kolmogorov.append(stats.kstest(result.residuals, "norm").pvalue <= 0.05)
    return result


if __name__ == "__main__":
    (count, cases), n = chosen(CASES, 600), int(os.environ.get("ROWS", 200))
    record_row("likelihood", "rows", "level", "reliable", "refused", "power", "Kolmogorov's")
    for name, case in cases.items():
        true, verdicts = count_verdicts(partial(test, case, n, None), name, count), []
        wrong = count_verdicts(partial(test, case, n, verdicts), name, -(-count // 3))
        record_row(name, n, *true, wrong.rejected, float(np.mean(verdicts)))

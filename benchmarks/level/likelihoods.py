"""The level and power of `check` with a `Likelihood`.

Usage: [ROWS=200] [REFITS=999] python -m benchmarks.level.likelihoods [DATA_SETS [WORD ...]]
At 200 rows it gives the power too, on a third as many data sets, beside that of Kolmogorov's test
of the same residuals.
"""

import os
from functools import partial

import numpy as np
from scipy import stats

from benchmarks.harness import chosen, count_verdicts, record_row, sized
from benchmarks.likelihoods import CASES
from jaxgof import check

ROWS, REFITS = int(os.environ.get("ROWS", 200)), int(os.environ.get("REFITS", sized(999, 19)))


def test(case, kolmogorov, rng, seed):
    """`kolmogorov` collects that test's verdicts on wrong data sets, and is None for true ones."""
    x, y = case.data_set(rng, ROWS, wrong=kolmogorov is not None)
    result = check(x, y, model=case.likelihood, replications=REFITS, seed=seed)
    if kolmogorov is not None:
        kolmogorov.append(stats.kstest(result.residuals, "norm").pvalue <= 0.05)
    return result


def powers(case, name, count):
    verdicts = []
    wrong = count_verdicts(partial(test, case, verdicts), name, count)
    return wrong.rejected, float(np.mean(verdicts))


if __name__ == "__main__":
    count, cases = chosen(CASES, 600)
    record_row("likelihood", "rows", "level", "reliable", "refused", "power", "Kolmogorov's")
    for name, case in cases.items():
        true = count_verdicts(partial(test, case, None), name, count)
        record_row(name, ROWS, *true, *(powers(case, name, -(-count // 3)) if ROWS == 200 else ()))

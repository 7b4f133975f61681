"""The p-value for a range of bandwidths: its level and power, beside the least p-value's and that
of the test at the cross-validated bandwidth.

Usage: python -m benchmarks.level.sensitivity [TRUE_SETS [WRONG_SETS]]
"""

import sys
import warnings

import numpy as np
from scipy import stats

import jaxgof
from benchmarks.designs import public, wave
from benchmarks.harness import record

ENGEL = public("engel", "income")[:, 0]
# The covariate, the mean, the errors' scale, the law under test, and wrong errors.
CELLS = {
    "exp, 200; normal against t(5)": (200, lambda x: np.exp(2 * x), 0.5, "normal", stats.t(5)),
    "wave, 60; normal against gamma(4)": (60, wave, 0.3, "normal", stats.gamma(4)),
    "wave, 200; Laplace against normal": (200, wave, 0.3, "laplace", stats.norm()),
    "log of Engel's incomes, 235; logistic against Gumbel": (
        ENGEL,
        np.log,
        0.2,
        "logistic",
        stats.gumbel_r(),
    ),
}
TRUE = {"normal": stats.norm(), "laplace": stats.laplace(), "logistic": stats.logistic()}


def rejections(design, mean, scale, law, errors, count):
    rng, pvalues = np.random.default_rng(count), []
    for seed in range(count):
        x = design if np.ndim(design) else rng.uniform(size=design)
        y = mean(x) + scale * errors.rvs(len(x), random_state=rng)
        found = jaxgof.bandwidth_sensitivity(x, y, law, replications=199, seed=seed)
        pvalues.append([found.pvalue, found.result.pvalue, found.pvalues.min()])
    return np.mean(np.array(pvalues) <= 0.05, axis=0)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    true, wrong = map(int, [*sys.argv[1:], *(1000, 300)[len(sys.argv) - 1 :]])
    record("| | level: range | cross-validated | least | power: range | cross-validated |")
    for name, (*regression, law, errors) in CELLS.items():
        levels = rejections(*regression, law, TRUE[law], true)
        powers = rejections(*regression, law, errors, wrong)[:2]
        cells = [*(f"{level:.1%}" for level in levels), *(f"{power:.2f}" for power in powers)]
        record(f"| {name} | {' | '.join(cells)} |")

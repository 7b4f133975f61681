"""The level and the power of tests that rest on the penalised likelihood.

Usage: python -m benchmarks.level.power_and_entry [DATA_SETS [WORD ...]]
Each case is run with normal errors, and on a quarter as many data sets with t(3) errors.
"""

import numpy as np

from benchmarks.harness import chosen, count_verdicts, record_row
from jaxgof import Intervals, check


def lognormal_sample(errors, rng):
    return (np.exp(errors(120)),), {"box_cox": True}


def squares_on_a_curve(errors, rng):
    x = rng.uniform(size=150)
    return (x, (8 + 3 * np.sin(4 * x) + errors(150) / 2) ** 2), {"box_cox": True}


def entering(share_late):
    """A curve and a changing spread. So large a share of the subjects has an entry that matters."""

    def draw(errors, rng):
        x = rng.uniform(size=600)
        y = 2 * np.sin(6 * x) + np.exp(1.5 * x) * errors(600) / 2
        entry = np.where(rng.uniform(size=600) < share_late, rng.normal(-1, 1, 600), -100)
        seen = np.flatnonzero(y > entry)[:200]
        return (x[seen], Intervals.censored(y[seen], entry=entry[seen])), {}

    return draw


CASES = {
    "Box-Cox, a lognormal sample": lognormal_sample,
    "Box-Cox, squares on a curve": squares_on_a_curve,
    "an entry that hides no row": entering(0.0),
    "an entry for most rows": entering(0.8),
}


def tested(draw, degrees):
    def test(rng, seed):
        data, options = draw(lambda n: rng.standard_t(degrees, n), rng)
        return check(*data, replications=99, seed=seed, **options)

    return test


if __name__ == "__main__":
    count, cases = chosen(CASES, 200)
    record_row("case", "level", "reliable", "refused", "power against t(3)")
    for name, draw in cases.items():
        level = count_verdicts(tested(draw, 1e9), name, count)
        power = count_verdicts(tested(draw, 3), name, max(count // 4, 1))
        record_row(name, *level, power.rejected)

"""Judging a level or a coverage by counting, on enough data sets that a wrong one fails."""

import numpy as np
from scipy import stats

COUNT = 200  # of data sets
_FALSE_ALARMS = 0.005


def most_rejections(count, level=0.05):
    return int(stats.binom.isf(_FALSE_ALARMS, count, level))


def assert_level(pvalues):
    """Fail if too many p-values reach 0.05. A true level of 12% fails over four times in five."""
    count = len(pvalues)
    assert stats.binom.sf(most_rejections(count), count, 0.12) > 0.8, "too few data sets"
    rejected = np.sum(np.asarray(pvalues) <= 0.05)
    assert rejected <= most_rejections(count), f"{rejected} of {count} are rejected"


def assert_uniform(pvalues):
    """Check the level, and by Kolmogorov's test the rest of the p-values' law."""
    assert_level(pvalues)
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def assert_coverage(held, share):
    """Fail unless so many of the independent limits hold their targets as this share would give."""
    lowest, highest = stats.binom.interval(1 - _FALSE_ALARMS, len(held), share)
    assert lowest <= np.sum(held) <= highest, f"{np.sum(held)} of {len(held)} hold"

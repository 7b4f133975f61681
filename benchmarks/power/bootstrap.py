"""The power of a likelihood's tables, beside the plain bootstrap's on the same data sets.

Usage: python -m benchmarks.power.bootstrap [DATA_SETS [WORD ...]]
"""

from functools import partial
from unittest.mock import patch

from benchmarks.harness import chosen, count_verdicts, record_row
from benchmarks.level.likelihoods import test
from benchmarks.likelihoods import CASES
from benchmarks.speed.likelihoods import in_full
from jaxgof._check.models.likelihood import LikelihoodModel

if __name__ == "__main__":
    count, cases = chosen(CASES, 100)
    record_row("likelihood", "tables", "bootstrap")
    for name, case in cases.items():
        power = partial(count_verdicts, partial(test, case, 200, []), name, count)
        by_tables = power().rejected
        with patch.object(LikelihoodModel, "refit", property(in_full)):
            record_row(name, by_tables, power().rejected)

"""The time to predict a million new rows, beside that of the test on as many."""

import numpy as np

from benchmarks.harness import describe_machine, record, sized, timed
from jaxgof import check

if __name__ == "__main__":
    describe_machine()
    rng, n, results = np.random.default_rng(0), sized(1_000_000, 1000), []
    x, new = rng.uniform(size=n), rng.uniform(0.01, 0.99, n)
    y = np.sin(4 * x) + rng.normal(size=n)
    check(x, y)
    test = timed(lambda: results.append(check(x, y)))
    for name, argument in (("quantile", 0.9), ("interval", 0.9)):
        own = timed(lambda: getattr(results[0].predict(new), name)(argument))  # noqa: B023
        record(f"{name}: {own:.1f} s, {own / test:.2f} times the test")

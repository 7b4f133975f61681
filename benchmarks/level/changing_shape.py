"""The level and the power of `check(..., shape="smooth")`, where a shape does change with x.

Usage: python -m benchmarks.level.changing_shape [DATA_SETS [WORD ...]]
The location and the scale change too. The power, on a quarter as many data sets, is against the
same errors moved by their quartile range, up or down at random. The last columns give the
share of data sets in which the report says that a shape changes, and the same for constant shapes.
With ROWS in the environment, such as 200,1000, the data sets have those sizes.
"""

import os

import numpy as np
from scipy import special, stats

from benchmarks.harness import chosen, count_verdicts, record_row
from jaxgof import check


def sinh_arcsinh(skew, tail):
    return lambda q: np.sinh((np.arcsinh(special.ndtri(q)) + skew) / tail)


# Each gives the quantile function of the errors at x. The method was developed on other designs.
CASES = {
    "sinh_arcsinh": lambda x: sinh_arcsinh(0.7 * np.cos(3 * x), 0.7 + 0.4 * x),
    "t": lambda x: stats.t(2.5 * np.exp(2 * x)).ppf,
    "gev": lambda x: stats.genextreme(0.25 - 0.5 * x**2).ppf,
}


def tested(family, n, seen, changes=True, apart=0.0):
    def test(rng, seed):
        x = rng.uniform(size=n)
        quantiles = CASES[family](x if changes else np.full(n, 0.5))
        errors = quantiles(rng.uniform(size=n))
        errors += apart * (quantiles(0.75) - quantiles(0.25)) * rng.choice([-1, 1], n)
        y = 4 * np.sqrt(x + 0.05) + (1 + x) * errors
        result = check(x, y, family, shape="smooth", replications=99, seed=seed)
        seen.append(any(each["follows"] for each in result.to_dict()["shape"]))
        return result

    return test


if __name__ == "__main__":
    count, cases = chosen(CASES, 200)
    record_row("family", "rows", "level", "reliable", "refused", "power", "found", "if constant")
    for family in cases:
        for n in map(int, os.getenv("ROWS", "200,1000,5000").split(",")):
            name, fewer, found, falsely = f"{family} {n}", -(-count // 4), [], []
            level = count_verdicts(tested(family, n, found), name, count)
            power = count_verdicts(tested(family, n, [], apart=1.0), name, fewer)
            count_verdicts(tested(family, n, falsely, changes=False), name, fewer)
            shares = float(np.mean(found)), float(np.mean(falsely))
            record_row(family, f"{n:,}", *level, power.rejected, *shares)

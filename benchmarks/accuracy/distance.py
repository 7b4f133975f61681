"""How often the interval of `distance` holds the true gap from the normal law."""

import warnings

import numpy as np
from scipy import stats

import jaxgof
from benchmarks.harness import record, sized

warnings.simplefilter("ignore")
rng, grid, quartiles = np.random.default_rng(0), np.linspace(-9, 9, 9001), [0.25, 0.5, 0.75]
for errors in (stats.norm(), stats.t(3), stats.gumbel_r(), stats.expon()):
    low, median, high = errors.ppf(quartiles)
    gap = np.max(abs(errors.cdf(median + grid * (high - low) / 1.349) - stats.norm.cdf(grid)))
    for n in (100, 1000):
        covered = []
        for _ in range(sized(100, 2)):
            x = rng.uniform(size=n)
            found = jaxgof.check(x, np.sin(4 * x) + errors.rvs(n, random_state=rng), replications=1)
            covered.append(found.distance.lower <= gap + 1e-4 and gap <= found.distance.upper)
        record(f"{errors.dist.name}, gap {gap:.3f}, n = {n}: {np.mean(covered):.0%}")

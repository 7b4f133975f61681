"""What `check` cannot see: how often a true normal law is rejected, and then with the way on.

Usage: python -m benchmarks.power.blind_spots [DATA_SETS]
"""

import sys
import warnings

import numpy as np
from scipy.spatial.distance import cdist

import jaxgof
from benchmarks.harness import record

ROWS = 400


def spatial(rng):
    """Sites in a unit square, in no order. Errors correlate by exp(-distance / 0.3)."""
    sites, x = rng.uniform(size=(ROWS, 2)), rng.uniform(size=ROWS)
    errors = np.linalg.cholesky(np.exp(-cdist(sites, sites) / 0.3)) @ rng.normal(size=ROWS)
    y = 2 * np.sin(4 * x) + errors
    yield "spatial correlation", (x, y), {}
    yield "with dependent=True", (x, y), {"dependent": True}
    yield "with the coordinates as covariates", (np.c_[x, sites], y), {}


def delayed_entry(rng):
    """Log lifetimes. Four subjects in five join late, and are seen only if still alive then."""
    x = rng.uniform(size=4 * ROWS)
    y = x + rng.normal(size=len(x))
    late = rng.uniform(size=len(x)) < 0.8
    entry = np.where(late, rng.normal(0.5, 0.5, len(x)), -np.inf)
    seen = np.flatnonzero(y > entry)[:ROWS]
    from_the_start = seen[~late[seen]]
    yield "delayed entry", (x[seen], y[seen]), {}
    yield "only those followed from the start", (x[from_the_start], y[from_the_start]), {}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    record("| data | rejected | reliable |")
    for design in (spatial, delayed_entry):
        found = {}
        for seed in range(count):
            for name, data, options in design(np.random.default_rng(seed)):
                result = jaxgof.check(*data, replications=99, seed=seed, **options)
                found.setdefault(name, []).append((result.rejected, result.reliable))
        for name, verdicts in found.items():
            record("| {} | {:.1%} | {:.0%} |".format(name, *np.mean(verdicts, axis=0)))

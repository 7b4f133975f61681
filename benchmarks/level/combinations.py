"""The level and power of `check` where its parts are combined.

Usage: python -m benchmarks.level.combinations [DATA_SETS [WORD ...]]
Each data set draws its own design: 80 to 240 rows, the size of any groups, the strength of any
dependence, and the share that is censored. Half have normal errors, and half Gumbel's. The power
is that against t(3) errors, on a fifth as many data sets.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np
from scipy import signal, stats

from benchmarks.harness import chosen, count_verdicts, record_row
from jaxgof import Curve, Intervals, check

LAWS = {"normal": stats.norm(), "gumbel": stats.gumbel_r()}
DECAY = Curve(lambda x, top, rate, floor: floor + top * jnp.exp(-rate * x), [5.0, 1.0, 0.5])


def cubic(x, y):
    basis = jnp.vander(jnp.ravel(x), 4)
    return basis @ jnp.linalg.solve(basis.T @ basis, basis.T @ y)


def draw(rng, errors, parts):
    n = rng.choice([80, 160, 240])
    x, options = rng.uniform(0, 4, n), {"model": parts.get("model", "linear")}
    z, levels, memory = rng.normal(size=n + 50), 0, rng.uniform(0.3, 0.7)
    if parts.get("dependent"):
        z, options["dependent"] = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], z), True
    e = errors.ppf(stats.norm.cdf(z)) - errors.median()
    if parts.get("time"):
        e, options["time"] = signal.lfilter([1], [1, -memory], e), np.arange(n)
    if sizes := parts.get("groups"):
        options["groups"] = np.arange(n) // rng.choice(sizes)
        levels = rng.normal(size=n)[options["groups"]]
    y = (x if options["model"] == "linear" else 1 + 8 * np.exp(-x)) + levels + e[50:] / 2
    if parts.get("intervals") and rng.uniform() < 0.5:
        y = Intervals.rounded(np.round(2 * y) / 2, 0.5)
    elif parts.get("intervals"):
        limit = np.quantile(y, rng.uniform(0.7, 0.9))
        y = Intervals.censored(np.minimum(y, limit), right=y > limit)
    return x, y, options


def test(parts, wrong, rng, seed):
    law = "normal" if wrong or seed % 2 else "gumbel"
    x, y, options = draw(rng, stats.t(3) if wrong else LAWS[law], parts)
    return check(x, y, law, replications=99, seed=seed, **options)


CASES = {
    "curve, groups": {"model": DECAY, "groups": [4, 8, 20]},
    "curve, dependent": {"model": DECAY, "dependent": True},
    "curve, time": {"model": DECAY, "time": True},
    "own model, groups": {"model": cubic, "groups": [4, 8, 20]},
    "own model, time": {"model": cubic, "time": True},
    "curve, intervals": {"model": DECAY, "intervals": True},
    "intervals, dependent": {"intervals": True, "dependent": True},
    "intervals, groups of 8 or 20": {"intervals": True, "groups": [8, 20]},
    "intervals, groups of 4": {"intervals": True, "groups": [4]},
    "own model, intervals": {"model": cubic, "intervals": True},
}

if __name__ == "__main__":
    count, cases = chosen(CASES, 1000)
    record_row("parts", "level", "reliable", "refused", "power")
    for name, parts in cases.items():
        true = count_verdicts(partial(test, parts, False), name, count)
        wrong = count_verdicts(partial(test, parts, True), name, -(-count // 5))
        record_row(name, *true, wrong.rejected)

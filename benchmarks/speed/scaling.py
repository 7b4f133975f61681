"""Time and peak memory at large sizes, each in a process of its own. Needs Linux or macOS."""

import resource
import subprocess
import sys
from functools import partial

import jax.numpy as jnp
import numpy as np
from scipy import signal

import jaxgof
from benchmarks.harness import describe_machine, record, timed


def regression_test(n, covariates=1, **options):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 2, (n, covariates))
    errors = rng.standard_t(3, n) if "law" in options else rng.normal(size=n)
    return jaxgof.error_test(x, np.exp(x).sum(axis=1) + errors, **options)


def checked(n):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 2, (n, 5))
    return jaxgof.check(x, np.sin(2 * x).sum(axis=1) + rng.normal(size=n))


def structured(n, kind):
    rng = np.random.default_rng(0)
    x, e, group = rng.uniform(size=n), rng.normal(size=n), rng.permutation(n) // 10
    y, series = np.sin(4 * x) + e, signal.lfilter([1, 0.4], [1, -0.6], e)
    return {
        "groups": lambda: jaxgof.check(x, y + np.cos(group), groups=group, replications=99),
        "dependent": lambda: jaxgof.check(x, np.sin(4 * x) + series, dependent=True),
        "time": lambda: jaxgof.check(series + np.sin(np.arange(n) * np.pi / 6), time=np.arange(n)),
        "censored": lambda: jaxgof.check(x, jaxgof.Intervals.censored(np.minimum(y, 1), y > 1)),
    }[kind]()


def long_study(replications):
    x = np.linspace(0, 2, 200)
    return jaxgof.study(x, jnp.exp, bandwidths=0.15, replications=replications)


CASES = {
    "n = 100,000": lambda: regression_test(100_000),
    "n = 1,000,000": lambda: regression_test(1_000_000),
    "n = 1,000,000, t(3), local scale": lambda: regression_test(10**6, law="t:3", scale="local"),
    "n = 100,000, two covariates": lambda: regression_test(100_000, 2),
    "n = 20,000, 999 refits": lambda: regression_test(20_000),
    "check, n = 100,000, five covariates": lambda: checked(100_000),
    "check, n = 1,000,000, five covariates": lambda: checked(1_000_000),
    **{
        f"check, n = {n:,}, {kind}": partial(structured, n, kind)
        for kind in ("groups", "dependent", "time", "censored")
        for n in (100_000, 1_000_000)[: 2 - (kind == "censored")]
    },
    "study, 100,000 replications": lambda: long_study(100_000),
    "study, 1,000,000 replications": lambda: long_study(1_000_000),
}

if sys.argv[1:]:
    first = timed(CASES[sys.argv[1]])
    warm = timed(CASES[sys.argv[1]]) if first < 60 else first
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    print(first, warm, peak / 1e9)
else:
    describe_machine()
    unit = None
    for case in CASES:
        output = subprocess.check_output([sys.executable, "-m", __spec__.name, case])
        first, warm, peak = map(float, output.split())
        unit = unit or warm
        record(
            f"{case:38} first {first:5.1f} s, warm {warm:5.1f} s "
            f"({warm / unit:4.1f} times), {peak:.2f} GB"
        )

"""The longest wait for Ctrl-C in a warm call: the longest gap between the ticks of a timer signal.

Usage: python -m benchmarks.speed.interrupt [CASE ...]
"""

import signal
import sys
import time
import warnings

import jax.numpy as jnp
import numpy as np

import jaxgof
from benchmarks.harness import describe_machine, record, sized


def data(rows, columns):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=(rows, columns))
    return x, np.sin(3 * x).sum(axis=1) + 0.2 * rng.normal(size=rows)


def hardest(rows, columns, **options):
    return jaxgof.error_test(*data(rows, columns), "t:3", scale="local", **options)


CASES = {
    "study": lambda: jaxgof.study(
        np.linspace(0, 2, 200), jnp.exp, {}, bandwidths=0.2, replications=sized(500, 20), refits=999
    ),
    "cubic": lambda: hardest(200, 4, degree=3),
    "search": lambda: hardest(2000, 3),
    "long": lambda: hardest(10**6, 1),
    "family": lambda: jaxgof.check(*data(5000, 1), "t"),
    "longest": lambda: jaxgof.check(*data(5 * 10**6, 1), replications=19),
    "fifty": lambda: jaxgof.check(*data(200_000, 50), replications=19),
    "widest": lambda: jaxgof.check(*data(10_000, 1000), model="linear", replications=19),
}


def ticks_during(call):
    ticks = [time.perf_counter()]
    signal.signal(signal.SIGALRM, lambda *_: ticks.append(time.perf_counter()))
    signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
    call()
    signal.setitimer(signal.ITIMER_REAL, 0)
    return np.array([*ticks, time.perf_counter()])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    describe_machine()
    for name in sys.argv[1:] or CASES:
        CASES[name]()
        gaps = np.diff(ticks_during(CASES[name]))
        record(f"{name:8} call {gaps.sum():5.1f} s, longest wait {gaps.max():.2f} s")

"""Loops over data sets of many sizes, and over many laws, each in a fresh process.

Usage: python -m benchmarks.speed.many_sizes [CASE ...]
"""

import resource
import subprocess
import sys
import time
import warnings
from itertools import cycle
from pathlib import Path

import numpy as np

from benchmarks.harness import record, sized

CALLS = ("error_test", "residual_test", "check")
CASES = (*CALLS, *(f"long:{name}" for name in (*CALLS, "mixed")), "laws")


def run(case):
    import jax.numpy as jnp

    import jaxgof

    rng = np.random.default_rng(0)

    def call(name, n, **options):
        x, errors = rng.uniform(0, 2, n), rng.normal(size=n)
        data = (errors,) if name == "residual_test" else (x, np.exp(x) + errors)
        start = time.perf_counter()
        getattr(jaxgof, name)(*data, **options)
        return time.perf_counter() - start

    if case.startswith("long:"):
        names = CALLS if case == "long:mixed" else [case.removeprefix("long:")]
        sizes = rng.permutation(np.linspace(20, 5000, 2000).astype(int))
        times = [call(name, n, replications=19) for name, n in zip(cycle(names), sizes)]
    elif case == "laws":
        laws = [lambda x, k=k: -jnp.sqrt(k + x**2) for k in np.linspace(0.5, 5, 300)]
        times = [call("error_test", 200, law=law, replications=19) for law in laws]
    else:
        times = [
            call(case, n) for n in rng.permutation(np.linspace(60, 360, sized(150, 2)).astype(int))
        ]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    mappings = len(Path("/proc/self/maps").read_text().splitlines())
    record(
        f"{case}: first call {times[0]:.1f} s, all {sum(times):.0f} s, {sum(times) / times[0]:.1f} "
        f"times as long; peak {peak:.2f} GB, {mappings:,} memory mappings"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if len(sys.argv) == 2:
        run(sys.argv[1])
    for case in [] if len(sys.argv) == 2 else sys.argv[1:] or CASES:
        subprocess.run([sys.executable, "-m", __spec__.name, case], check=True)

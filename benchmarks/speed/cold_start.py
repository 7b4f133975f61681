"""The whole command, as a multiple of starting JAX: on a new machine, and with its cache.

Then thirty real regressions in one process, and the choice of a model for six covariates.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings

from benchmarks.harness import describe_machine, record, sized, timed

NILE = ["example:nile", "--y", "volume"]
ENGEL = ["-m", "jaxgof", "check", "example:engel", "--x", "income", "--y", "foodexp"]


def seconds(*arguments, **environment):
    command, environment = [sys.executable, *arguments], os.environ | environment
    return timed(lambda: subprocess.check_output(command, env=environment))


def start():
    return seconds("-c", "import jax.numpy as j; j.zeros(1)")


def in_one_process():
    from real_data import REGRESSIONS, concrete, load

    import jaxgof

    warnings.simplefilter("ignore")
    tables = [load(*each)[:2] for each in REGRESSIONS]
    tables = [(x, y) for x, y in tables if 20 <= len(y) <= 600 and x.shape[1] <= 6][:30]
    begun, ends = time.perf_counter(), []
    for x, y in tables:
        jaxgof.check(x, y)
        ends.append(time.perf_counter() - begun)
    record(f"{len(ends)} regressions: {ends[-1] / ends[0]:.1f} times the first")
    record(f"concrete: {timed(lambda: jaxgof.check(*concrete()).pvalue) / start():.1f} JAX starts")


if __name__ == "__main__":
    describe_machine()
    for options in ("", "--plot {}/fit.png", "--law t", "--law all", "--dependent", "--time")[
        : int(*sys.argv[1:] or [6])
    ]:
        starts, firsts, laters = [], [], []
        command = [*ENGEL[:3], *NILE] if options == "--time" else ENGEL
        options = options.replace("--time", "--time year")
        for _ in range(1 if "all" in options else sized(2, 1)):
            with tempfile.TemporaryDirectory() as folder:
                for times in (firsts, laters):
                    starts.append(start())
                    times.append(
                        seconds(*command, *options.format(folder).split(), JAXGOF_CACHE=folder)
                    )
        first, later = (f"{min(t):.1f} s ({min(t) / min(starts):.1f})" for t in (firsts, laters))
        record(f"| {options} | {first} | {later} | start {min(starts):.2f} s")
    if not sys.argv[1:]:
        in_one_process()

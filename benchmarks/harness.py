"""What all benchmarks share: drawing data sets, counting verdicts, timing, and saving rows.

Run one from the top folder, as `python -m benchmarks.level.combinations`. With RESULTS=FILE in the
environment each row is added to that file as it ends. With TINY=1 it stops after its first row.
"""

import os
import platform
import re
import sys
import time
import warnings
import zlib
from typing import NamedTuple

import jax
import numpy as np

_FIGURE = re.compile(r"\d\.\d|\d%|\de-\d")  # which tells a row from a heading


def record(*cells, end="\n"):
    line = " ".join(map(str, cells))
    print(line, end=end, flush=True)
    if path := os.environ.get("RESULTS"):
        with open(path, "a") as file:
            file.write(line + end)
    if os.environ.get("TINY") and _FIGURE.search(line):
        sys.exit()


def sized(full, tiny):
    return tiny if os.environ.get("TINY") else full


def record_row(*cells):
    record("|", " | ".join(f"{c:.1%}" if isinstance(c, float) else str(c) for c in cells), "|")


def data_sets(name, count):
    """A generator and a seed for each, which follow from the name of the cell alone."""
    for seed in range(count):
        yield np.random.default_rng([zlib.crc32(name.encode()), seed]), seed


class Shares(NamedTuple):
    rejected: float
    reliable: float
    refused: float


def count_verdicts(test, name, count):
    """`test(rng, seed)` draws one data set and returns its result."""
    verdicts = []
    with warnings.catch_warnings(action="ignore"):
        for rng, seed in data_sets(name, count):
            try:
                result = test(rng, seed)
            except ValueError:
                if os.environ.get("TINY"):
                    raise
            else:
                verdicts.append((result.rejected, result.reliable))
    return Shares(
        *map(float, np.mean(verdicts or [[np.nan] * 2], axis=0)), 1 - len(verdicts) / count
    )


def chosen(cases, count):
    """From the command line: the number of data sets, and the cases whose names hold any word."""
    count, words = int(*sys.argv[1:2] or [count]), sys.argv[2:] or [""]
    return count, {name: case for name, case in cases.items() if any(w in name for w in words)}


def best_times(rivals, rounds=15, pause=0):
    """Seconds for each named function, after one call that is not timed."""
    best = dict.fromkeys(rivals, float("inf"))
    for turn in range(sized(rounds, 1) + 1):
        for name, run in rivals.items():
            time.sleep(pause)
            seconds = timed(run)
            if turn:
                best[name] = min(best[name], seconds)
    return best


def timed(run):
    start = time.perf_counter()
    jax.block_until_ready(run())
    return time.perf_counter() - start


def describe_machine():
    print(
        f"Python {platform.python_version()}, JAX {jax.__version__}, "
        f"{jax.default_backend()}, {os.cpu_count()} cores"
    )

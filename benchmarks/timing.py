"""Timing that survives a noisy machine: rivals take turns, and each keeps its best round."""

import os
import platform
import time

import jax


def best_times(rivals, rounds=15, pause=0):
    """Seconds for each named function, after one call that is not timed."""
    best = dict.fromkeys(rivals, float("inf"))
    for turn in range(rounds + 1):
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

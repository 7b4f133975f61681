"""Warm calls and the batched statistic, over those of an earlier release, in one run.

Usage: python benchmarks/beside_release.py [COMMIT]. Then the new kinds of data, over a plain check.
"""

import importlib
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from timing import best_times, describe_machine

import jaxgof

warnings.simplefilter("ignore")
jax.config.update("jax_enable_x64", True)
describe_machine()
rng = np.random.default_rng(0)


def data(n, covariates=1):
    x = rng.uniform(0, 2, (n, covariates))
    return x, np.exp(x).sum(axis=1) + rng.normal(size=n)


def batched(law):
    def prepare(package):
        statistic = jax.jit(jax.vmap(package.Transform(package.Law(law), scale=True).statistic))
        samples = jax.random.normal(jax.random.key(0), (10_000, 200))
        return lambda: statistic(samples)

    return prepare


def call(name, *arguments):
    return lambda package: lambda: getattr(package, name)(*arguments).pvalue


def ratio(name, ours, theirs, rounds=12):
    times = best_times({"ours": ours, "theirs": theirs}, rounds)
    print(
        f"| {name} | {1e3 * times['ours']:.0f} ms | {times['ours'] / times['theirs']:.2f} |",
        flush=True,
    )


with tempfile.TemporaryDirectory() as folder:
    commit, root = (*sys.argv[1:], "73f2c89")[0], Path(__file__).parents[1]
    archive = subprocess.check_output(
        ["git", "archive", "--prefix=released/", f"{commit}:jaxgof"], cwd=root
    )
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    sys.path.insert(0, folder)
    released = importlib.import_module("released")
    for name, prepare in {
        "check, n = 200": call("check", *data(200)),
        "check, n = 1,000": call("check", *data(1000)),
        "check, three covariates": call("check", *data(300, 3)),
        "check, t family": call("check", *data(200), "t"),
        "error_test": call("error_test", *data(200)),
        "W_n, normal": batched(lambda x: -(x**2) / 2),
        "W_n, custom": batched(lambda x: -jnp.sqrt(1 + x**2)),
    }.items():
        ratio(name, prepare(jaxgof), prepare(released), 40 if "W_n" in name else 12)

(x, y), (few_x, few_y) = data(1000), data(200)
censored = jaxgof.Intervals.censored(np.minimum(few_y, 4), few_y > 4)
plain = call("check", x, y)(jaxgof)
ratio("dependent", lambda: jaxgof.check(x, y, dependent=True).pvalue, plain, 6)
ratio("time", lambda: jaxgof.check(x, y, time=np.arange(1000)).pvalue, plain, 6)
ratio("censored", call("check", few_x, censored)(jaxgof), call("check", few_x, few_y)(jaxgof), 6)

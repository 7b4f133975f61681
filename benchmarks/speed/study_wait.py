"""The waits for a study as users meet them, over that for the warm default study.

Each round is a process of its own, and each ratio is the median over the rounds.
"""

import json
import subprocess
import sys

import jax.numpy as jnp
import numpy as np

import jaxgof
from benchmarks.harness import describe_machine, record, sized, timed

X = np.random.default_rng(0).uniform(0, 2, 200)
CHANGES = {
    "another regression": {"regression": jnp.exp},
    "another law": {"law": "logistic"},
    "a custom law": {"law": lambda e: -jnp.sqrt(1 + e**2)},
    "another alternative": {"alternatives": {"Laplace": "laplace"}},
    "1,000 replications": {"replications": 1000},
    "warp": {"refits": "warp"},
    "warp, again": {"refits": "warp"},
    "a law with heavy tails": {"law": "t:4"},
    "that law again": {"law": "t:4"},
}


def wait(**changes):
    usual = {"design": X, "regression": jnp.sin, "alternatives": {"t(5)": "t:5"}}
    return timed(lambda: jaxgof.study(**usual | sized({}, {"replications": 100}) | changes).table)


def one_round():
    jnp.ones(1), jaxgof.study  # JAX has started, and the package is imported
    times, warm = {"the first": wait()}, []
    for name, changes in list(CHANGES.items())[: sized(None, 1)]:
        times[name] = wait(**changes)
        warm += [wait()] if len(warm) < 5 else []
    return {"warm": np.median(warm), **times}


if __name__ == "__main__" and sys.argv[1:] == ["round"]:
    print(json.dumps(one_round()))
elif __name__ == "__main__":
    describe_machine()
    command = [sys.executable, "-m", __spec__.name, "round"]
    rounds = [json.loads(subprocess.check_output(command)) for _ in range(sized(3, 1))]
    for name in rounds[0]:
        seconds, ratio = np.median([[each[name], each[name] / each["warm"]] for each in rounds], 0)
        record(f"{name:24} {seconds:5.2f} s  {ratio:5.2f} times warm")

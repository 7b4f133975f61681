"""A cold default run at n = 200 against importing JAX. Target: 5 times."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import best_times, describe_machine

describe_machine()
with tempfile.TemporaryDirectory() as folder:
    rng, path = np.random.default_rng(0), Path(folder) / "data.csv"
    x = rng.uniform(0, 2, 200)
    np.savetxt(path, np.c_[x, np.exp(x) + rng.normal(size=200)], header="x y")
    commands = {
        "import": [sys.executable, "-c", "import jax.numpy as j; j.zeros(1)"],
        "jaxgof": [sys.executable, "-m", "jaxgof", "check", path, "--x", "x", "--y", "y"],
    }
    times = best_times(
        {name: lambda c=command: subprocess.check_output(c) for name, command in commands.items()},
        rounds=5,
    )
    logged = subprocess.run(
        commands["jaxgof"],
        env=os.environ | {"JAX_LOG_COMPILES": "1"},
        capture_output=True,
        text=True,
        check=True,
    )
print(
    f"import {times['import']:.2f} s, jaxgof {times['jaxgof']:.2f} s: "
    f"{times['jaxgof'] / times['import']:.1f} times, "
    f"{logged.stderr.count('Finished XLA compilation')} compilations"
)

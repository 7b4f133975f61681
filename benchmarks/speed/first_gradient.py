"""The CPU time of the first gradient in a law's parameter, nearly all of it tracing and compiling.

Each case has a process of its own, with no compilation cache on disk. There the first gradient in
the bandwidth follows it, as a unit that depends less on the machine.
"""

import json
import subprocess
import sys
import time

import jax
import jax.numpy as jnp

import jaxgof
from benchmarks.harness import describe_machine, record, sized

BOTH = {"statistic": "cvm", "direction": "both"}
CASES = {
    "jit of grad": (jax.jit, {}),
    "jit of grad, cvm in both directions": (jax.jit, BOTH),
    "plain grad": (lambda function: function, {}),
    "plain grad, cvm in both directions": (lambda function: function, BOTH),
}


def cpu_seconds(function, at):
    start = time.process_time()
    jax.block_until_ready(function(at))
    return time.process_time() - start


def one_case(wrap, options):
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    x = jnp.linspace(0, 2, 200)
    y = jnp.exp(x) + jax.random.t(jax.random.key(0), 5, (200,))

    def of_parameter(df):
        law = jaxgof.Law(lambda e: -(df + 1) / 2 * jnp.log1p(e**2 / df))
        return jaxgof.error_statistic(x, y, jaxgof.Transform(law, scale=True), 0.15, **options)

    # A tiny run only traces.
    slope = sized(wrap, jax.make_jaxpr)(jax.grad(of_parameter))
    first, warm = cpu_seconds(slope, 5.0), min(cpu_seconds(slope, df) for df in (5.1, 5.2, 5.3))
    normal = jaxgof.Transform(jaxgof.laws.normal(), scale=True)
    in_bandwidth = jax.grad(lambda h: jaxgof.error_statistic(x, y, normal, h))
    return first, warm, cpu_seconds(sized(jax.jit, jax.make_jaxpr)(in_bandwidth), 0.15)


if __name__ == "__main__" and sys.argv[1:2] == ["case"]:
    print(json.dumps(one_case(*CASES[sys.argv[2]])))
elif __name__ == "__main__":
    describe_machine()
    for name in CASES:
        command = [sys.executable, "-m", __spec__.name, "case", name]
        first, warm, unit = json.loads(subprocess.check_output(command))
        record(
            f"{name:36} first {first:5.1f} s, {first / unit:4.1f} times the first in the "
            f"bandwidth; warm {warm:4.2f} s"
        )

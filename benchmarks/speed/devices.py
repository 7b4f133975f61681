"""For the owner of a GPU: does it give the CPU's results, and how much sooner?

Each case runs on JAX's default device and on the CPU. The script fails if their results differ.
"""

import sys
import warnings
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import jaxgof
from benchmarks.harness import best_times, describe_machine, record

jax.config.update("jax_enable_x64", True)
warnings.simplefilter("ignore")
rng = np.random.default_rng(0)
X = rng.uniform(0, 2, 200)
BATCH = np.exp(X) + rng.normal(size=(10_000, 200))
TRANSFORM = jaxgof.Transform(jaxgof.laws.normal(), scale=True)


def of_batch(function):
    program = jax.jit(jax.vmap(function, (None, 0)))
    return lambda: program(0.2, BATCH)


def statistic(bandwidth, y):
    return jaxgof.error_statistic(X, y, TRANSFORM, bandwidth)


def drawn(key, shape):
    return jax.random.uniform(key, shape, maxval=2.0)


def study(design, **options):
    return jaxgof.study(design, jnp.exp, n=200, replications=2000, **options).null_distribution


def check(law):
    return jaxgof.check(X, BATCH[0], law).null_distribution


# Each case, and the relative difference that 99% of its values must stay within.
CASES = {
    "statistics": (of_batch(statistic), 1e-8),
    "grad in the bandwidth": (of_batch(jax.grad(statistic)), 1e-6),
    "jacfwd in the bandwidth": (of_batch(jax.jacfwd(statistic)), 1e-6),
    "study, fixed design, given bandwidth": (partial(study, X, bandwidths=0.2), 1e-8),
    "study, fixed design, cross-validated": (partial(study, X), 1e-8),
    "study, drawn design, given bandwidth": (partial(study, drawn, bandwidths=0.2), 1e-8),
    "study, drawn design, cross-validated": (partial(study, drawn), 1e-8),
    "study in float32": (partial(study, X, bandwidths=0.2, precision="float32"), 1e-2),
    "refits of check": (partial(check, "normal"), 1e-6),
    "refits of check, t family": (partial(check, "t"), 1e-3),
}


def on(device, run):
    with jax.default_device(device):
        return np.asarray(run())


if __name__ == "__main__":
    describe_machine()
    devices, wrong = {"default": jax.devices()[0], "cpu": jax.devices("cpu")[0]}, []
    record(f"{devices['default'].device_kind} against the CPU")
    for name, (run, tolerance) in CASES.items():
        rivals = {label: partial(on, device, run) for label, device in devices.items()}
        found, expected = (each() for each in rivals.values())
        difference = np.quantile(abs(found / expected - 1), 0.99)
        if not difference <= tolerance:
            wrong.append(name)
        ours, cpus = best_times(rivals, rounds=2).values()
        record(f"{name:38} differs by {difference:.0e}; {ours:6.3f} s against {cpus:6.3f} s")
    sys.exit(f"wrong: {', '.join(wrong)}" if wrong else 0)

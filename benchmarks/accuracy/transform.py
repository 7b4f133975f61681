"""Errors against the 120-digit reference values, and float32 against float64."""

import sys
from pathlib import Path

import jax
import numpy as np

import jaxgof
from benchmarks.harness import record

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from problems import LOG_DENSITIES, REFERENCE, custom_law

with jax.enable_x64(True):
    for extreme, name, kind in ((False, "ordinary", "absolute"), (True, "extreme", "relative")):
        errors = []
        for case in (case for case in REFERENCE if case["extreme"] == extreme):
            transform, e = (
                jaxgof.Transform(custom_law(case["law"]), case["scale"]),
                case["residuals"],
            )
            expected = np.array([*case["w"], case["W"]])
            error = abs(np.append(transform.process(e, e), transform.statistic(e)) - expected)
            errors.append(np.max(error / np.maximum(1, extreme * abs(expected))))
        record(f"{len(errors)} {name} cases: worst {kind} error {max(errors):.1e}")

record("\nfloat32, relative error over 9 laws with scale, 100 samples each: median / worst")
for n in (200, 2000, 10_000):
    errors = {"sup": [], "cvm": []}
    for name in LOG_DENSITIES:
        transform = jaxgof.Transform(custom_law(name), scale=True)
        samples = np.array(transform.law.sample(jax.random.key(0), (100, n)), np.float32)
        for statistic, found in errors.items():
            batched = jax.vmap(lambda e, t=transform, s=statistic: t.statistic(e, s, "both"))
            single = np.array(batched(samples))
            with jax.enable_x64(True):
                found.append(abs(single / np.array(batched(samples.astype(float))) - 1))
    record(
        f"n = {n:6}: "
        + ", ".join(f"{s} {np.median(e):.0e} / {np.max(e):.0e}" for s, e in errors.items())
    )

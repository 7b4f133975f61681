"""Compile each program that can reach a GPU for an A100, with no GPU at hand. Nothing runs.

It needs JAX's CUDA plugin, some 6 GB, so give it an environment of its own:

    pip install . "jax[cuda12]==0.10.2"
    timeout 1200 python gpu_compile.py [part of a program's name ...]

The plugin's complaint that it finds no driver does no harm.
"""

import os
import sys
import time
import warnings
from functools import partial
from unittest import mock

import jax.numpy as jnp

from benchmarks.harness import record

# Tuning would have to run kernels.
os.environ["XLA_FLAGS"] = "--xla_gpu_autotune_level=0 --xla_gpu_enable_triton_gemm=false"
os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"

import jax
import numpy as np
from jax.experimental.topologies import get_topology_desc

import jaxgof
from jaxgof._core.runtime import batches
from jaxgof._core.runtime.lapack import matrix_by_matrix

jax.config.update("jax_enable_x64", True)
warnings.simplefilter("ignore")

# NVIDIA's figures for the 40 GB A100, under the names of XLA's GpuTargetConfigProto.
LIMITS = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "device_memory_size": 42_296_475_648,
    "memory_bandwidth": 1_555_000_000_000,
    "l2_cache_size": 40 * 2**20,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
}
TARGET = (
    f"gpu_device_info {{ {' '.join(f'{name}: {value}' for name, value in LIMITS.items())} "
    "cuda_compute_capability { major: 8 } } "
    'platform_name: "CUDA" device_description_str: "A100" '
    "runtime_version { major: 12 minor: 8 } dnn_version_info { major: 9 minor: 7 }"
)
ROWS, BATCH = 200, 10_000
X = np.random.default_rng(0).uniform(0, 2, ROWS)
Y = np.exp(X) + np.random.default_rng(1).standard_t(5, ROWS)
STUDENT = jaxgof.Likelihood(
    lambda p, x, y: jax.scipy.stats.t.logpdf(y, 5, p[0] * jnp.exp(p[1] * x), p[2]), [1.0, 1.0, 1.0]
)
POISSON = jaxgof.Likelihood(
    lambda p, x, y: jax.scipy.stats.poisson.logpmf(y, jnp.exp(p * x)), 0.0, discrete=True
)


class Caught(Exception):
    """Carries a loop's arguments out of the call that was about to run it."""


def arguments_of(loop, call):
    def catch(*arguments, **options):
        raise Caught(arguments, options)

    with mock.patch(loop, catch):
        try:
            call()
        except Caught as caught:
            return caught.args
    raise AssertionError(f"{loop} was not reached")


def chunk(replication, operands, cost, generator):
    size = min(cost.chunk_size("gpu"), BATCH)
    program = partial(batches.run_chunk, replication, size, generator)
    return program, (operands, np.zeros(2, np.uint32), np.uint32(0)), size


def statistic():
    transform = jaxgof.Transform(jaxgof.laws.normal())
    return jax.vmap(transform.statistic), (np.zeros((BATCH, ROWS)),), BATCH


def gradient(mode):
    transform = jaxgof.Transform(jaxgof.laws.normal(), scale=True)
    slope = mode(lambda h, y: jaxgof.error_statistic(X, y, transform, h))
    return jax.vmap(slope, (None, 0)), (np.float64(0.2), np.zeros((BATCH, ROWS))), BATCH


def study(drawn, bandwidths, covariates=1, **options):
    design = (lambda key, shape: jax.random.uniform(key, shape, maxval=2.0)) if drawn else X
    design = design if covariates == 1 else np.column_stack([X, Y])
    call = partial(
        jaxgof.study,
        design,
        jnp.sum if covariates > 1 else jnp.exp,
        n=ROWS,
        bandwidths=bandwidths,
        **options,
    )
    # Two devices keep the study in one piece, as it is on a GPU.
    call = partial(call, devices=jax.devices()[:1] * 2)
    with mock.patch("jaxgof._core.studies.running.limit_law"):
        (steps, _, _, cost), _ = arguments_of("jaxgof._core.studies.running.replicate", call)
    (codes, operands), size = zip(*steps, strict=True), min(cost.chunk_size("gpu"), BATCH)
    program = partial(batches._in_turn, batches.run_chunk, codes, size, "threefry2x32")
    return program, (operands, np.zeros(2, np.uint32), np.uint32(0)), size


def pvalue():
    transform = jaxgof.Transform(jaxgof.laws.normal())

    def program(samples, level):
        both = jax.vmap(lambda sample: transform.pvalue(sample, "cvm", "both"))(samples)
        return both, jaxgof.critical_value(level)

    return program, (np.zeros((BATCH, ROWS)), np.float64(0.05)), BATCH


def cubic(x, y):
    basis = jnp.vander(x, 4)
    return basis @ jnp.linalg.lstsq(basis, y)[0]


def fanning(key, shape, x):
    return x * jax.random.normal(key, shape)


def refits(law=None, **options):
    loop = "jaxgof._core.inference.refit.replicate_on_streams"
    (replication, operands, *_), _ = arguments_of(
        loop, partial(jaxgof.check, X, Y, *[law] * bool(law), **options)
    )
    return chunk(replication, operands, batches.Cost(ROWS, ROWS), None)


def whole_test(gradient=False, **options):
    test = jaxgof.make_test(X, **options)

    def of_one(words, y):
        return jax.grad(lambda y: test(words, y).statistic)(y) if gradient else test(words, y)

    return jax.vmap(of_one), (np.zeros((BATCH, 2), np.uint32), np.zeros((BATCH, ROWS))), BATCH


def limiting_power():
    transform = jaxgof.Transform(jaxgof.laws.normal())
    power = jax.grad(lambda size: transform.asymptotic_power(lambda e: size * e**3, "cvm", "both"))
    return power, (np.float64(1),), BATCH


PROGRAMS = {
    "W_n": statistic,
    "grad in the bandwidth": partial(gradient, jax.grad),
    "jacfwd in the bandwidth": partial(gradient, jax.jacfwd),
    "study, fixed design, given bandwidth": partial(study, False, 0.2),
    "study, fixed design, cross-validated": partial(study, False, "cv"),
    "study, drawn design, given bandwidth": partial(study, True, 0.2),
    "study, drawn design, cross-validated": partial(study, True, "cv"),
    "study, with 99 refits": partial(study, False, 0.2, refits=99),
    "study, warp": partial(study, False, "cv", refits="warp", alternatives={"x": fanning}),
    "study, warp, t family": partial(study, False, 0.2, refits="warp", law="t", null="t:5"),
    "study, warp, own smoother": partial(study, True, "cv", refits="warp", smoother=cubic),
    "study, two covariates": partial(study, False, "cv", covariates=2),
    "p-values of both directions": pvalue,
    "study, cross-validated, float32": partial(study, False, "cv", precision="float32"),
    "refits of check": partial(refits, "normal"),
    "refits of check, t family": partial(refits, "t"),
    "refits of a likelihood": partial(refits, model=STUDENT),
    "make_test, own refits": whole_test,
    "make_test, shared null": partial(whole_test, calibration="shared"),
    "make_test, limit law, gradient in y": partial(whole_test, True, calibration="limit"),
    "make_test, a likelihood": partial(whole_test, model=STUDENT),
    "make_test, a likelihood of counts": partial(whole_test, model=POISSON),
    "limiting power, and its gradient": limiting_power,
}


def report(name, device):
    program, arguments, samples = PROGRAMS[name]()
    place = jax.sharding.SingleDeviceSharding(device)
    shapes = jax.tree.map(
        lambda a: jax.ShapeDtypeStruct(np.shape(a), jnp.result_type(a), sharding=place), arguments
    )
    start = time.perf_counter()
    # A test from `make_test` sizes its chunks for the device that is current when it is traced.
    with mock.patch("jaxgof._core.whole_test.program.current_device", lambda: device):
        compiled = jax.jit(matrix_by_matrix(program)).lower(*shapes).compile()
    seconds, text = time.perf_counter() - start, compiled.as_text()
    memory = compiled.memory_analysis().temp_size_in_bytes
    batch = samples * ROWS * (4 if "float32" in name else 8)
    callbacks = sum(
        "custom_call_target" in line and "callback" in line for line in text.split("\n")
    )
    record(
        f"{name:38} {seconds:5.1f} s, {callbacks} host callbacks, {memory / 2**20:6.0f} MB, "
        f"{memory / batch:6.1f} times its {samples:,} data sets",
    )


if __name__ == "__main__":
    jax.devices()  # loads the plugin
    (a100,) = get_topology_desc(platform="cuda", topology="1x1x1", target_config=TARGET).devices
    for name in PROGRAMS:
        if not sys.argv[1:] or any(part in name for part in sys.argv[1:]):
            report(name, a100)

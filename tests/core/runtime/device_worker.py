"""Runs a study on several CPU devices, alone or as one of two processes, and saves the values.

Usage: device_worker.py OUT.npy DEVICES [PORT PROCESS]
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np

import jaxgof


def run_study():
    found = jaxgof.study(
        jax.random.uniform,
        jnp.exp,
        {"t": "t:3"},
        n=40,
        bandwidths=[0.2, 0.4],
        direction="forward",
        replications=101,
        chunk_size=10,
    )
    return np.stack(list(found.distributions.values()))


def check_sharded_batches():
    transform = jaxgof.Transform(jaxgof.laws.normal())
    samples = np.random.default_rng(0).normal(size=(8 * jax.device_count(), 40))
    batched = jax.jit(jax.vmap(transform.statistic))
    for kind in (jax.sharding.AxisType.Auto, jax.sharding.AxisType.Explicit):
        mesh = jax.make_mesh((jax.device_count(),), ("batch",), axis_types=(kind,))
        sharded = jax.device_put(samples, jax.NamedSharding(mesh, jax.P("batch")))
        np.testing.assert_allclose(batched(sharded), batched(samples), rtol=1e-10)


if __name__ == "__main__":
    out, devices, *cluster = sys.argv[1:]
    jax.config.update("jax_num_cpu_devices", int(devices))
    jax.config.update("jax_enable_x64", not cluster)
    if cluster:
        address = f"127.0.0.1:{cluster[0]}"
        jax.distributed.initialize(address, 2, int(cluster[1]), coordinator_bind_address=address)
    else:
        check_sharded_batches()
    assert jax.device_count() == int(devices) * (2 if cluster else 1)
    np.save(out, run_study())

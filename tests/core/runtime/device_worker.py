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


def check_sharded_tests():
    x = np.linspace(0, 2, 40)
    y = np.exp(x) + np.random.default_rng(0).normal(size=(2 * jax.device_count(), 40))
    keys = jax.random.split(jax.random.key(0), len(y))
    test = jaxgof.make_test(x, "t:4", bandwidth=0.3, direction="forward", replications=19)

    def pvalue_and_gradient(key, y):
        gradient, pvalue = jax.grad(lambda y: test(key, y)[:2], has_aux=True)(y)
        return jnp.append(gradient, pvalue)

    batched = jax.vmap(pvalue_and_gradient)
    expected, share = batched(keys, y), jax.P("batch")
    assert np.isfinite(expected).all()
    mesh = jax.make_mesh((jax.device_count(),), ("batch",), (jax.sharding.AxisType.Explicit,))
    sharded = jax.device_put((keys, y), jax.NamedSharding(mesh, share))
    by_shards = jax.jit(jax.shard_map(batched, mesh=mesh, in_specs=share, out_specs=share))
    np.testing.assert_allclose(by_shards(*sharded), expected, atol=1e-9)
    with jax.set_mesh(mesh):
        np.testing.assert_allclose(jax.vmap(test)(*sharded).pvalue, expected[:, -1])


if __name__ == "__main__":
    out, devices, *cluster = sys.argv[1:]
    jax.config.update("jax_num_cpu_devices", int(devices))
    jax.config.update("jax_enable_x64", not cluster)
    if cluster:
        address = f"127.0.0.1:{cluster[0]}"
        jax.distributed.initialize(address, 2, int(cluster[1]), coordinator_bind_address=address)
    else:
        check_sharded_batches()
        check_sharded_tests()
    assert jax.device_count() == int(devices) * (2 if cluster else 1)
    np.save(out, run_study())

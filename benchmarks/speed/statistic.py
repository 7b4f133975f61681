"""W_n for 10,000 samples of 200, against `np.sort` and a parallel Numba loop."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxgof
from benchmarks.harness import best_times, describe_machine, record
from benchmarks.speed.numba_normal import g_table, w_statistics

jax.config.update("jax_enable_x64", True)
describe_machine()

LAWS = {
    "normal": jaxgof.laws.normal(),
    "custom (hyperbolic)": jaxgof.Law(lambda x: -jnp.sqrt(1 + x**2)),
    "Huber (two kinks)": jaxgof.laws.huber(),
}
samples = {name: law.sample(jax.random.key(0), (10_000, 200)) for name, law in LAWS.items()}
batched = {
    name: jax.jit(jax.vmap(jaxgof.Transform(law, scale=True).statistic))
    for name, law in LAWS.items()
}
table, normal = g_table(scale=True), np.array(samples["normal"])
rivals = {"Numba": lambda: w_statistics(np.sort(normal), table)}
rivals |= {name: lambda name=name: batched[name](samples[name]) for name in LAWS}
np.testing.assert_allclose(rivals["normal"](), rivals["Numba"](), rtol=1e-5)

times = best_times(rivals, rounds=30)
for name, seconds in times.items():
    record(f"{name:22} {1e3 * seconds:6.1f} ms  {seconds / times['Numba']:5.2f} times Numba")

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg

from jaxgof._core.runtime.lapack import matrix_by_matrix


def positive(a):
    return a @ a.T + np.eye(len(a))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (jnp.linalg.inv, np.linalg.inv),
        (
            lambda a: jnp.linalg.lstsq(a[:, :2], a[:, 2])[0],
            lambda a: np.linalg.pinv(a[:, :2]) @ a[:, 2],
        ),
        (lambda a: jnp.linalg.cholesky(positive(a)), lambda a: np.linalg.cholesky(positive(a))),
        (lambda a: jnp.linalg.eigvalsh(positive(a)), lambda a: np.linalg.eigvalsh(positive(a))),
        (lambda a: abs(jnp.linalg.qr(a)[0]), lambda a: abs(np.linalg.qr(a)[0])),
        (jax.scipy.linalg.expm, scipy.linalg.expm),
        (jax.grad(lambda a: jnp.linalg.slogdet(a)[1]), lambda a: np.linalg.inv(a).T),
    ],
)
def test_lapack_gets_no_batch_and_gives_the_same(ours, theirs, rng):
    matrices = rng.normal(size=(3, 7, 4, 4))
    program = jax.jit(matrix_by_matrix(jax.vmap(jax.vmap(ours))))
    expected = [[theirs(each) for each in row] for row in matrices]
    np.testing.assert_allclose(program(matrices), expected, rtol=1e-8, atol=1e-10)
    calls = [line for line in program.lower(matrices).as_text().splitlines() if "@lapack" in line]
    assert calls and not any("tensor<3x7" in line or "tensor<21x" in line for line in calls)


SCRIPT = """
import os, sys, warnings
from concurrent.futures import ThreadPoolExecutor
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(sys.argv[1])])
import jax, jax.numpy as jnp, numpy as np, jaxgof
warnings.simplefilter("ignore")

def cubic(x, y):
    basis = jnp.vander((x - x.mean()) / x.std(), 4)
    return basis @ jnp.linalg.lstsq(basis, y)[0]

def reweighted(x, y):
    basis, weights = jnp.vander(x, 4), 1 / jnp.sqrt(1 + (y - cubic(x, y)) ** 2)
    return basis @ jnp.linalg.lstsq(basis * weights[:, None], y * weights)[0]

def correlated(key, shape, x):
    factor = jnp.linalg.cholesky(jnp.exp(-50 * abs(x[:, None] - x)) + jnp.eye(len(x)))
    return factor @ jax.random.normal(key, shape)

def curvature(ordered):
    return jnp.linalg.svd(jnp.vander(ordered, 6), compute_uv=False)[0]

def log_density(e):
    return -jnp.linalg.slogdet(jnp.eye(8) * (1 + e**2 / 8) + 0.01)[1]

x = np.linspace(0, 1, 200)
y = np.sin(x) + np.random.default_rng(0).normal(size=200)

def tests(_):
    found = [jaxgof.check(x, y, model=reweighted).pvalue for _ in range(3)]
    with jaxgof.portable():
        return [*found, jaxgof.error_test(x, y, smoother=reweighted).pvalue]

def study(_):
    found = jaxgof.study(
        lambda k, s: jax.random.uniform(k, s), jnp.sin, {"correlated": correlated}, n=100,
        law=log_density, smoother=cubic, statistics=["cvm", curvature], direction="forward",
        replications=300,
    )
    return found.table[0]["rejection_rate"]

alone = tests(0), study(0)
with ThreadPoolExecutor(3) as pool:
    assert list(pool.map(tests, range(3))) == [alone[0]] * 3
    assert list(pool.map(study, range(3))) == [alone[1]] * 3
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="cores cannot be chosen here")
@pytest.mark.parametrize(("cores", "pool"), [(1, 1), (2, 2), (2, 3)])
def test_users_linear_algebra_does_not_hang(cores, pool):
    """XLA takes the size of its thread pool from NPROC."""
    arguments, settings = [sys.executable, "-c", SCRIPT, str(cores)], {"NPROC": str(pool)}
    assert subprocess.run(arguments, env=os.environ | settings, timeout=400).returncode == 0

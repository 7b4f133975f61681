import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import smoother_matrix

from jaxgof._core.smoothers.gridding import gridded_smoother
from jaxgof._core.smoothers.local_polynomial import LocalPolynomial
from jaxgof._core.smoothers.window_moments import smoother_from_moments


@pytest.mark.parametrize("degree", [0, 1])
def test_the_grid_gives_weighted_least_squares(degree, rng):
    @jax.jit
    def fit(x, bandwidth, y):
        smoother = gridded_smoother(degree, x, jnp.argsort(x), bandwidth, jnp.ones(80))
        return smoother(y), smoother.leverage, smoother.variance

    even, y = rng.uniform(size=80), rng.normal(size=80)
    far_clusters = 1e3 * (np.arange(80) % 20) + np.arange(80) // 20 * 0.3  # need the long grid
    for x, bandwidth in (
        (even, 0.05),
        (even, 2.0),
        (1e6 + even, 0.1),
        (np.round(even, 1), 0.1),
        (far_clusters, 0.5),
    ):
        matrix = smoother_matrix(x, bandwidth, degree)
        expected = matrix @ y, np.diag(matrix), np.sum(matrix**2, axis=1)
        np.testing.assert_allclose(fit(x, bandwidth, y), expected, atol=1e-9)


@pytest.mark.parametrize(("degree", "kernel"), [(0, "box"), (1, "epanechnikov"), (1, "gaussian")])
def test_moments_give_weighted_least_squares(degree, kernel, rng):
    x, y, bandwidth = 1e4 + rng.uniform(size=(80, 2)), rng.normal(size=80), np.array([0.3, 0.5])

    @jax.jit
    def fit(x):
        method = LocalPolynomial(degree, kernel)
        smoother = smoother_from_moments(method, x, jnp.median(x, 0), bandwidth, jnp.ones(80))
        return smoother(y), smoother.leverage

    matrix = smoother_matrix(x, bandwidth, degree, kernel)
    np.testing.assert_allclose(fit(x), (matrix @ y, np.diag(matrix)), atol=1e-9)

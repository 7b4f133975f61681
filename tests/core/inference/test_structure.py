import numpy as np
from scipy.spatial.distance import cdist

from jaxgof._check.diagnostics.pattern import _three_nearest, leftover_pattern


def test_neighbours_in_many_dimensions_are_scipys(rng):
    points = rng.uniform(size=(203, 40))
    expected = np.argsort(cdist(points, points))[:, 1:4]
    np.testing.assert_array_equal(np.sort(_three_nearest(points)), np.sort(expected))


def test_like_rows_with_like_residuals_are_noticed_among_many_columns(rng):
    clusters, names = rng.integers(150, size=400), [f"x{j}" for j in range(30)]
    x = rng.uniform(size=(150, 30))[clusters]
    noise, shared = rng.normal(size=400), rng.normal(size=150)[clusters]
    assert leftover_pattern(x, names, x[:, 0], noise) is None
    assert "missed" in leftover_pattern(x, names, x[:, 0], noise + shared).message

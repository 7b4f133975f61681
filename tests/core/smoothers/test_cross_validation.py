import numpy as np
import pytest
from oracles import smoother_matrix

from jaxgof._core.smoothers.cross_validation import cross_validate
from jaxgof._core.smoothers.local_polynomial import LocalPolynomial


@pytest.mark.parametrize(
    ("n", "covariates", "degree", "kernel"),
    [
        (300, 3, 1, "gaussian"),
        (60, 4, 1, "epanechnikov"),
        (40, 2, 2, "box"),
        pytest.param(12, 1, 3, "gaussian", marks=pytest.mark.slow),
        pytest.param(50, 8, 0, "gaussian", marks=pytest.mark.slow),
        pytest.param(70, 3, 3, "epanechnikov", marks=pytest.mark.slow),
        pytest.param(40, 10, 1, "box", marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_the_search_never_settles_on_a_fit_through_the_data(n, covariates, degree, kernel, rng):
    method = LocalPolynomial(degree, kernel)
    for size in 10.0 ** np.array([-30, 0, 0, 0, 0, 0, 8, 60]):
        x = rng.uniform(size=(n, covariates))
        y = size * (np.sin(4 * x).sum(axis=1) + 0.3 * rng.normal(size=n))
        bandwidth = np.asarray(cross_validate(method, False, x, y, np.ones(n), None))
        residuals = y - smoother_matrix(x, bandwidth, degree, kernel) @ y
        assert np.median(abs(residuals)) > 0.02 * size


def test_the_search_finds_the_least_leave_one_out_error(rng):
    x = rng.uniform(size=(200, 1))
    y = np.sin(12 * x[:, 0]) + 0.3 * rng.normal(size=200)

    def error(bandwidth):
        matrix = smoother_matrix(x, np.ravel(bandwidth), 1, "gaussian")
        return np.mean(((y - matrix @ y) / (1 - np.diag(matrix))) ** 2)

    found = np.asarray(cross_validate(LocalPolynomial(), False, x, y, np.ones(200), None))
    assert error(found) < 1.005 * min(map(error, np.geomspace(0.01, 1, 15)))

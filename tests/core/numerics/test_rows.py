import jax
import numpy as np
import pytest

from jaxgof._core.numerics import rows


@pytest.mark.parametrize("size", [1, 2, 7, 32])
def test_the_masked_median_is_numpys(size, rng):
    values = np.round(rng.normal(size=(40, size)), 1)
    masks = rng.uniform(size=values.shape) < rng.uniform(size=(40, 1))
    masks[np.arange(40), rng.integers(size, size=40)] = True
    expected = [np.median(row[mask]) for row, mask in zip(values, masks, strict=True)]
    np.testing.assert_allclose(jax.jit(jax.vmap(rows.median))(values, masks), expected)
    assert rows.median(values[0], None) == pytest.approx(np.median(values[0]))


def test_the_median_moves_with_the_middle_rows_alone():
    values, mask = np.array([5.0, 1, 9, 3, 2]), np.array([True, True, False, True, True])
    np.testing.assert_array_equal(jax.grad(rows.median)(values, mask), [0, 0, 0, 0.5, 0.5])

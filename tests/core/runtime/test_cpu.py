from contextlib import nullcontext

import jax
import numpy as np
import pytest

import jaxgof
from jaxgof._core.runtime.cpu import cumulative_sum, in_numpy
from jaxgof._core.runtime.tracing import namespace


@in_numpy
def peak(values):
    return namespace(values).argmax(values), values.max(), values > 0


@pytest.mark.parametrize("portable", [False, True])
def test_a_search_gives_the_same_in_a_program_and_has_no_derivative(portable, rng):
    def product(values):
        place, height, positive = peak(values)
        return values[place] * height * positive.sum()

    batch = rng.normal(size=(3, 7))
    with jaxgof.portable() if portable else nullcontext():
        program = jax.jit(jax.vmap(jax.grad(product)))
        assert ("callback" in program.lower(batch).as_text()) != portable
        slopes = program(batch)
    expected = batch * (batch == batch.max(axis=1)[:, None]) * (batch > 0).sum(axis=1)[:, None]
    np.testing.assert_allclose(slopes, expected)


def test_cumulative_sums_and_their_derivatives(rng):
    values = rng.normal(size=(5, 2))
    np.testing.assert_allclose(jax.jit(cumulative_sum)(values), values.cumsum(axis=0))
    np.testing.assert_allclose(jax.jacrev(cumulative_sum)(values[:, 0]), np.tri(5))

import jax
import jax.numpy as jnp
import numpy as np

from jaxgof._core.runtime.sharing import batch_maximum, once_for_each_key


def test_each_key_is_prepared_once_and_each_member_gets_its_own_answer(rng):
    keys, data, prepared = rng.integers(5, size=(3, 100)), rng.normal(size=(3, 100, 2)), []

    def prepare(common, key):
        jax.debug.callback(lambda key: prepared.append(int(key)), key)
        return common * key

    def member(key, row):
        return once_for_each_key(prepare, lambda _, factor, row: factor * row, 2.0, key, row)

    found = jax.block_until_ready(jax.jit(jax.vmap(jax.vmap(member)))(keys, data))
    np.testing.assert_allclose(found, 2 * keys[..., None] * data)
    assert sorted(prepared) == [0, 1, 2, 3, 4]


def test_the_maximum_is_over_every_batch_axis():
    found = jax.vmap(jax.vmap(batch_maximum))(jnp.arange(6).reshape(2, 3))
    np.testing.assert_array_equal(found, np.full((2, 3), 5))

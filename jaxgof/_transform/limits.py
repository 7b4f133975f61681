"""The laws of functionals of Brownian motion on [0, 1], accurate far into the upper tail."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc

_TERMS = np.arange(12)
_SIGNS = (-1.0) ** _TERMS
_ODD = 2 * _TERMS + 1


def _normal_sf(x: Array | np.ndarray) -> Array:
    return erfc(x / np.sqrt(2)) / 2


def _sup_sf(x: Array) -> Array:
    """sup |B|: the theta series for small x, the reflection series for large x."""
    small = 1 - 4 / np.pi * jnp.sum(_SIGNS / _ODD * jnp.exp(-((_ODD * np.pi / x) ** 2) / 8))
    return jnp.where(x < 1, small, 4 * jnp.sum(_SIGNS * _normal_sf(_ODD * x)))


def _range_sf(x: Array) -> Array:
    """sup B - inf B: Feller's series, and its theta transform."""
    rate = (_ODD * np.pi) ** 2
    small = 1 - jnp.sum((8 / rate + 8 / x**2) * jnp.exp(-rate / (2 * x**2)))
    return jnp.where(
        x < 1, small, 8 * jnp.sum(_SIGNS * (_TERMS + 1) * _normal_sf((_TERMS + 1) * x))
    )


def _cvm_sf(x: Array) -> Array:
    """The integral of B^2: Cameron and Martin's series for small x, Smirnov's integrals after."""
    binomials = np.cumprod(np.concatenate([[1.0], (0.5 - _TERMS[1:]) / _TERMS[1:]]))
    small = 1 - np.sqrt(2) * jnp.sum(binomials * erfc((4 * _TERMS + 1) / jnp.sqrt(8 * x)))
    # Chebyshev nodes absorb the inverse square roots at the zeros of the cosine.
    angles = (np.arange(128) + 0.5) * np.pi / 128
    t = np.pi * (_ODD[:3, None] - np.cos(angles) / 2)
    weights = _SIGNS[:3, None] * np.pi / 128 * np.sin(angles) / (t * np.sqrt(-np.cos(t)))
    return jnp.where(x < 1, small, jnp.sum(weights * jnp.exp(-x * t**2 / 2)))


SURVIVAL = {
    "sup": _sup_sf,
    "range": _range_sf,
    "cvm": _cvm_sf,
    "linear": lambda x: 2 * _normal_sf(x),
}


@jax.jit(static_argnums=0)
def survival(statistic: str, value: Array) -> Array:
    """P(limit of a one-direction statistic >= value)."""
    return jnp.vectorize(SURVIVAL[statistic])(jnp.maximum(value, 1e-3 * (statistic != "linear")))


@jax.jit(static_argnums=0)
def critical_value(statistic: str, level: Array) -> Array:
    """The value at which `survival` equals the level, by bisection."""

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        short = survival(statistic, middle) > level
        return jnp.where(short, middle, bracket[0]), jnp.where(short, bracket[1], middle)

    return jax.lax.fori_loop(0, 64, halve, (level * 0, level * 0 + 1024))[0]

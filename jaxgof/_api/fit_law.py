"""Fitting a law's parameters by maximum likelihood."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._inputs.data import prepare_data
from .._law.law import Law
from .._numerics.precision import in_float64
from .._numerics.tracing import to_host

_ROUNDS, _STEPS = 20, 40


@in_float64
def fit_law(logpdf: Callable[[Any, Any], Any], initial: Any, residuals: Any) -> tuple[Law, Any]:
    """The law of a family that gives the residuals the highest likelihood, and its parameters.

    Optax's L-BFGS follows the gradient through the quadrature of the normalising constant. A
    test on the same residuals is then conservative: the law was chosen to fit them.

    Args:
        logpdf: `(x, parameters) -> log-density`, in `jax.numpy`, normalised or not. Parameters
            should be free of constraints (use exp for a positive one), and leave the support fixed.
        initial: Starting parameters: a number, an array, or any pytree of them.
        residuals: The sample, used as given.

    Example:
        >>> sample = np.random.default_rng(0).normal(3, 1, 500)
        >>> law, centre = fit_law(lambda x, centre: -((x - centre) ** 2) / 2, 0.0, sample)
        >>> bool(np.isclose(centre, sample.mean()))
        True
    """
    import optax  # slow to import

    sample = prepare_data(None, residuals, "raise", "residuals").y
    optimiser = optax.lbfgs()
    log_density = jax.vmap(logpdf, (0, None))

    @jax.jit
    def descend(start: Any, nodes: Array, log_weights: Array) -> tuple[Any, Array, Array]:
        def loss(parameters: Any) -> Array:
            constant = jax.nn.logsumexp(log_density(nodes, parameters) + log_weights)
            return constant - jnp.mean(log_density(sample, parameters))

        def step(state: tuple[Any, Any], _: None) -> tuple[tuple[Any, Any], tuple[Any, Array]]:
            point, memory = state
            value, slope = optax.value_and_grad_from_state(loss)(point, state=memory)
            update, memory = optimiser.update(
                slope, memory, point, value=value, grad=slope, value_fn=loss
            )
            return (optax.apply_updates(point, update), memory), (point, value)

        _, (points, values) = jax.lax.scan(step, (start, optimiser.init(start)), length=_STEPS)
        best = jnp.nanargmin(values)
        return jax.tree.map(lambda leaf: leaf[best], points), values[0], values[best]

    # The quadrature is laid on the current law, and laid again until the optimum stays put.
    parameters = jax.tree.map(lambda leaf: np.asarray(leaf, dtype=float), initial)
    for _ in range(_ROUNDS):
        law = Law(lambda x, fixed=parameters: logpdf(x, fixed), name="fitted")  # type: ignore[misc]
        nodes, weights = (array.ravel() for array in law._table.masses())
        used = weights > 1e-150
        log_weights = np.log(np.where(used, weights, 1)) - law._table.log_density.ravel()
        found, before, after = to_host(
            descend(
                parameters,
                np.where(used, nodes, nodes[np.argmax(weights)]),
                np.where(used, log_weights, -np.inf),
            )
        )
        if not np.isfinite(before):
            raise ValueError("a residual has zero likelihood at the initial parameters")
        if before - after < 1e-10:
            return law, jax.tree.map(lambda leaf: leaf[()], parameters)
        parameters = found
    raise ValueError(
        "the likelihood has no maximum in reach: start nearer, or use a family whose best member "
        "is not at infinity"
    )

"""A study of `check`'s fit. Its model is chosen anew on each data set, so those go one by one."""

import jax
import numpy as np

from .._inputs.data import prepare_data
from .._numerics import compiled
from .._numerics.batches import progress_bar, replicate
from .._numerics.rows import pad
from .._numerics.tracing import Values, to_host
from .plan import Hypothesis
from .ranking import pool
from .refit import Refit, fit_and_measure
from .simulation import Operands, Simulation
from .smoothing.additive import AdditiveSmoothing
from .smoothing.additive_limits import check_limits

_fit_and_measure = compiled.jit(fit_and_measure, static=1)
_draw = compiled.jit(Simulation.draw, static=1)


def simulate_with_model(
    simulation: Simulation,
    operands: Operands,
    x: np.ndarray,
    hypothesis: Hypothesis,
    smoothing: AdditiveSmoothing,
    replications: int,
    seed: int,
    progress: bool | None,
) -> tuple[np.ndarray, np.ndarray]:
    """As `replicate` gives them for a `Simulation`, and from the same draws."""
    chosen, tables, fixed = simulation.statistics, operands.tables, None if simulation.design else x

    def test(x: np.ndarray, y: np.ndarray, index: int) -> tuple[Values, Values]:
        data = prepare_data(x, y, "raise")
        check_limits(data, smoothing.model)
        tuned = smoothing.tune(data, hypothesis.standardiser, hypothesis.law)
        regression = tuned.regression()
        responses = pad(tuned.units.responses(data.y), regression.kept)
        fit, observed = to_host(_fit_and_measure(chosen, tables, regression, responses))
        if not simulation.refits:
            return observed.statistics, np.zeros(len(chosen), int)
        own_seed = int(np.random.default_rng([seed, index]).integers(2**63))
        null = replicate(
            Refit(chosen), (tables, regression, fit), simulation.refits, own_seed, len(responses)
        )
        return observed.statistics, [
            np.sum(values[1:] >= values[0]) for values in pool(chosen, observed, null)
        ]

    found = []
    with progress_bar(replications, progress) as advance:
        for index in range(replications):
            key = jax.random.fold_in(jax.random.key(seed), index)
            drawn, responses = to_host(_draw(simulation, fixed, operands, key))
            found.append([test(drawn, y, index) for y in responses])
            advance(1)
    values, exceedances = (
        np.array([[[pair[j]] for pair in row] for row in found]) for j in range(2)
    )
    return values, exceedances

"""A study of `check`'s fit. Its model is chosen anew on each data set, so those go one by one."""

import jax
import numpy as np

from .._inference.edges import settle_edges
from .._inference.plan import Hypothesis
from .._inference.ranking import pool
from .._inference.refit import Measure, Null, Refit
from .._inputs.data import prepare_data
from .._models.additive_choice import AdditiveChoice
from .._models.additive_limits import check_limits
from .._progress import progress
from .._regression.grouping import Design
from .._runtime import compiled
from .._runtime.tracing import Values, to_host
from .simulation import Operands, Simulation

_draw = compiled.jit(Simulation.draw, static=1)


def simulate_with_model(
    simulation: Simulation,
    operands: Operands,
    x: np.ndarray,
    hypothesis: Hypothesis,
    choose: AdditiveChoice,
    replications: int,
    seed: int,
    shown: bool | None,
) -> tuple[np.ndarray, np.ndarray]:
    """As `replicate` gives them for a `Simulation`, and from the same draws."""
    measure, how = Measure(simulation.statistics), hypothesis.how

    def test(x: np.ndarray, y: np.ndarray, index: int) -> tuple[Values, Values]:
        data = prepare_data(x, y, "raise")
        check_limits(data, choose.model)
        chosen = choose(data, how, hypothesis.law)
        fit = chosen.model.fit(chosen.units.responses(data.y), how)
        tables = operands.tables
        if hypothesis.edge:
            settled, fit = settle_edges(hypothesis, fit, chosen.model.kept, chosen.freedom)
            tables = settled.tables_for(*measure.chosen)
        fitted = Null(tables, chosen.model, how, fit)
        observed = measure.of_data(fitted)
        if not simulation.refits:
            return observed.statistics, np.zeros(len(measure.chosen), int)
        own_seed = int(np.random.default_rng([seed, index]).integers(2**63))
        null = Refit(measure).many(fitted, simulation.refits, own_seed)
        pooled = pool(measure.chosen, observed, null)
        return observed.statistics, [np.sum(values[1:] >= values[0]) for values in pooled]

    found, operands = [], operands._replace(design=None if simulation.design else Design(x))
    with progress(replications, shown) as advance:
        for index in range(replications):
            key = jax.random.fold_in(jax.random.key(seed), index)
            drawn, responses = to_host(_draw(simulation, operands, key))
            found.append([test(drawn, y, index) for y in responses])
            advance(1)
    values, exceedances = (
        np.array([[[pair[j]] for pair in row] for row in found]) for j in range(2)
    )
    return values, exceedances

"""A study of `check`'s fit. Its model is chosen anew on each data set, so those go one by one."""

import jax
import numpy as np

from jaxgof._check.inputs.data import prepare_data
from jaxgof._check.models.additive_choice import AdditiveChoice
from jaxgof._check.models.additive_limits import check_limits
from jaxgof._core.inference.plan import Hypothesis
from jaxgof._core.inference.ranking import exceedances
from jaxgof._core.inference.refit import Measure, Refit
from jaxgof._core.progress import progress
from jaxgof._core.runtime import compiled
from jaxgof._core.runtime.tracing import Values, to_host
from jaxgof._core.smoothers.boxes import Design
from jaxgof._core.studies.simulation import Operands, Simulation

from .fitting import fit_model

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
    measure = Measure(simulation.statistics)

    def test(x: np.ndarray, y: np.ndarray, index: int) -> tuple[Values, Values]:
        data = prepare_data(x, y, "raise").data
        check_limits(data, choose.model)
        fitted = fit_model(data, choose, hypothesis)
        null = fitted.null(*measure.statistics)
        observed = measure.of_data(null)
        if not simulation.refits:
            return observed.statistics, np.zeros(len(measure.statistics), int)
        own_seed = int(np.random.default_rng([seed, index]).integers(2**63))
        refits = Refit(measure).many(null, simulation.refits, own_seed)
        return observed.statistics, exceedances(measure.statistics, observed, refits)

    found, operands = [], operands._replace(design=None if simulation.design else Design(x))
    with progress(replications, shown) as advance:
        for index in range(replications):
            key = jax.random.fold_in(jax.random.key(seed), index)
            drawn, responses = to_host(_draw(simulation, operands, key))
            found.append([test(drawn, y, index) for y in responses])
            advance(1)
    values, counts = (np.array([[[pair[j]] for pair in row] for row in found]) for j in range(2))
    return values, counts

"""P-values and critical values from the limit laws."""

from typing import Any

import jax
import numpy as np

from .._transform import limits
from .._transform.joint_limit import simulate_both_directions
from .._transform.statistics import Statistic
from .plan import Hypothesis


def joint_limit_sample(hypothesis: Hypothesis, name: str) -> np.ndarray:
    """Sorted draws from the limit law of both directions together, made once for a law."""
    transform = hypothesis.transform

    def simulate() -> np.ndarray:
        return np.sort(simulate_both_directions(name, transform._tables, jax.random.key(0)))

    if hypothesis.weighted:
        return simulate()
    return hypothesis.law._once(("joint limit", transform.scale, name), simulate)


def limit_pvalues(hypothesis: Hypothesis, statistic: Statistic, values: Any) -> np.ndarray:
    if statistic.direction != "both":
        return np.asarray(limits.survival(statistic.name, np.asarray(values)))
    draws = joint_limit_sample(hypothesis, statistic.name)
    simulated = (1 + len(draws) - np.searchsorted(draws, values)) / (1 + len(draws))
    # Past the simulation's reach, Bonferroni's bound on the two directions takes over.
    each = values / 2 if statistic.name == "cvm" else values
    return np.minimum(simulated, 2 * np.asarray(limits.survival(statistic.name, np.asarray(each))))


def limit_critical_values(
    hypothesis: Hypothesis, statistic: Statistic, levels: np.ndarray
) -> np.ndarray:
    if statistic.direction != "both":
        return np.asarray(limits.critical_value(statistic.name, levels))
    return np.quantile(joint_limit_sample(hypothesis, statistic.name), 1 - levels)

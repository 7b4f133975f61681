"""P-values and critical values from the limit laws."""

from typing import Any

import jax
import numpy as np

from .._runtime.tracing import Values
from .._transform import limits
from .._transform.joint_limit import simulate_both_directions
from .._transform.statistics import Statistic
from .._transform.statistics.omnibus import COMPONENT_WEIGHTS, SHARES, WITH_LIMIT
from .plan import Hypothesis, Plan
from .ranking import combine


def joint_limit_sample(hypothesis: Hypothesis, name: str) -> np.ndarray:
    """Draws from the limit law of both directions together, made once for a law."""

    def simulate() -> np.ndarray:
        tables = hypothesis.tables_for(Statistic(name, "both"))
        draws = np.asarray(simulate_both_directions(name, tables, jax.random.key(0)))
        return draws[np.argsort(draws if draws.ndim == 1 else draws[:, 0])]

    return hypothesis.once(("joint limit", name), simulate)


def limit_test(plan: Plan, parts: Values) -> tuple[float, float]:
    """The statistic and its p-value. Of the omnibus, only the parts with a limit law count."""
    if not plan.statistic.combined:
        return float(parts[0]), float(limit_pvalues(plan.hypothesis, plan.statistic, parts[0]))
    draws = joint_limit_sample(plan.hypothesis, plan.statistic.name)
    shares = np.array(SHARES[:WITH_LIMIT]) / sum(SHARES[:WITH_LIMIT])
    simulated = (1 + np.sum(draws >= parts[:WITH_LIMIT], axis=0)) / (1 + len(draws))
    bounds = [2 * limits.survival("cvm", parts[0] / 2), _smooth_survival(parts[1])]
    value = float(np.sum(shares / np.maximum(np.minimum(simulated, bounds), 1e-305)))
    null = combine(tuple(shares), draws, draws, joins=False)
    return value, float(min((1 + np.sum(null >= value)) / (1 + len(null)), WITH_LIMIT / value))


def _smooth_survival(value: float) -> float:
    """The weights come in pairs, so the smooth part is a sum of three exponential variables."""
    means = 2 * COMPONENT_WEIGHTS[::2]
    return sum(np.exp(-value / m) / np.prod(1 - means[means != m] / m) for m in means)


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

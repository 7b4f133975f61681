"""P-values and critical values from the limit laws."""

from typing import Any

import jax
import numpy as np

from jaxgof._core.runtime.tracing import Values
from jaxgof._core.transform.joint_limit import simulate_both_directions
from jaxgof._core.transform.statistics import Statistic
from jaxgof._core.transform.statistics.omnibus import COMPONENT_WEIGHTS, SHARES, WITH_LIMIT

from .plan import Hypothesis, Plan
from .ranking import combine


def joint_limit_sample(hypothesis: Hypothesis, statistic: Statistic) -> np.ndarray:
    """Draws from the limit law of both directions together, made once for a law."""

    def simulate() -> np.ndarray:
        tables = hypothesis.tables_for(statistic)
        draws = np.asarray(simulate_both_directions(statistic, tables, jax.random.key(0)))
        return draws[np.argsort(draws if draws.ndim == 1 else draws[:, 0])]

    return hypothesis.once(("joint limit", statistic), simulate)


def limit_test(plan: Plan, parts: Values) -> tuple[float, float]:
    """The statistic and its p-value. Of the omnibus, only the parts with a limit law count."""
    if not plan.statistic.combined:
        return float(parts[0]), float(limit_pvalues(plan.hypothesis, plan.statistic, parts[0]))
    draws = joint_limit_sample(plan.hypothesis, plan.statistic)
    shares = np.array(SHARES[:WITH_LIMIT]) / sum(SHARES[:WITH_LIMIT])
    simulated = (1 + np.sum(draws >= parts[:WITH_LIMIT], axis=0)) / (1 + len(draws))
    bounds = np.r_[
        Statistic("cvm", "both").bonferroni_bound(parts[0]), _smooth_survival(float(parts[1]))
    ]
    value = float(np.sum(shares / np.maximum(np.minimum(simulated, bounds), 1e-305)))
    null = combine(tuple(shares), draws, draws, joins=False)
    return value, float(min((1 + np.sum(null >= value)) / (1 + len(null)), WITH_LIMIT / value))


def _smooth_survival(value: float) -> float:
    """The weights come in pairs, so the smooth part is a sum of three exponential variables."""
    means = 2 * COMPONENT_WEIGHTS[::2]
    return sum(np.exp(-value / m) / np.prod(1 - means[means != m] / m) for m in means)


def limit_pvalues(hypothesis: Hypothesis, statistic: Statistic, values: Any) -> np.ndarray:
    if statistic.direction != "both":
        return statistic.survival(values)
    draws = joint_limit_sample(hypothesis, statistic)
    simulated = (1 + len(draws) - np.searchsorted(draws, values)) / (1 + len(draws))
    # Past the simulation's reach, Bonferroni's bound on the two directions takes over.
    return np.minimum(simulated, statistic.bonferroni_bound(values))


def limit_critical_values(
    hypothesis: Hypothesis, statistic: Statistic, levels: np.ndarray
) -> np.ndarray:
    if statistic.direction != "both":
        return statistic.critical_values(levels)
    return np.quantile(joint_limit_sample(hypothesis, statistic), 1 - levels)

"""P-values and critical values from the limit laws."""

import numpy as np

from jaxgof._core.runtime.threads import one_thread
from jaxgof._core.runtime.tracing import Values, to_host
from jaxgof._core.transform.joint_limit import LimitLaw, simulate_both_directions
from jaxgof._core.transform.statistics import Statistic
from jaxgof._core.transform.statistics.omnibus import COMPONENT_WEIGHTS, SHARES, WITH_LIMIT

from .plan import Hypothesis, Plan
from .ranking import combine


def limit_law(hypothesis: Hypothesis, statistic: Statistic) -> LimitLaw:
    """The draws for both directions together are made once for a law."""
    if statistic.direction != "both":
        return LimitLaw(statistic, None)

    @one_thread()
    def simulate() -> Values:
        tables = hypothesis.tables_for(statistic)
        return simulate_both_directions(statistic, to_host(tables._replace(shape=None)))

    return LimitLaw(statistic, hypothesis.once(("joint limit", statistic), simulate))


def limit_test(plan: Plan, parts: Values) -> tuple[float, float]:
    """The statistic and its p-value. Of the omnibus, only the parts with a limit law count."""
    limit = limit_law(plan.hypothesis, plan.statistic)
    if not plan.statistic.combined:
        return float(parts[0]), float(limit.pvalues(parts[0]))
    draws = np.asarray(limit.draws)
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

"""P-values and critical values from the limit laws."""

from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from .._core import limits
from .._core.joint_limit import simulate_both_directions
from .._core.statistics import Statistic
from .inputs import as_levels
from .options import Options
from .precision import in_float64

_NO_LIMIT = 'the limit law of "ks" depends on the smoother: use calibration="refit"'


@in_float64
def limit_pvalue(value: ArrayLike, statistic: str = "sup") -> Any:
    """The limit p-value of a one-direction statistic, with relative accuracy down to 1e-300.

    Example:
        >>> round(float(limit_pvalue(2.2414)), 4)
        0.05
    """
    check_has_limit(Statistic(statistic, "forward"))
    values = np.asarray(value, dtype=float)
    if not np.all(values >= 0):
        raise ValueError(f"value must be zero or more, not {value!r}")
    return np.asarray(limits.survival(statistic, values))[()]


@in_float64
def critical_value(alpha: ArrayLike = 0.05, statistic: str = "sup") -> Any:
    """What a one-direction statistic exceeds with limit probability alpha.

    Example:
        >>> round(float(critical_value(0.05, "cvm")), 3)
        1.656
    """
    check_has_limit(Statistic(statistic, "forward"))
    return np.asarray(limits.critical_value(statistic, as_levels(alpha)))[()]


def check_has_limit(statistic: Statistic) -> None:
    if statistic.name == "ks":
        raise ValueError(_NO_LIMIT)


def joint_limit_sample(options: Options, name: str) -> np.ndarray:
    """Sorted draws from the limit law of both directions together, made once for a law."""
    transform = options.transform

    def simulate() -> np.ndarray:
        return np.sort(simulate_both_directions(name, transform._tables, jax.random.key(0)))

    if options.weighted:
        return simulate()
    return options.law._once(("joint limit", transform.scale, name), simulate)


def limit_pvalues(options: Options, statistic: Statistic, values: Any) -> np.ndarray:
    if statistic.direction != "both":
        return limit_pvalue(values, statistic.name)
    draws = joint_limit_sample(options, statistic.name)
    simulated = (1 + len(draws) - np.searchsorted(draws, values)) / (1 + len(draws))
    # Past the simulation's reach, Bonferroni's bound on the two directions takes over.
    each = values / 2 if statistic.name == "cvm" else values
    return np.minimum(simulated, 2 * limit_pvalue(each, statistic.name))


def limit_critical_values(options: Options, statistic: Statistic, levels: np.ndarray) -> np.ndarray:
    if statistic.direction != "both":
        return critical_value(levels, statistic.name)
    return np.quantile(joint_limit_sample(options, statistic.name), 1 - levels)

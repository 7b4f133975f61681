"""P-values and critical values of one direction, from the limit laws."""

import numpy as np
from numpy.typing import ArrayLike

from jaxgof._core.arguments import as_levels
from jaxgof._core.runtime.precision import in_float64
from jaxgof._core.transform.statistics import Statistic


@in_float64
def limit_pvalue(value: ArrayLike, statistic: str = "sup") -> np.float64 | np.ndarray:
    """The limit p-value of a one-direction statistic, with relative accuracy down to 1e-300.

    Example:
        >>> round(float(limit_pvalue(2.2414)), 4)
        0.05
    """
    chosen = _with_limit(statistic)
    values = np.asarray(value, dtype=float)
    if not np.all(values >= 0):
        raise ValueError(f"value must be zero or more, not {value!r}")
    return chosen.survival(values)[()]


@in_float64
def critical_value(alpha: ArrayLike = 0.05, statistic: str = "sup") -> np.float64 | np.ndarray:
    """What a one-direction statistic exceeds with limit probability alpha.

    Example:
        >>> round(float(critical_value(0.05, "cvm")), 3)
        1.656
    """
    return _with_limit(statistic).critical_values(as_levels(alpha))[()]


def _with_limit(name: str) -> Statistic:
    statistic = Statistic(name, "both")
    statistic.check_stands_alone()
    statistic.check_has_limit()
    return statistic

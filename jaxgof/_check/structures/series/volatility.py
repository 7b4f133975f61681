"""A volatility that clusters: GJR-GARCH(1, 1), by a quasi-likelihood that outliers cannot rule."""

import numpy as np

from jaxgof._check.additive.found import Found
from jaxgof._check.additive.working import robust_sd
from jaxgof._check.numerics.autoregression import lagged, recursion

_DEGREES = 8  # of the Student likelihood; any law of innovations only scales the variances
_CLUSTERS = 2.5  # the gain in log-likelihood that pays for two parameters of clustering
_ASYMMETRY = 1.0  # and for one more, as by Akaike's criterion
START_UP = 10  # rows whose volatility still rests on its first guess
_LARGEST_SHOCK = 4  # in robust sd, so that an outlier does not set the scale of the next rows
_PERSISTENCES = (0, 0.88)  # of ARCH, and of a typical GARCH


def volatility(errors: np.ndarray) -> tuple[np.ndarray, str] | None:
    """Each row's sd given the past, up to a factor, and its name. None if it is constant."""
    from scipy.optimize import minimize  # slow to import

    squares = errors**2 / np.median(errors[errors != 0] ** 2) / 2
    first = np.mean(np.minimum(squares[: 3 * START_UP], 20)) + 0.01
    rises, falls = (lagged(squares * (sign * errors > 0), 1, first / 2) for sign in (1, -1))

    def variances(point: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        pushes = point[1:] @ inputs
        pushes[0] += point[0] * first
        return recursion(point[:1], pushes)

    def loss(point: np.ndarray, inputs: np.ndarray) -> tuple[float, np.ndarray]:
        h = variances(point, inputs)
        ratio = squares / (_DEGREES * h)
        pull = recursion(point[:1], ((1 - (_DEGREES + 1) * ratio / (1 + ratio)) / h)[::-1])[::-1]
        value = np.mean(np.log(h) + (_DEGREES + 1) * np.log1p(ratio))
        return value / 2, np.r_[pull @ lagged(h, 1, first), inputs @ pull] / (2 * len(h))

    def best(
        start: list[float], *shocks: np.ndarray, persistence: float = 0.999
    ) -> tuple[float, np.ndarray, np.ndarray]:
        inputs = np.stack([np.ones(len(squares)), *shocks])
        bounds = [(0, persistence), (1e-5, None), *[(0, 2)] * len(shocks)]
        found = minimize(
            loss, start, (inputs,), jac=True, bounds=bounds, options={"ftol": 1e-3 / len(squares)}
        )
        return found.fun * len(squares), found.x, np.sqrt(variances(found.x, inputs))

    constant = best([0, 1], persistence=0)
    even = min(
        (best(start, rises + falls) for start in ([0.88, 0.04, 0.08], [0.2, 0.5, 0.3])),
        key=lambda fit: fit[0],
    )
    uneven = best([*even[1], even[1][-1]], rises, falls)
    if min(even[0], uneven[0] + _ASYMMETRY) > constant[0] - _CLUSTERS:
        return None
    if uneven[0] + _ASYMMETRY < even[0]:
        return uneven[2], "asymmetric GARCH(1, 1) volatility"
    return even[2], "GARCH(1, 1) volatility"


def recent_shocks(found: Found) -> list[np.ndarray]:
    """An error in the volatility mixes scales. So its main parts are fitted, in refits too."""
    shocks = np.clip(found.errors / robust_sd(found.errors), -_LARGEST_SHOCK, _LARGEST_SHOCK)
    pushes = [shocks, abs(shocks) - np.mean(abs(shocks))]
    recent = [
        lagged(recursion(np.array([persistence]), each), 1)
        for each in pushes
        for persistence in _PERSISTENCES
    ]
    return [np.log(found.error_bars), *recent]

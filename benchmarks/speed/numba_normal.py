"""W_n for the normal law in Numba, on a uniform cubic table of G: the bound to chase."""

import numba
import numpy as np
from scipy import integrate, interpolate, stats

LIMIT, PER_UNIT = 8.0, 64


def g_table(scale):
    """Cubics of G on [-8, 8], (cells, k, 4), from the closed form of Gamma for h = (1, x, x^2)."""
    x = np.linspace(-LIMIT, LIMIT, int(2 * LIMIT * PER_UNIT) * 16 + 1)
    hazard = np.exp(stats.norm.logpdf(x) - stats.norm.logsf(x))
    moments = [np.ones_like(x), hazard]
    for power in range(2, 5):
        moments.append(x ** (power - 1) * hazard + (power - 1) * moments[power - 2])
    k = 3 if scale else 2
    gamma = np.stack([np.stack(moments[i : i + k], axis=-1) for i in range(k)], axis=-1)
    h = np.vander(x, k, increasing=True)
    rate = np.linalg.solve(gamma, h[..., None])[..., 0] * hazard[:, None]
    g = integrate.cumulative_simpson(rate, x=x, axis=0, initial=0)[::16]
    cubics = interpolate.CubicHermiteSpline(np.arange(len(g)), g, rate[::16] / PER_UNIT).c
    return np.ascontiguousarray(cubics.transpose(1, 2, 0))


@numba.njit(inline="always", fastmath=True)
def cubic(table, cell, column, t):
    c = table[cell, column]
    return ((c[0] * t + c[1]) * t + c[2]) * t + c[3]


@numba.njit(fastmath=True)
def w_statistic(ordered, table):
    count = first = second = passed = 0.0
    highest, lowest = -np.inf, np.inf
    for j in range(len(ordered) - 1, -1, -1):
        x = ordered[j]
        position = (min(max(x, -LIMIT), LIMIT - 1e-9) + LIMIT) * PER_UNIT
        cell = int(position)
        t = position - cell
        g0, g1 = cubic(table, cell, 0, t), cubic(table, cell, 1, t)
        g2 = cubic(table, cell, 2, t) if table.shape[1] == 3 else 0.0
        w = -passed - g0 * count - g1 * first - g2 * second
        highest, lowest = max(highest, w), min(lowest, w - 1)
        count, first, second = count + 1, first + x, second + x * x
        passed += 1 - g0 - g1 * x - g2 * x * x
    return max(highest + passed, -lowest - passed) / np.sqrt(len(ordered))


@numba.njit(parallel=True)
def w_statistics(ordered, table):
    values = np.empty(len(ordered))
    for row in numba.prange(len(ordered)):
        values[row] = w_statistic(ordered[row], table)
    return values

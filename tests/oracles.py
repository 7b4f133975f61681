"""Slow, plain computations from the definitions, which share no code with the package."""

from itertools import pairwise

import numpy as np
from scipy import integrate

KERNELS = {
    "gaussian": lambda u: np.exp(-(u**2) / 2),
    "epanechnikov": lambda u: np.maximum(1 - u**2, 0),
    "box": lambda u: 1.0 * (abs(u) <= 1),
}


def smoother_matrix(x, bandwidth, degree=1, kernel="gaussian"):
    """Weighted least squares at every point."""
    x = x.reshape(len(x), -1)
    powers = [p for p in np.ndindex(*[degree + 1] * x.shape[1]) if sum(p) <= degree]
    rows = []
    for point in x:
        u = (x - point) / bandwidth
        root = np.sqrt(KERNELS[kernel](u).prod(axis=1))
        design = np.column_stack([(u**p).prod(axis=1) for p in powers])
        rows.append(np.linalg.pinv(design * root[:, None])[0] * root)
    return np.array(rows)


def process_by_definition(density, score, residuals, scale, ends, kinks=()):
    """w_n at sorted residuals by (2.2), with adaptive quadrature inside Gauss rules."""

    def h(x):
        return np.array([1, score(x), x * score(x) - 1][: 2 + scale])

    def information(low, high):
        integrand = lambda x: np.outer(h(x), h(x)) * density(x)  # noqa: E731
        return integrate.quad_vec(integrand, low, high, epsabs=1e-15, epsrel=1e-13)[0]

    grid = np.unique([*np.linspace(ends[0], residuals[-1], 30), *residuals, *kinks])
    grid = grid[grid <= residuals[-1]]
    beyond = sum(
        information(*pair)
        for pair in pairwise([grid[-1], *(k for k in kinks if k > grid[-1]), ends[1]])
    )
    nodes, weights = np.polynomial.legendre.leggauss(8)
    compensator = []
    for low, high in reversed(list(pairwise(grid))):
        above = sum(h(e) for e in residuals if e >= high)
        points = low + (high - low) * (nodes + 1) / 2
        rates = [
            h(y) @ np.linalg.solve(beyond + information(y, high), above) * density(y)
            for y in points
        ]
        compensator.append((high - low) / 2 * weights @ rates)
        beyond = beyond + information(low, high)
    at_residuals = np.cumsum(compensator[::-1])[np.searchsorted(grid, residuals) - 1]
    return (np.arange(1, len(residuals) + 1) - at_residuals) / np.sqrt(len(residuals))


def central_difference(function, point, step=1e-6):
    point = np.asarray(point, float)
    shifts = step * np.eye(point.size).reshape(-1, *point.shape)
    slopes = [(function(point + shift) - function(point - shift)) / (2 * step) for shift in shifts]
    return np.reshape(slopes, point.shape)

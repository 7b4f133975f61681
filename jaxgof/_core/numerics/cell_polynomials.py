"""Polynomials on the cells of a mesh: fitting, evaluating and integrating them.

Arrays have a cell axis, then an axis of nodes or coefficients, then any columns.
"""

import numpy as np
from numpy.polynomial import legendre, polynomial

from jaxgof._core.runtime.cpu import cumulative_sum, in_numpy
from jaxgof._core.runtime.tracing import Values, namespace


def gauss_rule(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def _least_squares(variable: np.ndarray, weights: np.ndarray, degree: int) -> np.ndarray:
    """The matrix from values at the nodes to the coefficients of their L2 projection."""
    root = np.sqrt(weights)
    return np.linalg.pinv(polynomial.polyvander(variable, degree) * root[:, None]) * root


# A law is sampled at 16 nodes a cell; tables hold cubics through 4 nodes a cell.
SAMPLE_NODES, SAMPLE_WEIGHTS = gauss_rule(16)
TABLE_NODES, TABLE_WEIGHTS = gauss_rule(4)
_DEGREE = 7
_SAMPLES_TO_POLYNOMIAL = _least_squares(2 * SAMPLE_NODES - 1, SAMPLE_WEIGHTS, _DEGREE)
_NODES_TO_CUBIC = np.linalg.inv(polynomial.polyvander(TABLE_NODES, 3))
_SAMPLES_TO_NODES = polynomial.polyvander(TABLE_NODES, 3) @ _least_squares(
    SAMPLE_NODES, SAMPLE_WEIGHTS, 3
)
_NODES_TO_INTEGRALS = (
    polynomial.polyvander(TABLE_NODES, 4)[:, 1:] / np.arange(1, 5)
) @ _NODES_TO_CUBIC


def _apply(matrix: np.ndarray, values: Values) -> Values:
    xp = namespace(values)
    return xp.moveaxis(xp.tensordot(values, matrix, (1, 1)), -1, 1)


def _fit(matrix: np.ndarray, values: Values) -> Values:
    """Coefficients whose rounding is relative to the values' variation, not to their size."""
    level = values[:, values.shape[1] // 2, None]
    return _apply(matrix, values - level) + _apply(np.eye(len(matrix), 1), level)


def fit_polynomials(samples: Values) -> Values:
    """Polynomials of degree 7 in 2t - 1, where t is the fraction of the cell."""
    return _fit(_SAMPLES_TO_POLYNOMIAL, samples)


def evaluate_cells(coefficients: Values, fractions: np.ndarray) -> Values:
    powers = polynomial.polyvander(2 * fractions - 1, _DEGREE)
    return coefficients[:, :1] + _apply(powers[:, 1:], coefficients[:, 1:])


@in_numpy
def misfit(samples: Values) -> Values:
    """What each cell's polynomial leaves over, as a root mean square: noise, or a missed kink."""
    residue = samples - evaluate_cells(fit_polynomials(samples), SAMPLE_NODES)
    return (residue**2).mean(axis=1) ** 0.5


def at_table_nodes(samples: Values) -> Values:
    """The least-squares cubic at the table's nodes. Averaging 16 samples halves their noise."""
    level = samples[:, len(SAMPLE_NODES) // 2, None]
    return level + _apply(_SAMPLES_TO_NODES, samples - level)


def fit_cubics(values: Values) -> Values:
    """Values at the table's nodes to the (4, cells, columns) cubics of `mesh.interpolate`."""
    return _fit(_NODES_TO_CUBIC, values).swapaxes(0, 1).copy()


def cubics_at(cubics: Values, fractions: np.ndarray) -> np.ndarray:
    """The inverse of `fit_cubics`, at any fractions: (cells, fractions, columns)."""
    return polynomial.polyvander(fractions, 3) @ cubics.swapaxes(0, 1)


def integrate_from_left(rates: Values) -> Values:
    """The integral up to every table node, from integrands at the nodes times the cell's width."""
    xp = namespace(rates)
    whole_cells = _apply(TABLE_WEIGHTS[None], rates)
    before = cumulative_sum(xp.concatenate([xp.zeros_like(whole_cells[:1]), whole_cells[:-1]]))
    return before + _apply(_NODES_TO_INTEGRALS, rates)

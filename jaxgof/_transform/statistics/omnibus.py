"""Four statistics with different blind spots, at the law's own best location and scale.

They are `cvm` in both directions, a smooth test, Zhang's Z_A and Anderson-Darling. The smooth test
takes Legendre polynomials in t = F(e), made orthogonal to h. Like w_n, it is then free of the
smoother in the limit.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import legendre

from ..._law.law import Law
from ..._law.sketch import sketch
from ..._numerics.cell_polynomials import (
    TABLE_NODES,
    TABLE_WEIGHTS,
    at_table_nodes,
    cubics_at,
    fit_cubics,
)
from ..._numerics.folds import Fold
from ..._numerics.tracing import Values
from ..scan import Likelihood, Scan, Tables
from .cvm import CVM
from .sample import Definition, Sample
from .tails import anderson_darling, zhang_a

# Each part's share of the level. The first `WITH_LIMIT` parts have a limit law.
SHARES, WITH_LIMIT = (0.11, 0.33, 0.45, 0.11), 2
COMPONENT_WEIGHTS = np.array([1, 1, 1 / 2, 1 / 2, 1 / 3, 1 / 3])
# The longest moves of the scoring steps, in spreads and in log scale.
_STEP_LIMITS = np.array([0.5, 0.25, 0.12])
# At an end of the support the score is infinite. Residuals are held at these tail probabilities.
_HELD_AT = np.array([1e-3, 1e-8])
# A polynomial with less than this norm outside h, as t has under the logistic law, is passed over.
_NEW_DIRECTION = 1e-3


def _parts(tables: Tables, sample: Sample, _direction: str) -> Array:
    likelihood, mesh = tables.likelihood, tables.forward.mesh
    assert likelihood is not None

    def held(values: Array, stage: int) -> Array:
        return jnp.clip(values, *likelihood.limits[stage]) if tables.forward.bounded else values

    def sums(sample: Sample, cubics: Values) -> Array:
        fold = Fold(lambda row: row[: cubics.shape[-1]], lambda *_: [], by_maximum=False)
        return jnp.stack(sample.fold(fold, mesh, cubics)[0])

    def score(values: Array, longest: Values) -> tuple[Array, None]:
        step = (
            sums(sample._replace(values=held(values, 0), located=[]), likelihood.scores)
            / sample.count
        )
        shift, log_scale = step * jnp.minimum(1, longest / (jnp.max(abs(step)) + 1e-300))
        centred = values - likelihood.centre - likelihood.spread * shift
        return likelihood.centre + centred * jnp.exp(-log_scale), None

    sample = sample._replace(values=held(jax.lax.scan(score, sample.values, _STEP_LIMITS)[0], 1))
    logs = sample.look_up(mesh, likelihood.terms[..., :2]).columns()
    return jnp.stack(
        [
            CVM.compute(tables, sample, "both"),
            sums(sample, likelihood.terms[..., 2:]) ** 2 @ COMPONENT_WEIGHTS / sample.count,
            zhang_a(sample, *logs),
            anderson_darling(sample, *logs),
        ]
    )


OMNIBUS = Definition(_parts, transformed=False, shares=SHARES)


def tabulate_likelihood(law: Law, forward: Scan, scale: bool) -> Likelihood:
    table, size = law._table, forward.size
    logits = cubics_at(table.distribution.logit, TABLE_NODES)
    logs = -np.logaddexp(0, np.concatenate([-logits, logits], axis=-1))
    degree = len(COMPONENT_WEIGHTS) + size + 1
    polynomials = fit_cubics(legendre.legvander(2 * np.exp(logs[..., 0]) - 1, degree))
    scores = forward.path[..., size : 2 * size - 1]
    basis = np.concatenate([polynomials[..., :1], scores, polynomials[..., 1:]], axis=-1)

    weights = np.exp(at_table_nodes(table.log_density)) * TABLE_WEIGHTS
    weights = (weights * table.distribution.cells.widths[:, None]).ravel()
    values = cubics_at(basis, TABLE_NODES).reshape(len(weights), -1)
    components = _orthonormal(values * np.sqrt(weights)[:, None], size)

    estimated = slice(1, 2 + scale)
    means = weights @ values[:, estimated]
    centred = values[:, estimated] - means
    steps = basis[..., estimated] - basis[..., :1] * means
    steps = steps @ np.linalg.inv((centred.T * weights) @ centred)
    ends = sketch(law).quantile(np.stack([_HELD_AT, 1 - _HELD_AT], axis=1))
    return Likelihood(
        np.pad(steps, ((0, 0), (0, 0), (0, 1 - scale))),
        np.concatenate([fit_cubics(logs), basis @ components], axis=-1),
        table.centre,
        table.spread,
        np.where(np.isfinite(law.support), ends, law.support),
    )


def _orthonormal(columns: np.ndarray, skipped: int) -> np.ndarray:
    """Gram-Schmidt: the coefficients of the first new directions after `skipped` columns."""
    factor = np.asarray(np.linalg.qr(columns, mode="r"))
    found, wanted = np.zeros((len(factor), 0)), []
    for j, direction in enumerate(np.eye(len(factor))):
        for _ in range(2):  # once more, for what rounding left
            direction = direction - found @ ((factor @ found).T @ (factor @ direction))
        norm = np.linalg.norm(factor @ direction)
        if norm > (1e-7 * np.linalg.norm(factor[:, j]) if j < skipped else _NEW_DIRECTION):
            found = np.column_stack([found, direction / norm])
            wanted += [direction / norm] * (j >= skipped)
    wanted += [np.zeros(len(factor))] * len(COMPONENT_WEIGHTS)
    return np.column_stack(wanted[: len(COMPONENT_WEIGHTS)])

"""The process w_n, and the statistics built on it."""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from . import cpu
from .distribution import Distribution
from .folds import Columns, Fold, Folder, sums_above
from .mesh import interpolate
from .tracing import Values
from .transform_table import Scan

STATISTICS = ("cvm", "sup", "range", "linear", "ks")
DIRECTIONS = ("both", "forward", "backward")


class Tables(NamedTuple):
    """Everything that a statistic reads."""

    forward: Scan
    backward: Scan
    distribution: Distribution


@dataclass(frozen=True)
class Statistic:
    """A functional of w_n and the directions it scans; called on tables and sorted residuals."""

    name: str
    direction: str

    def __post_init__(self) -> None:
        for argument, value, choices in (
            ("statistic", self.name, STATISTICS),
            ("direction", self.direction, DIRECTIONS),
        ):
            if value not in choices:
                raise ValueError(f"{argument} must be one of {', '.join(choices)}, not {value!r}")

    def scans(self, tables: Tables, ordered: Array) -> list[tuple[Scan, Array]]:
        forward, backward = (tables.forward, ordered), (tables.backward, -ordered[::-1])
        return {"forward": [forward], "backward": [backward], "both": [forward, backward]}[
            self.direction
        ]

    def __call__(self, tables: Tables, ordered: Array, folder: Folder) -> Array:
        if self.name == "ks":
            value = _untransformed(tables, ordered, folder)
        else:
            values = [
                _FUNCTIONALS[self.name](*scan, folder) for scan in self.scans(tables, ordered)
            ]
            value = reduce(jnp.add if self.name == "cvm" else jnp.maximum, values)
        return _unless_impossible(tables, ordered, value)


PAPER = Statistic("sup", "forward")


def evaluate(statistics: tuple[Statistic, ...], tables: Tables, residuals: Array) -> Array:
    """Several statistics of residuals in any order, at the cost of one sort."""

    def of_sorted(folder: Folder, tables: Tables, ordered: Array) -> Array:
        return jnp.stack([statistic(tables, ordered, folder) for statistic in statistics])

    return cpu.on_sorted(of_sorted, tables, residuals)


def smoothed_sup(statistic: Statistic, tables: Tables, residuals: Array, width: Values) -> Array:
    """width * log of the sum of exp(+-w_n / width) over both limits at every residual."""
    ordered = jnp.sort(residuals)
    limits = []
    for scan, sample in statistic.scans(tables, ordered):
        row = list(interpolate(scan.mesh, scan.path, sample).T)
        totals, above = sums_above(_path_terms(row))
        right = totals[-1] + _short_of_end(row, above)
        limits += [right, right - _split(row)[2]]
    scaled = jnp.stack(limits) / (width * len(ordered) ** 0.5)
    value = width * jax.nn.logsumexp(jnp.stack([scaled, -scaled]))
    return _unless_impossible(tables, ordered, value)


def process(scan: Scan, residuals: Array, x: Array) -> Array:
    """w_n at the points x, right-continuous: equation (2.2) by remark 4.1."""
    ordered = jnp.sort(residuals)
    *h, passed = _path_terms(list(interpolate(scan.mesh, scan.path, ordered).T))
    count = jnp.searchsorted(ordered, x, side="right")
    # Summing each side from its own end keeps a far outlier from swamping the rest.
    below = jnp.cumsum(jnp.pad(passed, (1, 0)))[count]
    above = [sums[count] for sums in sums_above([jnp.pad(column, (1, 0)) for column in h])[1]]
    g = _split(list(jnp.moveaxis(interpolate(scan.mesh, scan.path, x), -1, 0)))[0]
    return (below - _dot(g, above)) / len(ordered) ** 0.5


def single_terms(scan: Scan, errors: Array, x: Array) -> Array:
    """What each error adds to sqrt(n) w_n at each point: (errors, x)."""
    *h, passed = _path_terms(list(interpolate(scan.mesh, scan.path, errors).T))
    g = _split(list(interpolate(scan.mesh, scan.path, x).T))[0]
    return jnp.where(errors[:, None] <= x, passed[:, None], -jnp.stack(h).T @ jnp.stack(g))


def _unless_impossible(tables: Tables, ordered: Array, value: Array) -> Array:
    outside = (ordered[0] <= tables.forward.lower) | (ordered[-1] >= tables.forward.upper)
    return jnp.where(jnp.isnan(ordered[-1]), jnp.nan, jnp.where(outside, jnp.inf, value))


def _dot(left: Columns, right: Columns) -> Array:
    return reduce(jnp.add, (a * b for a, b in zip(left, right, strict=True)))


def _split(row: Columns) -> tuple[Columns, Columns, Array]:
    """G, h and the jump from a row of the path table, where constant ones are left out."""
    k, one = (len(row) - 1) // 2, jnp.ones_like(row[0])
    return row[: k + 1], [one, *row[k + 1 : 2 * k + 1]], one if len(row) % 2 else row[-1]


def _path_terms(row: Columns) -> Columns:
    g, h, jump = _split(row)
    return [*h, jump - _dot(g, h)]


def _short_of_end(row: Columns, above: Columns) -> Array:
    """sqrt(n) times the right limit of w_n at a residual, less its value at infinity."""
    return -above[-1] - _dot(_split(row)[0], above[:-1])


def _extremes(scan: Scan, ordered: Array, folder: Folder) -> tuple[Array, Array]:
    """The largest w_n and the largest -w_n, over both one-sided limits at every residual."""

    def outputs(row: Columns, above: Columns) -> Columns:
        right, jump = _short_of_end(row, above), _split(row)[2]
        return [right - jnp.minimum(jump, 0), jnp.maximum(jump, 0) - right]

    rows = interpolate(scan.mesh, scan.path, ordered)
    totals, (high, low) = folder(Fold(_path_terms, outputs, by_maximum=True), rows)
    return (high + totals[-1]) / len(ordered) ** 0.5, (low - totals[-1]) / len(ordered) ** 0.5


def _sup(scan: Scan, ordered: Array, folder: Folder) -> Array:
    return jnp.maximum(*_extremes(scan, ordered, folder))


def _range(scan: Scan, ordered: Array, folder: Folder) -> Array:
    high, low = _extremes(scan, ordered, folder)
    return jnp.maximum(high, 0) + jnp.maximum(low, 0)


def _linear(scan: Scan, ordered: Array, folder: Folder) -> Array:
    rows = interpolate(scan.mesh, scan.path, ordered)
    totals, _ = folder(Fold(_path_terms, lambda row, above: [], by_maximum=False), rows)
    return abs(totals[-1]) / len(ordered) ** 0.5


def _cvm(scan: Scan, ordered: Array, folder: Folder) -> Array:
    half = (scan.square.shape[-1] + 1) // 2

    def terms(row: Columns) -> Columns:
        return [jnp.ones_like(row[0]), *row[half:]]

    def outputs(row: Columns, above: Columns) -> Columns:
        return [_dot(row[:half], [a + 2 * b for a, b in zip(terms(row), above, strict=True)])]

    rows = interpolate(scan.mesh, scan.square, ordered)
    return folder(Fold(terms, outputs, by_maximum=False), rows)[1][0] / len(ordered)


def _untransformed(tables: Tables, ordered: Array, folder: Folder) -> Array:
    """The paper's V_n-hat: the Kolmogorov-Smirnov distance times sqrt(n)."""
    n = len(ordered)
    # The forward scan has the law's own mesh, and naming it lets the two share one look-up.
    logits = interpolate(tables.forward.mesh, tables.distribution.logit, ordered)[:, 0]
    gaps = abs(n * jax.nn.sigmoid(logits) - (jnp.arange(n) + 0.5))
    _, (largest,) = folder(Fold(lambda row: row, lambda row, _: row, True), gaps[:, None])
    return (largest + 0.5) / n**0.5


_FUNCTIONALS = {"cvm": _cvm, "sup": _sup, "range": _range, "linear": _linear}

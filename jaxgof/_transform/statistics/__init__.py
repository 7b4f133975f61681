"""The statistics by name. To add one, define it in a file of its own and list it here."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from ..._numerics import cpu
from ..._numerics.folds import Folder, fold_at_once
from ..._numerics.tracing import Values
from ..scan import Tables
from .cvm import CVM
from .extremes import LINEAR, RANGE, SUP, smooth_sup
from .kolmogorov import KS
from .sample import Definition, Sample

STATISTICS = {
    "cvm": CVM,
    "sup": SUP,
    "range": RANGE,
    "linear": LINEAR,
    "ks": KS,
}
DIRECTIONS = ("both", "forward", "backward")


@dataclass(frozen=True)
class Statistic:
    """One of `STATISTICS`, and the directions that it scans."""

    name: str
    direction: str

    def __post_init__(self) -> None:
        for argument, value, choices in (
            ("statistic", self.name, tuple(STATISTICS)),
            ("direction", self.direction, DIRECTIONS),
        ):
            if value not in choices:
                raise ValueError(f"{argument} must be one of {', '.join(choices)}, not {value!r}")

    @property
    def definition(self) -> Definition:
        return STATISTICS[self.name]

    def check_has_limit(self) -> None:
        if not self.definition.transformed:
            raise ValueError(
                f'the limit law of "{self.name}" depends on the smoother: use calibration="refit"'
            )


PAPER = Statistic("sup", "forward")


def evaluate_statistics(chosen: tuple[Statistic, ...], tables: Tables, residuals: Array) -> Array:
    """Several statistics of residuals in any order, at the cost of one sort."""

    def of_sorted(folder: Folder, tables: Tables, ordered: Array) -> Array:
        sample = Sample(ordered, folder)
        values = [each.definition.compute(tables, sample, each.direction) for each in chosen]
        return _unless_impossible(tables, ordered, jnp.stack(values))

    return cpu.on_sorted(of_sorted, tables, residuals)


def smoothed_sup(statistic: Statistic, tables: Tables, residuals: Array, width: Values) -> Array:
    sample = Sample(jnp.sort(residuals), fold_at_once)
    value = smooth_sup(tables, sample, statistic.direction, width)
    return _unless_impossible(tables, sample.values, value)


def _unless_impossible(tables: Tables, ordered: Array, value: Array) -> Array:
    outside = (ordered[0] <= tables.forward.lower) | (ordered[-1] >= tables.forward.upper)
    return jnp.where(jnp.isnan(ordered[-1]), jnp.nan, jnp.where(outside, jnp.inf, value))

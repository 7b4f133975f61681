"""What a statistic is given, and how it is described."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..._numerics.folds import Columns, Fold, Folder, Lookup
from ..._numerics.mesh import Mesh, look_up
from ..._numerics.tracing import Values
from ..scan import Scan, Tables


class Sample(NamedTuple):
    """Sorted residuals, with the way of summing over them that suits the device."""

    values: Array
    folder: Folder
    count: Values
    located: list[tuple[Mesh, Array, Lookup]]  # searches that statistics can share
    present: Array | None = None  # 0 for the copies of an extreme that fill up a masked sample

    @classmethod
    def of(cls, ordered: Array, folder: Folder, count: Values | None = None) -> "Sample":
        """The first `count` values, or all."""
        if count is None:
            return cls(ordered, folder, len(ordered), [])
        present = jnp.arange(len(ordered)) < count
        last = ordered[jnp.asarray(count, jnp.int32) - 1]
        return cls(
            jnp.where(present, ordered, last), folder, count, [], present.astype(ordered.dtype)
        )

    @property
    def ranks(self) -> Array:
        """1, ..., n, and then n again for the masked places."""
        return jnp.minimum(jnp.arange(1, len(self.values) + 1, dtype=self.values.dtype), self.count)

    def mirrored(self) -> "Sample":
        present = None if self.present is None else self.present[::-1]
        return self._replace(values=-self.values[::-1], present=present)

    def look_up(self, mesh: Mesh, cubics: Values) -> Lookup:
        for known_mesh, values, lookup in self.located:
            if known_mesh is mesh and values is self.values:
                return lookup._replace(cubics=cubics)
        self.located.append((mesh, self.values, look_up(mesh, cubics, self.values)))
        return self.located[-1][-1]

    def fold(self, fold: Fold, mesh: Mesh, cubics: Values) -> tuple[Columns, Columns]:
        """Over the table's row for each residual. Masked places have rows of zeros."""
        return self.folder(fold, self.look_up(mesh, cubics), self.present)

    def one(self, row: Columns) -> Array:
        """What a row of `fold` counts for."""
        return jnp.ones_like(row[0]) if self.present is None else row[-1]

    def total(self, terms: Array) -> Array:
        """The sum over the residuals, along the first axis."""
        return jnp.sum(terms, axis=0) if self.present is None else self.present @ terms


class Definition(NamedTuple):
    """A statistic. Large values speak against the law."""

    compute: Callable[[Tables, Sample, str], Array]  # the last argument is the direction
    transformed: bool  # a function of w_n, and so with a direction, a weight and a limit law
    shares: tuple[float, ...] = (1.0,)  # of its parts, if calibration is to combine several


def scans(tables: Tables, sample: Sample, direction: str) -> list[tuple[Scan, Sample]]:
    forward, backward = (tables.forward, sample), (tables.backward, sample.mirrored())
    return {"forward": [forward], "backward": [backward], "both": [forward, backward]}[direction]


def of_the_process(
    functional: Callable[[Scan, Sample], Array], join: Callable[..., Array]
) -> Definition:
    """A functional of one direction's w_n, and how the two directions are joined."""

    def compute(tables: Tables, sample: Sample, direction: str) -> Array:
        return reduce(join, [functional(*scan) for scan in scans(tables, sample, direction)])

    return Definition(compute, transformed=True)

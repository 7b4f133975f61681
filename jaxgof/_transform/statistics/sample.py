"""What a statistic is given, and how it is described."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..._numerics.folds import Columns, Folder
from ..._numerics.mesh import Mesh, interpolate
from ..._numerics.tracing import Values
from ..scan import Scan, Tables


class Sample(NamedTuple):
    """Sorted residuals, with the way of summing over them that suits the device."""

    values: Array
    folder: Folder

    @property
    def count(self) -> Values:
        return len(self.values)

    def mirrored(self) -> "Sample":
        return self._replace(values=-self.values[::-1])

    def look_up(self, mesh: Mesh, cubics: Values) -> Array:
        """A row of the table for each residual."""
        return interpolate(mesh, cubics, self.values)

    def one(self, row: Columns) -> Array:
        """What a row of `look_up` counts for."""
        return jnp.ones_like(row[0])


class Definition(NamedTuple):
    """A statistic. Large values speak against the law."""

    compute: Callable[[Tables, Sample, str], Array]  # the last argument is the direction
    transformed: bool  # a function of w_n, and so with a direction, a weight and a limit law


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

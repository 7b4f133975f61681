"""What a statistic is given, and how it is described."""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxgof._core.numerics.mesh import Mesh, columns_at, look_up
from jaxgof._core.runtime.blocks import by_tiles
from jaxgof._core.runtime.folds import Columns, Fold, Folder, Lookup, fold_known
from jaxgof._core.runtime.tracing import Real, Values
from jaxgof._core.transform.scan import Scan, Tables


class Sample(NamedTuple):
    """Sorted residuals along the last axis: one traced sample, or any number of known ones."""

    values: Values
    folder: Folder | None  # the way of summing over a traced sample that suits the device
    size: Real  # the number of residuals
    ranks: Values  # 1, ..., n, and 0 for the copies of an extreme that fill up a masked sample
    masked: bool
    located: list[tuple[Mesh, Values, Lookup]]  # searches that statistics can share

    @classmethod
    def of(cls, ordered: Values, folder: Folder | None, count: Values | None = None) -> "Sample":
        """The first `count` values, or all."""
        ranks = (np if folder is None else jnp).arange(
            1, ordered.shape[-1] + 1, dtype=ordered.dtype
        )
        if count is None:
            return cls(ordered, folder, len(ranks), ranks, False, [])
        values = jnp.where(ranks <= count, ordered, ordered[jnp.asarray(count, jnp.int32) - 1])
        return cls(values, folder, count, ranks * (ranks <= count), True, [])

    @property
    def xp(self) -> Any:
        return np if self.folder is None else jnp

    @property
    def present(self) -> Values | None:
        return self.xp.minimum(self.ranks, 1) if self.masked else None

    def mirrored(self) -> "Sample":
        return self._replace(values=-self.values[..., ::-1], ranks=self.ranks[::-1])

    def columns(self, mesh: Mesh, cubics: Values) -> Columns:
        """The table's row for each residual."""
        if self.folder is None:
            return columns_at((mesh, cubics), self.values)
        return self._look_up(mesh, cubics).columns()

    def fold(self, fold: Fold, mesh: Mesh, cubics: Values) -> tuple[Columns, Columns]:
        """Over those rows. Masked places have rows of zeros."""
        if self.folder is None:
            return fold_known(fold, self.columns(mesh, cubics))
        return self.folder(fold, self._look_up(mesh, cubics), self.present)

    def sums(self, mesh: Mesh, cubics: Values) -> Columns:
        return self.fold(Fold(lambda row: row[: cubics.shape[-1]]), mesh, cubics)[0]

    def one(self, row: Columns) -> Values:
        """What a row of `fold` counts for."""
        return row[-1] if self.masked else self.xp.ones_like(row[0])

    def total(self, terms: Values) -> Values:
        return (self.xp.where(self.ranks > 0, terms, 0) if self.masked else terms).sum(axis=-1)

    def by_runs(self, summary: Callable[..., Columns], tables: Any, *each: Values) -> Columns:
        """`summary(run, tables, *each)` of runs of ranks, on a last axis. A trace has one."""
        if self.folder is not None:
            return [found[None] for found in summary(self, tables, *each)]
        return by_tiles(
            _of_run, summary, (tables, np.float64(self.size)), self.values, self.ranks, *each
        )

    def _look_up(self, mesh: Mesh, cubics: Values) -> Lookup:
        for known_mesh, values, lookup in self.located:
            if known_mesh is mesh and values is self.values:
                return lookup._replace(cubics=cubics)
        self.located.append((mesh, self.values, look_up(mesh, cubics, self.values)))
        return self.located[-1][-1]


def _of_run(
    summary: Any, folder: Folder | None, shared: Any, values: Values, ranks: Values, *each: Values
) -> Columns:
    return summary(
        Sample(values, folder, shared[1], ranks, folder is not None, []), shared[0], *each
    )


class Limit(NamedTuple):
    """The law of a functional of w_n, as w_n tends to Brownian motion."""

    survival: Callable[[Values], Values]  # in one direction
    of_paths: Callable[
        [Values], Values
    ]  # the functional, from equal steps of variance on a last axis
    added: bool  # whether the two directions are added; or else the larger is taken


class Definition(NamedTuple):
    """A statistic. Large values speak against the law."""

    compute: Callable[[Tables, Sample, str], Values]  # the last argument is the direction
    limit: Limit | None = None
    shares: tuple[float, ...] = (1.0,)  # of its parts, if calibration is to combine several

    @property
    def transformed(self) -> bool:
        """Whether it is a functional of w_n, and so has a direction and takes a weight."""
        return self.limit is not None


def scans(tables: Tables, sample: Sample, direction: str) -> list[tuple[Scan, Sample]]:
    forward, backward = (tables.forward, sample), (tables.backward, sample.mirrored())
    return {"forward": [forward], "backward": [backward], "both": [forward, backward]}[direction]


def of_the_process(functional: Callable[[Scan, Sample], Values], limit: Limit) -> Definition:
    """A functional of one direction's w_n."""

    def compute(tables: Tables, sample: Sample, direction: str) -> Values:
        values = [functional(*scan) for scan in scans(tables, sample, direction)]
        return reduce(sample.xp.add if limit.added else sample.xp.maximum, values)

    return Definition(compute, limit)

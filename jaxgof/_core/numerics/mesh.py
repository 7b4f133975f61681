"""A mesh of the real line in which a point's cell is computed, not searched for.

Cells grow away from a few *anchors*: a law's kinks, the ends of its support, or its centre.
Each side of an anchor is cut into octaves of u = 1 + distance / unit, and each octave into as
many equal cells as the law needs there. The exponent bits of u name the octave, and one
multiply-add gives the cell.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from jaxgof._core.runtime import cpu
from jaxgof._core.runtime.blocks import elementwise
from jaxgof._core.runtime.folds import Columns, Lookup, take
from jaxgof._core.runtime.tracing import Values, is_traced, namespace, peek

OCTAVES = 110
CELLS_PER_ANCHOR = 1024
# The tables follow a tail until its log-density has fallen by this much.
REACH = 2e4
_PROBES_PER_OCTAVE = 256

# x -> (log-density, score), without derivatives; the log-density is -inf outside the support.
Probe = Callable[[Values], tuple[Values, Values]]


class Mesh(NamedTuple):
    anchors: Values  # (anchors,), ascending
    units: Values  # (anchors,)
    slack: Values  # (anchors,): a point this little short of an anchor counts as on it
    intercepts: Values  # (anchors, 2, OCTAVES): position = intercept + slope * u,
    slopes: Values  # on the left side (0) and the right side (1)

    def mirrored(self, cells: int) -> "Mesh":
        return Mesh(
            -self.anchors[::-1],
            self.units[::-1],
            self.slack[::-1],
            cells - self.intercepts[::-1, ::-1],
            -self.slopes[::-1, ::-1],
        )


class Cells(NamedTuple):
    """Cell i starts at anchors[i] + offsets[i]; kept apart, they stay exact beside a kink."""

    anchors: Values
    offsets: Values
    widths: Values

    def points(self, fractions: Values) -> Values:
        """The points at the given fractions of every cell: (cells, fractions)."""
        return self.anchors[:, None] + (self.offsets[:, None] + self.widths[:, None] * fractions)

    def mirrored(self) -> "Cells":
        return Cells(-self.anchors[::-1], -(self.offsets + self.widths)[::-1], self.widths[::-1])


def locate(mesh: Mesh, cells: int, x: Values) -> tuple[Values, Values]:
    """The cell that holds x, and the fraction of it that lies left of x."""
    return (_traced_locate if is_traced(mesh, x) else _locate)(mesh, cells, x)


def _locate(mesh: Mesh, cells: int, x: Values) -> tuple[Values, Values]:
    xp = namespace(mesh, x)
    origins, per_unit = mesh.anchors - mesh.slack, 1 / mesh.units
    distance = (x - origins[0]) * per_unit[0]
    side = xp.zeros(x.shape, np.int32)
    for j in range(1, len(origins)):
        nearer = x >= (mesh.anchors[j - 1] + mesh.anchors[j]) / 2
        distance = xp.where(nearer, (x - origins[j]) * per_unit[j], distance)
        side = xp.where(nearer, 2 * j, side)
    rightward = distance >= 0
    u = 1 + xp.where(rightward, distance, -distance)
    outermost = 2.0**OCTAVES * (1 - 2.0**-20)
    u = xp.where(u > outermost, outermost, u)

    floats = np.finfo(u.dtype)
    octave = (u.view(f"int{floats.bits}") >> floats.nmant).astype(np.int32) - (floats.maxexp - 1)
    block = (side + rightward) * OCTAVES + octave
    line = take(xp.stack([mesh.intercepts.ravel(), mesh.slopes.ravel()], axis=1), block)
    position = line[..., 0] + line[..., 1] * u
    cell = xp.minimum(position.astype(np.int32), cells - 1)
    return cell, position - cell.astype(position.dtype)


_traced_locate = jax.jit(_locate, static_argnums=1)


def look_up(mesh: Mesh, cubics: Values, x: Values) -> Lookup:
    return Lookup(cubics, *cpu.stored(*locate(mesh, cubics.shape[1], x)))


def interpolate(mesh: Mesh, cubics: Values, x: Values) -> Values:
    """Evaluate piecewise cubics, stored as (4, cells, columns), at x: (*x.shape, columns)."""
    return look_up(mesh, cubics, x).rows()


@elementwise
def columns_at(table: tuple[Mesh, Values], x: Values) -> Columns:
    """The same, one array for each column."""
    return look_up(*table, x).columns()


def build_mesh(
    probe: Probe,
    anchors: Values,
    graded: np.ndarray,
    bounded: tuple[bool, bool],
    spread: Values,
) -> tuple[Mesh, Cells]:
    """Share a fixed number of cells among the octaves, by how much the law changes in each.

    `graded` marks the anchors towards which cells shrink to rounding level, and `bounded` says
    whether the first and the last anchor end the support. Cells move with traced anchors.
    """
    xp = namespace(anchors, spread)
    finest = xp.maximum(2.0**-42 * spread, 2.0**-36 * xp.abs(peek(anchors)))
    units = xp.where(graded, 2.0 ** xp.ceil(xp.log2(finest)), spread)

    # Octaves in the order of the line, as (anchors, side, octave); a neighbour cuts them short.
    halfway = xp.diff(anchors) / 2
    ends = [xp.full(1, 0.0 if closed else 2.0**200) for closed in bounded]
    room = xp.stack([xp.concatenate([ends[0], halfway]), xp.concatenate([halfway, ends[1]])], 1)
    ladder = np.arange(OCTAVES + 1)
    sign = np.array([-1.0, 1.0])[:, None]
    rungs = 2.0 ** np.stack([ladder[::-1], ladder]) - 1
    edges = sign * xp.minimum(rungs * units[:, None, None], room[..., None])
    starts, lengths = edges[..., :-1], xp.diff(edges)

    fractions = (np.arange(_PROBES_PER_OCTAVE) + 0.5) / _PROBES_PER_OCTAVE
    along = peek(starts)[..., None] + peek(lengths)[..., None] * fractions
    log_density, score = probe(peek(anchors)[:, None, None, None] + along)
    counts, first_cells, block = _share_cells(log_density, score, starts, lengths, spread)

    xp, cells = namespace(counts, lengths), len(block)
    widths = lengths.ravel()[block] / counts[block]
    offsets = starts.ravel()[block] + (np.arange(cells) - first_cells[block]) * widths

    per_unit = counts.reshape(lengths.shape) / xp.where(
        lengths > 0, lengths / units[:, None, None], 1
    )
    intercepts = first_cells.reshape(lengths.shape) - per_unit * (
        starts / units[:, None, None] + sign
    )

    def by_octave(values: Values) -> Values:
        return xp.stack([values[:, 0, ::-1], values[:, 1]], axis=1)

    slack = xp.where(graded, units * 2.0**-10, 0.0)
    mesh = Mesh(anchors, units, slack, by_octave(intercepts), by_octave(sign * per_unit))
    return mesh, Cells(anchors[block // (2 * OCTAVES)], offsets, widths)


@cpu.in_numpy
def _share_cells(
    log_density: Values, score: Values, starts: Values, lengths: Values, spread: Values
) -> tuple[Values, Values, Values]:
    """Each octave's number of cells and its first cell, and each cell's octave."""
    demand = _demand(log_density, score, starts, lengths, spread)
    cells = CELLS_PER_ANCHOR * (len(starts) + 1)
    counts = _apportion(demand.ravel(), lengths.ravel() > 0, cells)
    xp = namespace(counts)
    stops = xp.cumsum(counts)
    return counts, stops - counts, xp.searchsorted(stops, np.arange(cells), side="right")


def _demand(
    log_density: Values, score: Values, starts: Values, lengths: Values, spread: Values
) -> Values:
    """Each octave's claim on the cells: how fast log f and its derivatives change in it."""
    xp = namespace(log_density)
    step = lengths[..., None] / _PROBES_PER_OCTAVE
    usable = xp.isfinite(log_density) & xp.isfinite(score) & (step > 0)
    log_density = xp.where(usable, log_density, -np.inf)
    depth = (xp.max(log_density) - log_density)[..., 1:-1]
    within_reach = usable[..., 2:] & usable[..., :-2] & (depth < REACH)

    first = xp.abs(xp.diff(score))
    second = xp.abs(xp.diff(score, 2))
    change = xp.abs(score[..., 1:-1]) * step + xp.sqrt(first[..., 1:] * step)
    change += xp.cbrt(second * step)
    steepest = xp.max(xp.where(within_reach, change * (1 + depth / 4) ** -1.5, 0), axis=-1)

    # Where the score settles exponentially fast, G grows at that same rate.
    settling = xp.minimum(xp.abs(xp.diff(xp.log(first))), 0.5) * (1 + depth / 4) ** -0.5
    resolved = xp.minimum(first[..., 1:], first[..., :-1]) > 1e-13 * xp.abs(score[..., 1:-1])
    settling = xp.sum(xp.where(within_reach & resolved, settling, 0), axis=-1)

    # Powers and logarithms of the distance need the same number of cells in every octave.
    remoteness = xp.abs(xp.log2(xp.abs(starts + lengths / 2) / spread))
    base = xp.where(remoteness < 14, 1.0, xp.where(remoteness < 26, 0.5, 0.15))
    return _PROBES_PER_OCTAVE * steepest + settling / 4 + base * xp.any(within_reach, axis=-1)


def _apportion(demand: Values, present: Values, cells: int) -> Values:
    """Whole numbers that sum to `cells`: one for each octave present, the rest by demand."""
    xp = namespace(demand, present)
    shares = xp.cumsum(demand)
    running = xp.round(shares / shares[-1] * (cells - xp.sum(present))).astype(int)
    return xp.diff(running, prepend=0) + present

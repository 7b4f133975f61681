"""Each row's cdf and quantiles, by quadrature of its density over all rows at once."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .density import Density
from .support import LAST, Axis, first_axis, stretch

FURTHEST = 37.0  # the normal score at which a tail probability underflows
_CELLS = 128  # with two Gauss nodes each, which give a smooth law's cdf to six digits
_ROUGH_CELLS = 32  # to find where a law lies
_MOST_MOVES = 60  # of the axis; each narrows it about fivefold
_SETTLED = 0.4  # a move, in widths or in log width, that leaves the cells fine enough
_MASS_WANTED = 2e-4  # an error in the total mass past which cells are halved
_MOST_VALUES = 2**23  # cells times rows, past which they are not
_MOST_HALVINGS = 3
_CORRECTIONS = 3  # of an interpolated quantile, which make it as accurate as the cdf
_GAUSS = np.array([-1.0, 1.0])[:, None, None]


class Tails(NamedTuple):
    """P(Y < y), P(Y = y) and P(Y > y), each accurate where it is small."""

    below: np.ndarray
    at: np.ndarray
    above: np.ndarray


def normal_score(below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """Phi^-1 of a probability that is given with its complement."""
    size = np.maximum(ndtri(np.clip(np.minimum(below, above), 0, 0.5)), -FURTHEST)
    return np.where(below < above, size, -size)


class RowLaws:
    """The laws of a density at theta. `seen` are responses, which tell where to look for them.

    With `entry`, a row is seen only above that, and normal scores are those of the law cut there.
    """

    def __init__(
        self, density: Density, theta: np.ndarray, seen: np.ndarray, entry: np.ndarray | None = None
    ) -> None:
        self.density, self.theta, self.seen, self.entry = density, theta, seen, entry
        with np.errstate(all="ignore"):
            self.axis = self._centred(first_axis(density, theta, seen))
            self._integrate()
            self._unseen = None if entry is None else self.tails(entry)

    def at(self, theta: np.ndarray) -> "RowLaws":
        return RowLaws(self.density, theta, self.seen, self.entry)

    def logpdf(self, y: np.ndarray) -> np.ndarray:
        """The log mass, for a count or at an atom."""
        logs, (lower, upper) = self.density.values(self.theta, y), self.density.support
        inside = (y >= lower) & (y <= upper) & ((y % 1 == 0) | (not self.density.discrete))
        return np.where((inside | np.isin(y, self.density.atoms)) & ~np.isnan(logs), logs, -np.inf)

    @np.errstate(all="ignore")
    def tails(self, y: np.ndarray) -> Tails:
        """Without regard to any entry."""
        flat, count = np.reshape(y, (-1, self.density.rows)), len(self._grid) - 1
        u = self.axis.position(flat)
        cell = np.clip(((u + LAST) * count / (2 * LAST)).astype(int), 0, count - 1)
        start, stop, at = self._grid[cell], self._grid[cell + 1], np.zeros(flat.shape)
        before = after = u
        if self.density.discrete:
            start, stop = self._edges(start, self.axis), self._edges(stop, self.axis)
            before, after = np.ceil(flat) - 0.5, np.floor(flat) + 0.5
            before, after = np.clip(before, start, stop), np.clip(after, start, stop)
            at = np.exp(self._log_masses(before, after, self.axis))
        below = np.take_along_axis(self._below, cell, 0)
        below += np.exp(self._log_masses(start, before, self.axis))
        above = np.take_along_axis(self._above, cell + 1, 0)
        above += np.exp(self._log_masses(after, stop, self.axis))
        for atom, mass in zip(self._atoms, self._atom_masses, strict=True):
            below, above = below + mass * (atom < flat), above + mass * (atom > flat)
            at = at + mass * (atom == flat)
        below, above = np.where(flat == -np.inf, 0, below), np.where(flat == np.inf, 0, above)
        return Tails(
            *((each / (below + at + above)).reshape(y.shape) for each in (below, at, above))
        )

    @np.errstate(all="ignore")
    def normal_ends(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """The least and the greatest normal score of a response in [lower, upper]: (2, ...)."""
        low = self.tails(lower)
        high = low if upper is lower else self.tails(upper)
        below = np.stack([low.below, high.below + high.at])
        above = np.stack([low.at + low.above, high.above])
        if (unseen := self._unseen) is not None:
            below = mass_between(unseen.below + unseen.at, unseen.above, below, above)
            below, above = below / unseen.above, above / unseen.above
        return normal_score(below, above)

    def at_scores(self, z: np.ndarray, exactly: bool = False) -> np.ndarray:
        """The responses with these normal scores: to three digits, or `exactly`."""
        below, above = ndtr(z), ndtr(-z)
        if (unseen := self._unseen) is not None:
            below, above = unseen.below + unseen.at + below * unseen.above, above * unseen.above
        return self.quantile(below, above, _CORRECTIONS * exactly)

    @np.errstate(all="ignore")
    def quantile(self, below: np.ndarray, above: np.ndarray, corrections: int) -> np.ndarray:
        """With these probabilities on either side, and without regard to any entry.

        It is interpolated to three digits, and each correction gains over one more.
        """
        below, above, _ = np.broadcast_arrays(below, above, self.mass)
        y = self._interpolated(wanted := normal_score(below, above))
        if corrections and self.density.discrete:
            found = self.tails(y)
            return y + (found.below + found.at < below) - (found.below >= np.maximum(below, 1e-300))
        asked = wanted
        for _ in range(corrections):
            found = self.tails(y)
            error = np.where(found.at > 0, 0, normal_score(found.below, found.above) - wanted)
            y = self._interpolated(asked := asked - np.clip(error, -0.1, 0.1))
        return y

    def _interpolated(self, z: np.ndarray) -> np.ndarray:
        below, above = ndtr(z), ndtr(-z)
        spread_below, spread_above, y = below * self.mass, above * self.mass, np.array(np.nan)
        for atom, mass, tails in zip(self._atoms, self._atom_masses, self._at_atoms, strict=True):
            under, over = below <= tails.below, above < tails.above
            y = np.where(~under & ~over & (mass > 0), atom, y)
            spread_below, spread_above = spread_below - mass * over, spread_above - mass * under
        keys = self._keys(spread_below, spread_above, furthest=30)
        found = np.interp(keys.T, *self._edges_by_key).T
        if self.density.discrete:
            found = np.clip(np.round(found), self.axis.lower + 0.5, self.axis.upper - 0.5)
        return np.where(np.isnan(y), found if self.density.discrete else self.axis.at(found), y)

    @cached_property
    def _at_atoms(self) -> list[Tails]:
        return [self.tails(atom) for atom in self._atoms]

    def _keys(self, below: np.ndarray, above: np.ndarray, furthest: float) -> np.ndarray:
        """Normal scores, with the rows laid end to end so that one interpolation serves all."""
        total = self._above[0] + 1e-300
        scores = normal_score(below / total, above / total).clip(-furthest, furthest)
        return scores + 3 * FURTHEST * np.arange(self.density.rows)

    @cached_property
    def _edges_by_key(self) -> tuple[np.ndarray, np.ndarray]:
        keys = self._keys(self._below, self._above, FURTHEST)
        edges = np.broadcast_to(self._edges(self._grid[:, None], self.axis), keys.shape)
        return keys.T.ravel(), edges.T.ravel()

    def _edges(self, u: np.ndarray, axis: Axis) -> np.ndarray:
        """Of cells: half-way between counts, or else on the axis."""
        if not self.density.discrete:
            return u
        return np.clip(np.ceil(axis.at(u)) - 0.5, -1e15, 1e15)

    def _log_masses(self, start: np.ndarray, stop: np.ndarray, axis: Axis) -> np.ndarray:
        """Between edges, by Gauss's rule of two nodes; for counts, by its form for sums."""
        width, middle = np.maximum(stop - start, 0), (start + stop) / 2
        if self.density.discrete:
            outer = np.maximum(width - 1, 0) / 2
            y = middle + _GAUSS * (
                outer - np.round(outer - np.sqrt(abs(width**2 - 1) / 12)).clip(0)
            )
            logs = self.density.values(self.theta, np.round(y))
        else:
            u = middle + _GAUSS * width / np.sqrt(12)
            y = axis.at(u)
            logs = self.density.values(self.theta, y) + axis.log_speed(u, y)
        logs[~np.isfinite(logs)] = -np.inf  # at a node that has rounded to an end
        return np.logaddexp(*logs) + np.log(width / 2)

    def _on_cells(self, grid: np.ndarray, axis: Axis) -> np.ndarray:
        parts = np.array_split(np.arange(len(grid) - 1), -(-len(grid) * len(axis.width) // 2**20))
        edges = (
            self._edges(grid[each[0] : each[-1] + 2, None], axis) for each in parts if len(each)
        )
        return np.concatenate([self._log_masses(each[:-1], each[1:], axis) for each in edges])

    def _centred(self, axis: Axis) -> Axis:
        """On each row's median, with half its quartile range as the width."""
        grid = np.linspace(-LAST, LAST, _ROUGH_CELLS + 1)
        moving = np.ones(self.density.rows, bool)  # a count's quartiles would jitter for ever
        for _ in range(_MOST_MOVES):
            logs = self._on_cells(grid, axis)
            masses = np.nan_to_num(np.exp(logs - logs.max(axis=0))) + 1e-300
            running = np.cumsum(masses / masses.sum(axis=0), axis=0)
            shares = np.array([0.25, 0.5, 0.75])[:, None]
            cell = np.sum(running < shares[:, None], axis=1)
            own = np.take_along_axis(masses, cell, 0) / masses.sum(axis=0)
            left = (np.take_along_axis(running, cell, 0) - shares) / own
            low, move, high = np.sinh(stretch(grid[cell + 1] - left * (grid[1] - grid[0])))
            found = moving & np.isfinite(logs).any(axis=0)
            centre = axis.centre + axis.width * np.where(found, move, 0)
            width = axis.width * np.where(found, (high - low) / 2, 1)
            if self.density.discrete:  # at least one count
                middle = np.clip(axis.unlinked(centre), axis.lower + 0.5, axis.upper - 0.5)
                width = np.fmax(width, 1 / axis.slope(middle))
            moved = np.fmax(abs(centre - axis.centre) / width, abs(np.log(width / axis.width)))
            axis = axis._replace(centre=centre, width=width)
            if not np.any(moving := moving & (moved > _SETTLED)):
                break
        return axis

    def _integrate(self) -> None:
        density, axis = self.density, self.axis
        self._atoms = np.sort(density.atoms)[:, None] * np.ones(density.rows)
        if density.discrete and np.isfinite(axis.lower).all():  # zeros often have a mass apart
            self._atoms = axis.lower[None] - 0.5
        self._atom_masses = np.exp(self.logpdf(self._atoms)) if len(self._atoms) else self._atoms
        coarser = np.zeros(density.rows)
        for halvings in range(_MOST_HALVINGS + 1):
            self._grid = np.linspace(-LAST, LAST, (_CELLS << halvings + density.discrete) + 1)
            masses = np.exp(self._on_cells(self._grid, axis))
            self.mass = masses.sum(axis=0) + self._atom_masses.sum(axis=0)
            error = np.minimum(
                abs(self.mass - 1), abs(coarser / self.mass - 1)
            )  # it may be unnormalised
            if np.max(error) < _MASS_WANTED or 2 * masses.size > _MOST_VALUES:
                break
            coarser = self.mass
        self._below, self._above = np.zeros((2, len(self._grid), density.rows))
        np.cumsum(masses, axis=0, out=self._below[1:])
        np.cumsum(masses[::-1], axis=0, out=self._above[-2::-1])


def mass_between(
    below_start: np.ndarray, above_start: np.ndarray, below_stop: np.ndarray, above_stop: np.ndarray
) -> np.ndarray:
    """From the tails on the side where they are small."""
    return np.where(above_start < 0.5, above_start - above_stop, below_stop - below_start).clip(0)

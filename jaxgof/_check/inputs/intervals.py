"""Responses that are known only to lie in an interval."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxgof._wording import listing, positions

from .columns import Column, Located, as_array, one_column, row_labels


class Intervals:
    """Stands in for y where responses are censored, rounded, or seen between two visits.

    Args:
        lower: The least that each response can be; `-inf` where that is open.
        upper: The greatest; `inf` where that is open, and equal to `lower` where it is exact.

    Example:
        >>> Intervals([1.0, 2.0, -np.inf], [1.0, np.inf, 0.5])
        Intervals(3 rows, 1 exact)
    """

    lower: np.ndarray
    upper: np.ndarray
    entry: np.ndarray | None = None

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        low, high = one_column("lower", lower), one_column("upper", upper)
        if len(low.values) != len(high.values):
            raise ValueError(
                f"lower and upper must have the same length, not {len(low.values)} and "
                f"{len(high.values)}"
            )
        self.lower, self.upper = low.values, high.values
        for wrong, problem in (
            (self.lower > self.upper, "the lower end is above the upper"),
            (np.isinf(self.lower) & np.isinf(self.upper), "both ends are open or infinite"),
        ):
            if wrong.any():
                raise ValueError(f"{problem} at {positions(wrong)}")
        row_labels({"lower": lower, "upper": upper})
        self._named_as: Any = lower  # it has the response's name and index

    @classmethod
    def censored(
        cls,
        y: ArrayLike,
        right: ArrayLike | None = None,
        left: ArrayLike | None = None,
        entry: ArrayLike | None = None,
    ) -> "Intervals":
        """Where `right` is true the value is at least y, and where `left` is, at most y.

        With `entry`, one number or one a row, a row is in the data only because its value exceeds
        that: delayed entry, or left truncation.

        Example:
            >>> Intervals.censored([3.0, 5.0], right=[False, True]).upper
            array([ 3., inf])
        """
        values = one_column("y", y).values
        row_labels({"y": y, "right": right, "left": left, "entry": entry})
        lower = values - _opening("left", left, len(values))
        found = cls._like(y, lower, values + _opening("right", right, len(values)))
        found.entry = None if entry is None else checked_entry(entry, values)
        return found

    @classmethod
    def rounded(cls, y: ArrayLike, step: ArrayLike) -> "Intervals":
        """Each value was rounded to the nearest step: one number, or one a row.

        Example:
            >>> Intervals.rounded([3.0, 5.0], 1).lower
            array([2.5, 4.5])
        """
        values, half = one_column("y", y).values, np.asarray(step, float) / 2
        if half.shape not in ((), values.shape) or not np.all(np.isfinite(half) & (half > 0)):
            raise ValueError(
                f"step must be a positive number, or one for each of {len(values):,} rows"
            )
        row_labels({"y": y, "step": step})
        return cls._like(y, values - half, values + half)

    @classmethod
    def _like(cls, y: ArrayLike, lower: np.ndarray, upper: np.ndarray) -> "Intervals":
        intervals = cls(lower, upper)
        intervals._named_as = y
        return intervals

    def __len__(self) -> int:
        return len(self.lower)

    def __repr__(self) -> str:
        return f"Intervals({len(self):,} rows, {np.sum(self.lower == self.upper):,} exact)"


def _opening(name: str, flags: Any, n: int) -> np.ndarray:
    """Infinite where the flag is set, and NaN where it is missing."""
    if flags is None:
        return np.zeros(n)
    array, missing = as_array(flags)
    if array.shape != (n,):
        raise ValueError(f"{name} must have the length of y, {n:,}, not shape {array.shape}")
    if not (values := set(array[~missing].tolist())) <= {0, 1}:
        raise ValueError(
            f"{name} must be true or false, not {listing(sorted(map(repr, values)), 8)}"
        )
    opening = np.full(n, np.nan)
    opening[~missing] = np.where(array[~missing].astype(bool), np.inf, 0)
    return opening


def checked_entry(entry: Any, y: np.ndarray) -> np.ndarray:
    values = one_column("entry", np.full(len(y), entry) if np.isscalar(entry) else entry).values
    if len(values) != len(y):
        raise ValueError(f"entry must have the length of y, {len(y):,}, not {len(values):,}")
    if (wrong := values >= y).any():
        raise ValueError(f"y must exceed its entry, and does not at {positions(wrong)}")
    return values


def with_bounds(
    name: str, lower: np.ndarray, upper: np.ndarray, entry: np.ndarray | None = None
) -> Column:
    """Its values are those recorded: the middles, or the ends that are not open."""
    low, high = np.where(np.isinf(lower), upper, lower), np.where(np.isinf(upper), lower, upper)
    values = low + (high - low) / 2
    if entry is not None:
        values = np.where(np.isnan(entry), np.nan, values)
    return Column(name, values, bounds=np.column_stack([lower, upper]), entry=entry)


def censored_counts(bounds: np.ndarray) -> dict[str, Any]:
    """The rows that are left-, right- and interval-censored."""
    left, right = np.isinf(bounds).sum(axis=0)
    return {"left": left, "right": right, "interval": np.not_equal(*bounds.T).sum() - left - right}


def as_response(y: Any, paired: bool) -> Any:
    """Intervals, or SciPy's CensoredData, as a column with their row labels. Else y itself."""
    if type(y).__name__ == "CensoredData":  # SciPy has no public way to read it
        exact, left, right, between = (
            getattr(y, f"_{kind}") for kind in ("uncensored", "left", "right", "interval")
        )
        if paired and len(exact) < len(y):
            raise TypeError(
                "CensoredData does not keep the order of its rows, so it cannot be paired with "
                "other columns: use jaxgof.Intervals.censored(y, right=...)"
            )
        lower = np.r_[exact, left - np.inf, right, between[:, 0]]
        upper = np.r_[exact, left, right + np.inf, between[:, 1]]
        sorted_by_kind, y = len(exact) < len(y), Intervals(lower, upper)
        if sorted_by_kind:  # so its rows can be named only by their values
            column = with_bounds("y", y.lower, y.upper)
            return Located({"y": column}, column.values, "value", in_order=False)
    if not isinstance(y, Intervals):
        return y
    source = y._named_as  # noqa: SLF001
    name = one_column("y", source).name
    columns = {name: with_bounds(name, y.lower, y.upper, y.entry)}
    return (
        Located(columns, source.index)
        if hasattr(getattr(source, "index", None), "equals")
        else columns
    )

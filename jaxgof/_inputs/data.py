"""Users' data as clean float64 arrays, or an error that says what is wrong with it."""

from dataclasses import dataclass
from datetime import UTC, date, datetime
from operator import length_hint
from typing import Any

import jax
import numpy as np

MIN_ROWS = 10
MAX_ROWS = 5_000_000
_DAY = np.timedelta64(1, "D")
NAN_POLICIES = ("raise", "omit", "propagate")


@dataclass(frozen=True)
class Data:
    x: np.ndarray  # (n, d); d is 0 for a plain sample
    y: np.ndarray
    x_names: tuple[str, ...]
    y_name: str
    dates: tuple[bool, ...]  # which covariates are dates, counted in days from 1970
    omitted: np.ndarray  # positions of the rows with NaN that were left out

    @property
    def has_nan(self) -> bool:
        return bool(np.isnan(self.y).any() or np.isnan(self.x).any())


def prepare_data(x: Any, y: Any, nan_policy: str, y_label: str = "y") -> Data:
    """`x` may be None. NaN is still present afterwards only under "propagate"."""
    if nan_policy not in NAN_POLICIES:
        raise ValueError(f"nan_policy must be one of {', '.join(NAN_POLICIES)}, not {nan_policy!r}")
    responses, y_names, _ = as_columns(y_label, y)
    if responses.shape[1] != 1:
        raise ValueError(f"{y_label} must be one column, not shape {responses.shape}")
    covariates, x_names, dates = (responses[:, :0], (), ()) if x is None else as_columns("x", x)
    if len(covariates) != len(responses):
        raise ValueError(
            f"x and y must have the same length, but x has {len(covariates)} rows and y has "
            f"{len(responses)}"
        )
    table, names = np.hstack([covariates, responses]), (*x_names, *y_names)
    for name, column in zip(names, table.T, strict=True):
        if np.isinf(column).any():
            raise ValueError(f"{name} is infinite at {positions(np.isinf(column))}")
        if nan_policy == "raise" and np.isnan(column).any():
            raise ValueError(
                f"{name} is NaN or missing at {positions(np.isnan(column))}: pass "
                'nan_policy="omit" to leave such rows out'
            )
    missing = np.isnan(table).any(axis=1) & (nan_policy == "omit")
    table = table[~missing]
    if len(table) < MIN_ROWS:
        raise ValueError(f"too few points: the test needs at least {MIN_ROWS}, not {len(table)}")
    for name, column in zip(names, table.T, strict=True):
        if (column == column[0]).all():
            raise ValueError(f"{name} is constant: every value is {column[0]:g}")
    return Data(
        table[:, :-1].copy(),
        table[:, -1].copy(),
        x_names,
        y_names[0],
        dates,
        np.flatnonzero(missing),
    )


def as_columns(label: str, values: Any) -> tuple[np.ndarray, tuple[str, ...], tuple[bool, ...]]:
    """An (n, d) array, the columns' names, and which are dates; from any array, frame or dict."""
    if isinstance(values, dict) or hasattr(values, "columns"):
        keys = list(getattr(values, "columns", values))
        if len(set(keys)) < len(keys):
            raise ValueError(f"{label} has two columns with the same name")
        names = [str(key) for key in keys]
        columns = [_as_array(str(key), values[key]) for key in keys]
        if len({column.shape for column in columns}) != 1 or columns[0].ndim != 1:
            raise ValueError(f"{label} must hold one or more columns of the same length")
    else:
        name = getattr(values, "name", None)
        names = [name if isinstance(name, str) and name else label]
        array = _as_array(names[0], values)
        if array.ndim not in (1, 2) or 0 in array.shape[1:]:
            raise ValueError(f"{label} must have shape (n,) or (n, d), not {array.shape}")
        columns = [array] if array.ndim == 1 else list(array.T)
        if len(columns) > 1:
            names = [f"{label}[:, {j}]" for j in range(len(columns))]
    dates = tuple(column.dtype.kind == "M" for column in columns)
    days = [
        (column - np.datetime64("1970-01-01")) / _DAY if is_date else column
        for column, is_date in zip(columns, dates, strict=True)
    ]
    return np.column_stack(days), tuple(names), dates


def _as_array(name: str, values: Any) -> np.ndarray:
    """Floats or datetimes, with NaN or NaT for whatever marks a missing value."""
    if isinstance(values, jax.core.Tracer):
        raise TypeError(
            f"{name} is traced, and this call cannot run under jit, vmap or grad: use "
            "error_statistic or Transform.statistic there, or study for many data sets"
        )
    if length_hint(values) > MAX_ROWS:
        raise ValueError(f"{name} has {len(values):,} rows; the limit is {MAX_ROWS:,}")
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, _as_array(name, values.data))
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O":
            if hasattr(values, "isna"):
                array = np.where(np.asarray(values.isna()), np.array(None), array)
            first = next((value for value in array.flat if value is not None), None)
            if isinstance(first, datetime) and first.tzinfo is not None:
                array = np.array([v and v.astimezone(UTC).replace(tzinfo=None) for v in array])
            if isinstance(first, date | str):
                array = array.astype("datetime64[us]" if isinstance(first, date) else str)
        if array.dtype.kind in "USTc":
            raise TypeError(f"it holds {'complex numbers' if array.dtype.kind == 'c' else 'text'}")
        if array.dtype.kind in "Mm":
            return array if array.dtype.kind == "M" else array / _DAY
        return array.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers or dates: {error}") from error


def positions(flags: np.ndarray) -> str:
    found = np.flatnonzero(flags)
    more = f" and {len(found) - 5:,} more" if len(found) > 5 else ""
    return f"position{'s' * (len(found) > 1)} {', '.join(map(str, found[:5]))}{more}"

"""Users' data as clean float64 arrays, or an error that says what is wrong with it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._wording import naming
from .columns import Column, as_columns, row_labels
from .settings import validate_nan_policy

MIN_ROWS = 10


@dataclass(frozen=True)
class Data:
    x: np.ndarray  # (n, d); d is 0 for a plain sample
    y: np.ndarray
    x_names: tuple[str, ...]
    y_name: str
    dates: tuple[bool, ...]  # which covariates are dates, counted in days from 1970
    levels: tuple[tuple[str, ...] | None, ...]  # of each factor, whose column holds their codes
    error_bars: np.ndarray | None
    omitted: np.ndarray  # positions of the rows with NaN that were left out
    labels: np.ndarray  # what each row is called: its index label, line or first position
    row_noun: str

    @property
    def factors(self) -> tuple[bool, ...]:
        return tuple(levels is not None for levels in self.levels)

    @property
    def has_nan(self) -> bool:
        return any(
            part is not None and np.isnan(part).any() for part in (self.x, self.y, self.error_bars)
        )


def prepare_data(
    x: Any,
    y: Any,
    nan_policy: str,
    y_label: str = "y",
    factors: bool = False,
    error_bars: Any = None,
) -> Data:
    """`x` may be None. NaN is still present afterwards only under "propagate"."""
    validate_nan_policy(nan_policy)
    response = _one_column(y_label, y)
    covariates = [] if x is None else as_columns("x", x, factors)
    bars = [] if error_bars is None else [_one_column("scale", error_bars)]
    for label, others in (("x", covariates), ("scale", bars)):
        if others and len(others[0].values) != len(response.values):
            raise ValueError(
                f"{label} and y must have the same length, but {label} has "
                f"{len(others[0].values)} rows and y has {len(response.values)}"
            )
    labels, noun = row_labels({"y": y, "x": x, "scale": error_bars})

    missing = np.zeros(len(response.values), bool)
    for name, values, *_ in (*covariates, response, *bars):
        if np.isinf(values).any():
            raise ValueError(f"{name} is infinite at {positions(np.isinf(values))}")
        if nan_policy == "raise" and np.isnan(values).any():
            raise ValueError(
                f"{name} is NaN or missing at {positions(np.isnan(values))}: pass "
                'nan_policy="omit" to leave such rows out'
            )
        missing |= np.isnan(values) & (nan_policy == "omit")
    if bars and np.any(bars[0].values <= 0):
        raise ValueError(f"{bars[0].name} is not positive at {positions(bars[0].values <= 0)}")
    used = np.flatnonzero(~missing)
    if len(used) < MIN_ROWS:
        raise ValueError(f"too few points: the test needs at least {MIN_ROWS}, not {len(used)}")
    *covariates, response = (_rows_of(column, used) for column in (*covariates, response))
    return Data(
        x=np.column_stack([np.empty((len(used), 0)), *(column.values for column in covariates)]),
        y=response.values,
        x_names=tuple(column.name for column in covariates),
        y_name=response.name,
        dates=tuple(column.is_date for column in covariates),
        levels=tuple(column.levels for column in covariates),
        error_bars=bars[0].values[used] if bars else None,
        omitted=np.flatnonzero(missing),
        labels=used if labels is None else labels[used],
        row_noun=noun,
    )


def _one_column(label: str, values: Any) -> Column:
    columns = as_columns(label, values)
    if len(columns) != 1:
        shape = len(columns[0].values), len(columns)
        raise ValueError(f"{label} must be one column, not shape {shape}")
    return columns[0]


def _rows_of(column: Column, used: np.ndarray) -> Column:
    values, levels = column.values[used], column.levels
    if (values == values[0]).all():
        only = f"{values[0]:g}" if levels is None else repr(levels[int(values[0])])
        raise ValueError(f"{column.name} is constant: every value is {only}")
    if levels is None or np.isnan(values).any():
        return column._replace(values=values)
    left, codes = np.unique(values, return_inverse=True)
    return column._replace(values=codes.astype(float), levels=tuple(levels[int(j)] for j in left))


def positions(flags: np.ndarray) -> str:
    return naming("position", np.flatnonzero(flags))

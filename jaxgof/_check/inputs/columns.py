"""Any array, series, frame or dict as named columns of floats."""

from collections.abc import Mapping
from datetime import UTC, date, datetime, timedelta
from itertools import product
from operator import length_hint
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxgof._core.runtime.precision import UNDER_A_TRACE

MAX_ROWS = 5_000_000
_DAY = np.timedelta64(1, "D")


class Column(NamedTuple):
    name: str
    values: np.ndarray  # NaN where missing
    is_date: bool = False  # counted in days from 1970
    levels: tuple[str, ...] | None = None  # of a factor, whose values are then their codes
    bounds: np.ndarray | None = None  # (n, 2), of responses that are known only to lie between
    logged: bool = False  # whether these are the logs of a file's values
    local: np.ndarray | None = None  # for dates with a time zone, the days by its own clock
    entry: np.ndarray | None = None  # of responses that are seen only above it
    categories: tuple[str, ...] | None = None  # a factor's levels, in an order of the user's own

    def at(self, rows: np.ndarray) -> "Column":
        by_row = {name: getattr(self, name) for name in ("values", "bounds", "local", "entry")}
        return self._replace(**{k: each[rows] for k, each in by_row.items() if each is not None})

    def with_its_own_codes(self) -> "Column":
        """Return a factor with the codes that its categories have, if it has any."""
        if not (self.levels and self.categories) or not set(self.levels) <= set(self.categories):
            return self
        codes = np.r_[[self.categories.index(level) for level in self.levels], np.nan]
        places = np.nan_to_num(self.values, nan=-1).astype(int)
        return self._replace(values=codes[places], levels=self.categories)


class Located(dict[str, Any]):
    """Columns whose rows have names: a frame's labels, or the lines of a file."""

    def __init__(
        self, columns: Mapping[str, Any], labels: Any, noun: str = "row", in_order: bool = True
    ) -> None:
        super().__init__(columns)
        self.labels, self.noun = labels, noun
        self.in_order = in_order  # whether the rows stand as they were recorded


def named_parts(label: str, values: Any) -> list[tuple[str, Any]]:
    """The columns as they were given."""
    _check_size(label, values)
    if isinstance(values, Mapping):
        return [(str(key), column) for key, column in values.items()]
    if type(values).__name__ == "LazyFrame":
        raise TypeError(f"{label} is a lazy frame: call its collect()")
    if hasattr(values, "toarray"):  # sparse
        values = values.toarray()
    if type(values).__name__ == "MultiIndex":
        return [
            (str(name or f"{label}[:, {j}]"), values.get_level_values(j))
            for j, name in enumerate(values.names)
        ]
    if isinstance(values, list | tuple) and any(isinstance(cell, str) for cell in values):
        return [(label, values)]
    if getattr(getattr(values, "dtype", None), "names", None):
        return [(key, values[key]) for key in values.dtype.names]
    if hasattr(values, "columns"):
        keys = list(getattr(values, "column_names", values.columns))
        if len(set(keys)) < len(keys):
            raise ValueError(f"{label} has two columns with the same name")
        return [(str(key), values[key]) for key in keys]
    name = getattr(values, "name", None)
    try:
        shape = np.shape(values)
    except ValueError as error:
        raise ValueError(f"{label} must be real numbers or dates: {error}") from error
    if len(shape) not in (1, 2) or 0 in shape[1:]:
        raise ValueError(f"{label} must have shape (n,) or (n, d), not {shape}")
    if len(shape) == 1:
        return [(name if isinstance(name, str) and name else label, values)]
    array = np.asanyarray(values)
    if array.dtype.kind == "U" and not hasattr(values, "dtype"):  # rows of numbers and text
        array = np.array(values, object)
    return [(f"{label}[:, {j}]" if shape[1] > 1 else label, array[:, j]) for j in range(shape[1])]


def as_columns(label: str, values: Any, factors: bool = False) -> list[Column]:
    """With `factors`, text, categories and booleans become factors."""
    columns = [_as_column(name, part, factors) for name, part in named_parts(label, values)]
    if len({column.values.shape for column in columns}) != 1 or columns[0].values.ndim != 1:
        raise ValueError(f"{label} must hold one or more columns of the same length")
    return columns


def one_column(label: str, values: Any) -> Column:
    columns = as_columns(label, values)
    if len(columns) != 1:
        shape = len(columns[0].values), len(columns)
        raise ValueError(f"{label} must be one column, not shape {shape}")
    return columns[0]


def take_named(x: Any, given: Any, label: str) -> tuple[Any, Any]:
    """If a name is given in place of a column: x without that column, and the column."""
    if not isinstance(given, str):
        return x, given
    parts = {} if x is None else dict(named_parts("x", x))
    if given not in parts:
        raise ValueError(
            f"{label}={given!r} is not a column of x; its columns are {', '.join(parts) or 'none'}"
        )
    column = {given: parts.pop(given)}
    if isinstance(x, Located):
        return Located(parts, x.labels, x.noun) or None, column
    return parts or None, column


def take_all_named(x: Any, given: Any, label: str) -> tuple[Any, Any]:
    """The same, where one or several names may stand in place of columns."""
    names, columns = [given] if isinstance(given, str) else given, dict[str, Any]()
    if not isinstance(names, list | tuple) or not all(isinstance(each, str) for each in names):
        return x, given
    for name in names:
        x, column = take_named(x, name, label)
        columns |= column
    return x, columns


def as_labels(label: str, values: Any) -> Column:
    """One column of any kind, as a factor."""
    (name, part), *others = named_parts(label, values)
    if others:
        raise ValueError(f"{label} must be one column")
    if isinstance(part, Column):
        return part
    array, missing = as_array(part)
    return as_factor(
        name, array, missing | (array != array if array.dtype.kind in "fmM" else False)
    )


def _check_size(name: str, values: Any) -> None:
    if isinstance(values, jax.core.Tracer):
        raise TypeError(UNDER_A_TRACE.format(name))
    if length_hint(values) > MAX_ROWS:
        raise ValueError(f"{name} has {len(values):,} rows; the limit is {MAX_ROWS:,}")


def _as_column(name: str, values: Any, factors: bool) -> Column:
    if isinstance(values, Column):
        return values
    _check_size(name, values)
    try:
        array, missing = as_array(values)
        first = next(iter(array[~missing].flat), None)
        is_text = isinstance(first, str | bytes)
        if factors and (is_text or isinstance(first, bool | np.bool_) or _is_categorical(values)):
            return as_factor(name, array, missing)._replace(categories=_categories_of(values))
        if is_text or array.dtype.kind == "c":
            hint = "; jaxgof.check takes text covariates as factors" if not factors else ""
            raise TypeError(f"it holds text{hint}" if is_text else "it holds complex numbers")
        numbers = np.full(array.shape, np.nan)
        numbers[~missing], is_date = _as_numbers(array[~missing], first)
        return Column(
            name, numbers, is_date, local=_by_own_clock(values, array, missing) if is_date else None
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers or dates: {error}") from error


def as_array(values: Any) -> tuple[np.ndarray, np.ndarray]:
    """The values, and which are marked as missing."""
    # As text, NaN would become "nan", and every cell as wide as the widest.
    has_text = isinstance(values, list | tuple) and any(isinstance(cell, str) for cell in values)
    array = np.array(values, object) if has_text else np.asarray(values)
    if array.dtype.kind == "T":  # NumPy's strings of any length, which may hold a missing value
        array = array.astype(object)
    elif (
        array.dtype.kind == "f"
        and "int" in str(getattr(values, "dtype", getattr(values, "type", ""))).lower()
    ):
        # A null has turned whole numbers into floats, which would merge long identifiers.
        cells = values.to_pylist() if hasattr(values, "to_pylist") else values.to_list()
        array = np.array(cells, object)
    if isinstance(values, np.ma.MaskedArray):
        return array, np.ma.getmaskarray(values)
    if hasattr(values, "isna"):
        return array, np.asarray(values.isna())
    missing = array == "" if array.dtype.kind == "U" else np.zeros(array.shape, bool)
    if array.dtype.kind == "O":
        missing.flat[:] = [v is None or str(v) in ("nan", "NaT", "<NA>") for v in array.flat]
    # NumPy gets some level in place of a null of an Arrow dictionary.
    return array, missing | np.asarray(values.is_null()) if hasattr(values, "is_null") else missing


def _as_numbers(array: np.ndarray, first: Any) -> tuple[np.ndarray, bool]:
    if hasattr(first, "to_timestamp"):  # a pandas Period counts from its start
        array = np.array([period.to_timestamp() for period in array], "datetime64[us]")
    elif isinstance(first, datetime) and first.tzinfo is not None:
        array = np.array([v.astimezone(UTC).replace(tzinfo=None) for v in array], "datetime64[us]")
    elif isinstance(first, date | np.datetime64):
        array = array if array.dtype.kind == "M" else array.astype("datetime64[us]")
    elif isinstance(first, timedelta | np.timedelta64) and array.dtype.kind != "m":
        array = array.astype("timedelta64[us]")
    if array.dtype.kind == "M":
        return (array - np.datetime64("1970-01-01")) / _DAY, True
    return (array / _DAY if array.dtype.kind == "m" else array.astype(float)), False


def _by_own_clock(values: Any, array: np.ndarray, missing: np.ndarray) -> np.ndarray | None:
    """None unless the dates have a time zone."""
    if getattr(next(iter(array[~missing].flat), None), "tzinfo", None) is not None:
        clocks = np.array([each.replace(tzinfo=None) for each in array[~missing]], "datetime64[us]")
    elif isinstance(values, np.ndarray | list | tuple):
        return None
    else:  # Polars and Arrow hand NumPy their times in UTC
        import narwhals

        series = narwhals.from_native(values, series_only=True, pass_through=True)
        if not isinstance(series, narwhals.Series) or not getattr(series.dtype, "time_zone", None):
            return None
        clocks = series.dt.replace_time_zone(None).to_numpy()[~missing]
    days = np.full(array.shape, np.nan)
    days[~missing] = (clocks - np.datetime64("1970-01-01")) / _DAY
    return days


def as_dates(days: np.ndarray) -> np.ndarray:
    """The way back from a column of days."""
    if np.array_equal(days, np.round(days)):
        return days.astype(int).astype("datetime64[D]")
    return np.round(days * 86400e3).astype(int).astype("datetime64[ms]")


def _is_categorical(values: Any) -> bool:
    if isinstance(values, np.ndarray | jax.Array | list | tuple):
        return False
    import narwhals  # only frames need it

    series = narwhals.from_native(values, series_only=True, pass_through=True)
    if isinstance(series, narwhals.Series):
        return series.dtype in (narwhals.Categorical, narwhals.Enum)
    return hasattr(values, "categories") or hasattr(values, "dictionary")


def _categories_of(values: Any) -> tuple[str, ...] | None:
    """Return the categories of a pandas Categorical or a Polars Enum, which have an order."""
    dtype = getattr(values, "dtype", None)
    has_them = type(dtype).__name__ in ("CategoricalDtype", "Enum")
    return tuple(map(str, dtype.categories)) if dtype is not None and has_them else None


def as_factor(name: str, array: np.ndarray, missing: np.ndarray) -> Column:
    """Levels go by their names, sorted as a list: an array would be as wide as the longest."""
    names = list(map(str, array[~missing]))
    places = {level: code for code, level in enumerate(sorted(set(names)))}
    codes = np.full(array.shape, np.nan)
    codes[~missing] = [places[each] for each in names]
    return Column(name, codes, levels=tuple(places))


def row_labels(sources: Mapping[str, Any]) -> tuple[np.ndarray | None, str]:
    """What the rows are called, if anything, and the word for a row.

    Rows are paired by position, so indexes that share labels without being equal are refused.
    """
    indexes, located = [], []
    for name, source in sources.items():
        if isinstance(source, Located):
            located.append(source)
        for part in source.values() if isinstance(source, Mapping) else [source]:
            index = source.labels if isinstance(source, Located) else getattr(part, "index", None)
            if index is not None and hasattr(index, "equals"):
                indexes.append((name, index))
    for (name, index), (other_name, other) in product(indexes[:1], indexes[1:]):
        if not index.equals(other) and (shared := set(index) & set(other)):
            problem = (
                "the same labels in different orders"
                if shared == {*index, *other}
                else "partly different labels"
            )
            raise ValueError(
                f"the indexes of {name} and {other_name} hold {problem}: align them, as with "
                "y.loc[x.index] or dropna() on the whole frame, or pass arrays to pair by position"
            )
    if located:
        return np.asarray(located[0].labels), located[0].noun
    return (np.asarray(indexes[0][1]) if indexes else None), "row"

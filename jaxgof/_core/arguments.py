"""Checks of single arguments."""

from collections.abc import Mapping
from typing import Any

import numpy as np

NAN_POLICIES = ("raise", "omit", "propagate")


def whole_number(name: str, value: Any, lowest: int, highest: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    if not lowest <= value <= highest:
        raise ValueError(f"{name} must lie between {lowest} and {highest:,}, not {value}")
    return int(value)


def as_levels(alpha: Any) -> np.ndarray:
    levels = np.asarray(alpha)
    if levels.dtype.kind != "f" or not levels.size or not np.all((levels > 0) & (levels < 1)):
        raise ValueError(f"alpha must lie strictly between 0 and 1, not {alpha!r}")
    return levels.astype(float)


def as_bandwidth(bandwidth: Any, covariates: int) -> np.ndarray | None:
    """One positive number for each covariate, or None for "cv"."""
    if isinstance(bandwidth, str) and bandwidth == "cv":
        return None
    expected = (
        f'bandwidth must be "cv", a positive number, or one for each of {covariates} covariates'
    )
    try:
        values = np.broadcast_to(np.asarray(bandwidth, dtype=float), (covariates,))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{expected}, not {bandwidth!r}") from error
    if not np.all(np.isfinite(values) & (values > 0)):
        raise ValueError(f"{expected}, not {bandwidth!r}")
    return values.copy()


def validate_nan_policy(nan_policy: Any) -> None:
    if nan_policy not in NAN_POLICIES:
        raise ValueError(f"nan_policy must be one of {', '.join(NAN_POLICIES)}, not {nan_policy!r}")


def is_local(scale: Any) -> bool:
    return isinstance(scale, str) and scale == "local"


def is_one_a_row(scale: Any) -> bool:
    return isinstance(scale, Mapping) or np.ndim(scale) > 0

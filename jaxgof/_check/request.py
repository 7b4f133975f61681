"""The arguments of `check` but the law: as they were given, and once the data have been read."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxgof._check.inputs.columns import Column, take_named
from jaxgof._check.inputs.curve import Curve
from jaxgof._check.inputs.data import Data, Grouping, prepare_data
from jaxgof._check.inputs.fitted_models import is_model, unpack
from jaxgof._check.models.additive_choice import AdditiveChoice
from jaxgof._check.models.additive_limits import check_limits
from jaxgof._check.models.constant_choice import ConstantChoice, KnownLocationChoice
from jaxgof._core.arguments import is_one_a_row, validate_nan_policy
from jaxgof._core.law.law import Law
from jaxgof._core.models.own import as_own
from jaxgof._core.runtime.snapshot import Snapshot

from .refusals import refuse


class Default(str):
    """Tells an argument that was left out from the same one given."""


NORMAL, RAISE = Default("normal"), Default("raise")


@dataclass(frozen=True, eq=False)
class Arguments:
    x: Any
    y: Any
    model: Any
    scale: Any
    nan_policy: str
    groups: Any
    dependent: bool
    time: Any
    error_bars: Any
    location: Any
    law_given: bool = False

    def __post_init__(self) -> None:
        model, scale = self.model, self.scale
        if isinstance(self.y, str | Law):
            raise TypeError(
                f"y must be data, not {self.y!r}: for a sample or a fitted model, write law="
            )
        named = isinstance(model, str) and model in ("smooth", "linear")
        if not (named or callable(model) or isinstance(model, Curve)):
            raise ValueError(
                'model must be "smooth", "linear", a Curve or a JAX function (x, y) -> fitted, '
                f"not {model!r}; a fitted statsmodels OLS or WLS goes first, as in check(fitted)"
            )
        if isinstance(scale, str) and scale not in ("auto", "constant", "local"):
            raise ValueError(
                f'scale must be "auto", "constant", "local" or positive numbers, not {scale!r}'
            )
        if not isinstance(self.dependent, bool | np.bool_):
            raise ValueError(f"dependent must be True or False, not {self.dependent!r}")
        location = np.asarray(0.0 if self.location is None else self.location)
        if location.dtype.kind not in "iuf" or location.ndim or not np.isfinite(location):
            raise ValueError(f"location must be one finite number, not {self.location!r}")
        validate_nan_policy(self.nan_policy)
        refuse(self.features)

    @property
    def features(self) -> set[str]:
        """As `refusals` names them."""
        given = {
            "time": self.time is not None,
            "groups": self.groups is not None,
            "group levels": self.groups is not None and not self.dependent,
            "dependent": self.dependent,
            "own model": callable(self.model),
            "known scale": not isinstance(self.scale, str),
            "location": self.location is not None,
            "curve": isinstance(self.model, Curve),
            "law": self.law_given,
            "stated spread": isinstance(self.scale, str) and self.scale != "auto",
            "error bars": self.error_bars is not None,
        }
        return {feature for feature, present in given.items() if present}

    @property
    def scale_of_hypothesis(self) -> str | float:
        """As `state_hypothesis` takes it. Scales by row are in the data, with a factor of 1."""
        if isinstance(self.scale, str):
            return "constant"
        return 1.0 if is_one_a_row(self.scale) else self.scale


@dataclass(frozen=True, eq=False)
class Request:
    data: Data
    groups: Grouping | None
    time: Column | None
    bounds: np.ndarray | None  # (n, 2), if any response is known only to lie between
    dependent: bool
    model: str  # "smooth", "linear" or "custom"
    own: Snapshot | None  # the custom model
    intercept: bool
    spread: str  # "auto", "local" or "constant", relative to any error bars
    location: float | None
    curve: Curve | None

    def additive_choice(self) -> AdditiveChoice:
        return AdditiveChoice(self.model, self.spread, self.own, self.intercept)

    def usual_choice(self) -> ConstantChoice | AdditiveChoice:
        """For rows with no structure but their covariates, which are checked for size."""
        choice = self.additive_choice()
        if self.data.x_names:
            check_limits(self.data, self.model)
            return choice
        if self.spread == "local":
            raise ValueError('scale="local" needs covariates')
        if self.location is not None:
            return KnownLocationChoice(self.location)
        return (
            ConstantChoice() if self.data.error_bars is None else replace(choice, scale="constant")
        )


def read_request(given: Arguments) -> Request:
    x, y, model, groups, features = given.x, given.y, given.model, given.groups, given.features
    bars = given.scale if is_one_a_row(given.scale) else None
    intercept, y_label, slopes, factor = True, "y", None, 1.0
    if is_model(x):
        x, y, intercept, weighted, own_groups, slopes = unpack(x)
        model, groups = "linear", own_groups or groups
        if own_groups is not None:
            features.add("mixed model")
        if weighted is not None and not np.ptp(weighted):
            factor = weighted[0] if bars is None else 1.0
        elif weighted is not None and bars is None:
            features.add("weights")
            bars = weighted
        refuse(features)
    elif y is None:
        x, y, y_label = None, x, "sample"
    x, groups = take_named(x, groups, "groups")
    x, time = take_named(x, given.time, "time")
    x, quoted = take_named(x, given.error_bars, "error_bars")
    if quoted is not None and not is_one_a_row(quoted):
        raise ValueError(f"error_bars must have one number for each row, not be {quoted!r}")
    bars, bars_label = (bars, "scale") if quoted is None else (quoted, "error_bars")
    data, grouping, times, bounds = prepare_data(
        x,
        y,
        given.nan_policy,
        y_label,
        True,
        bars,
        groups,
        time,
        not isinstance(model, str),
        bars_label,
    )
    data = replace(
        data, scale_factor=factor, quoted_bars=None if quoted is None else data.error_bars
    )
    if x is None and not isinstance(model, str):
        raise ValueError("a model of your own needs covariates")
    refuse(features if x is None else features | {"covariates"})
    if bounds is not None:
        features.add("intervals")
        refuse(features | ({"groups"} if grouping else set()))
    return Request(
        data,
        grouping and grouping._replace(slopes=slopes),
        times,
        bounds,
        bool(given.dependent),
        model if isinstance(model, str) else "custom",
        as_own(model, data.x.shape, "model") if callable(model) else None,
        intercept,
        given.scale if isinstance(given.scale, str) else "constant",
        None if given.location is None else float(given.location),
        model if isinstance(model, Curve) else None,
    )

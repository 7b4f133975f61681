"""The arguments of `check` but the law, made into data and a kind of model."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._inference.plan import Calibration, Plan, state_hypothesis
from .._inputs.columns import take_named
from .._inputs.data import Data, prepare_data
from .._inputs.fitted_models import is_model, unpack
from .._inputs.fitted_series import innovations_of, is_series_model
from .._inputs.settings import is_local, is_one_a_row
from .._law.law import Law
from .._models import Chooser
from .._models.additive_choice import AdditiveChoice
from .._models.additive_limits import check_limits
from .._models.constant import ConstantChoice
from .._models.dependent_choice import DependentChoice
from .._models.grouped import GroupedChoice
from .._models.own import as_own
from .._models.series_choice import SeriesChoice
from .._prepare.groups import find_groups
from .._prepare.series import filtered
from .._regression.additive.changing_spread import has_small_levels
from .._transform.statistics import Statistic
from .._wording import in_command, option
from .result import Result, result_of


class Request(NamedTuple):
    """All of a call but the law."""

    data: Data
    choose: Chooser
    scale: str | float  # as `state_hypothesis` takes it

    def test(self, law: Any, calibration: Calibration) -> Result:
        hypothesis = state_hypothesis(
            law, self.scale, None, "auto", not isinstance(self.choose, ConstantChoice)
        )
        return result_of(
            self.data, Plan(hypothesis, self.choose, Statistic("omnibus", "both"), calibration)
        )


def validate_choices(model: Any, scale: Any) -> None:
    if not callable(model) and not (isinstance(model, str) and model in ("smooth", "linear")):
        raise ValueError(
            f'model must be "smooth", "linear" or a JAX function (x, y) -> fitted, not {model!r}; '
            "a fitted statsmodels OLS or WLS goes first, as in check(fitted)"
        )
    if isinstance(scale, str) and scale not in ("auto", "constant", "local"):
        raise ValueError(
            f'scale must be "auto", "constant", "local" or positive numbers, not {scale!r}'
        )


def validate_structure(model: Any, scale: Any, groups: Any, dependent: Any, time: Any) -> None:
    if not isinstance(dependent, bool | np.bool_):
        raise ValueError(f"dependent must be True or False, not {dependent!r}")
    own, grouped = "a model of your own", option("groups")
    if time is not None:
        for given, name, advice in (
            (
                groups is not None,
                grouped,
                f"test each series by itself with {option('by')}"
                + " in check_each" * (not in_command.get()),
            ),
            (
                dependent,
                option("dependent", True),
                "the first tests the innovations, and the second the errors' marginal law",
            ),
            (callable(model), own, "pass its residuals as the series"),
            (not isinstance(scale, str), "a known scale", "the filter estimates it"),
        ):
            if given:
                raise ValueError(f"{option('time')} cannot be combined with {name}: {advice}")
    if callable(model) and groups is not None and not dependent:
        raise ValueError(
            f"{grouped} cannot be combined with {own}, except with {option('dependent', True)}"
        )


def _refuse_with_intervals(data: Data, model: Any) -> None:
    small = [
        name
        for name, levels, codes in zip(data.x_names, data.levels, data.x.T, strict=True)
        if levels and has_small_levels(codes)
    ]
    for given, name in (
        (data.groups, option("groups")),
        (data.time, option("time")),
        (data.dependent, option("dependent", True)),
        (callable(model), "a model of your own"),
        (
            small and not data.has_nan,
            f"a factor with many small levels, such as {''.join(small[:1])}",
        ),
    ):
        if given:
            raise ValueError(f"censored or rounded responses cannot be combined with {name}")


def make_request(
    x: Any, y: Any, model: Any, scale: Any, nan_policy: str, groups: Any, dependent: bool, time: Any
) -> Request:
    if isinstance(y, str | Law):
        raise TypeError(f"y must be data, not {y!r}: for a sample or a fitted model, write law=")
    validate_choices(model, scale)
    validate_structure(model, scale, groups, dependent, time)
    bars = scale if is_one_a_row(scale) else None
    known = "constant" if isinstance(scale, str) else scale if bars is None else 1.0
    intercept, y_label, slopes = True, "y", None
    if is_model(x):
        if y is not None or model not in ("smooth", "linear"):
            raise TypeError("a fitted model brings its own data and design: leave y and model out")
        if is_series_model(x):
            if groups is not None or time is not None or dependent or not isinstance(scale, str):
                raise TypeError(
                    "a fitted series brings its own filter: leave groups, dependent, time and "
                    "scale out"
                )
            return Request(
                innovations_of(x), SeriesChoice(AdditiveChoice("linear", "constant")), known
            )
        x, y, intercept, weighted, own_groups, slopes = unpack(x)
        if own_groups is not None and (groups is not None or time is not None):
            raise TypeError("a mixed model brings its own groups: leave groups and time out")
        model, bars, groups = "linear", weighted if bars is None else bars, own_groups or groups
        if time is not None and bars is not None:
            raise TypeError("time= cannot be combined with a weighted model")
    elif y is None:
        x, y, y_label = None, x, "sample"
    x, groups = take_named(x, groups, "groups")
    x, time = take_named(x, time, "time")
    data = prepare_data(x, y, nan_policy, y_label, True, bars, groups, time, callable(model))
    data = replace(data, dependent=bool(dependent))
    if data.groups is not None and slopes is not None:
        data = replace(data, groups=data.groups._replace(slopes=slopes))

    if data.bounds is not None:
        _refuse_with_intervals(data, model)
    if time is not None and not data.has_nan:
        return Request(
            filtered(data, model, scale), SeriesChoice(AdditiveChoice("linear", scale)), known
        )
    alone = x is None and (groups is None or dependent)
    if (x is None and callable(model)) or (alone and is_local(scale)):
        raise ValueError('a model of your own, or scale="local", needs covariates')
    if alone and bars is None:
        return Request(data, ConstantChoice(), known)
    own = as_own(model, data.x.shape, "model") if callable(model) else None
    spread = scale if isinstance(scale, str) and not alone else "constant"
    choose = AdditiveChoice("custom" if own else model, spread, own, intercept)
    data = (
        data if dependent or data.bounds is not None else find_groups(data, choose.model, intercept)
    )
    check_limits(data, choose.model)
    if dependent:
        return Request(data, DependentChoice(choose), known)
    return Request(data, choose if data.groups is None else GroupedChoice(choose), known)

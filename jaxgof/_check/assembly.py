"""From the arguments of `check` to a problem: its data are read, and each part is chosen."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxgof._check.inputs.data import Data
from jaxgof._check.problem import ModelPart, Problem, Structure
from jaxgof._core.arguments import is_one_a_row
from jaxgof._core.catalogue.adapters import LawLike
from jaxgof._core.inference.plan import Hypothesis, state_hypothesis
from jaxgof._core.models.own import as_own

from .arguments import Arguments
from .inputs.columns import take_named
from .inputs.curve import Curve
from .inputs.data import Table, prepare_data
from .inputs.fitted_models import is_model, unpack
from .models.additive import LinearModel, OwnModel, SmoothModel
from .models.additive.limits import check_limits
from .models.constant import ConstantModel, LocatedModel
from .models.curve import CurveModel
from .models.curve.least_squares import as_function
from .models.glm import GlmModel
from .models.glm.families import is_glm
from .observations.counts import Counts
from .observations.exact import Exact
from .observations.intervals import Censored
from .refusals import refuse
from .spread.part import Spread
from .structures.dependent import Dependent
from .structures.groups import Groups
from .structures.groups.undeclared import find_groups
from .structures.independent import Independent
from .structures.series import Innovations, Series
from .structures.series.fitted import innovations_of, is_series_model


def prepare(given: Arguments) -> Problem:
    given.check()
    if is_model(given.x):
        if given.y is not None or given.model not in ("smooth", "linear"):
            raise TypeError("a fitted model brings its own data and design: leave y and model out")
        if is_glm(given.x):
            return _of_glm(given)
        if is_series_model(given.x):
            return _of_fitted_series(given)
    problem = _of_table(given)
    return problem.structure.prepared(problem)


def state(problem: Problem, given: Arguments, law: LawLike) -> Hypothesis:
    leverage = problem.model.corrects_for_leverage
    stated = state_hypothesis(law, given.scale_of_hypothesis, None, "auto", leverage)
    if (known := stated.standardiser.known_scale) is not None:
        scaled = replace(stated.standardiser, known_scale=known * problem.data.scale_factor)
        stated = replace(stated, standardiser=scaled)
    if stated.family is not None:
        refuse({"family", *problem.features})
    return problem.model.hypothesis(stated)


def of_independent_rows(data: Data, model: ModelPart, spread: str = "constant") -> Problem:
    return Problem(data, model, Independent(), Exact(), Spread(spread))


def _of_glm(given: Arguments) -> Problem:
    features = refuse({"glm", *given.features})
    model, data = GlmModel.of(given.x)
    observation = Counts(model.ends) if model.responses.are_counts else Exact()
    return Problem(data, model, Independent(), observation, Spread(is_declared=False), features)


def _of_fitted_series(given: Arguments) -> Problem:
    features = refuse({"fitted series", *given.features})
    data, found = innovations_of(given.x, given.scale, given.nan_policy)
    # Its own volatility is what is tested, unless a further change is asked for.
    spread = Spread("local" if given.scale == "local" else "constant", is_declared=False)
    return Problem(data, LinearModel(), Innovations(found), Exact(), spread, features)


def _of_table(given: Arguments) -> Problem:
    (data, groups, time, bounds), model, intercept, features = _read(given)
    seen = {"covariates": bool(data.x_names), "intervals": bounds is not None}
    features = refuse({*features, *filter(seen.get, seen)})
    mode = given.scale if isinstance(given.scale, str) else "constant"
    structure: Structure = Independent()
    if time is not None:
        structure = Series(time)
    elif given.dependent:
        structure = Dependent(groups)
    else:
        if not isinstance(model, str):  # it is taken at its word, and gets no slopes
            groups = groups and groups._replace(slopes={})
        elif groups is None:
            data, groups = find_groups(data, model, intercept, exact=bounds is None)
        structure = structure if groups is None else Groups(groups)
    is_sample = not data.x_names and isinstance(structure, Independent | Dependent)
    if is_sample and mode == "local":
        raise ValueError('scale="local" needs covariates')
    if not isinstance(model, Curve) and (data.x_names or not is_sample) and not data.has_nan:
        saturated = groups is not None and groups.are_cells
        check_limits(data, model if isinstance(model, str) else "custom", saturated)
    return Problem(
        data=data,
        model=(partial(_of_a_sample, given) if is_sample else _regression)(model, intercept, data),
        structure=structure,
        observation=Exact() if bounds is None else Censored(bounds),
        spread=Spread("constant" if is_sample else mode),
        features=features,
    )


def _of_a_sample(given: Arguments, model: Any, intercept: bool, data: Data) -> ModelPart:
    if given.location is not None:
        return LocatedModel(float(given.location))
    if data.error_bars is None:
        return ConstantModel()
    return _regression(model, intercept, data)


def _regression(model: Any, intercept: bool, data: Data) -> ModelPart:
    if isinstance(model, Curve):
        return CurveModel(model, as_function(model, data.x))
    if (function := as_own(model, data.x.shape, "model") if callable(model) else None) is not None:
        return OwnModel(function)
    return SmoothModel() if model == "smooth" else LinearModel(intercept)


def _read(given: Arguments) -> tuple[Table, Any, bool, frozenset[str]]:
    """With the model and whether it has an intercept, which a fitted one decides."""
    x, y, model, groups, features = given.x, given.y, given.model, given.groups, given.features
    bars = given.scale if is_one_a_row(given.scale) else None
    intercept, y_label, slopes, factor = True, "y", None, 1.0
    if is_model(x):
        x, y, intercept, weighted, own_groups, slopes = unpack(x)
        model, groups, features = "linear", own_groups or groups, features - {"smooth"}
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
    if x is None and not isinstance(model, str):
        x = time  # a curve of a series alone is one of its time
    table = prepare_data(
        x,
        y,
        given.nan_policy,
        y_label,
        factors=True,
        error_bars=bars if quoted is None else quoted,
        groups=groups,
        time=time,
        as_given=not isinstance(model, str),
        bars_label="scale" if quoted is None else "error_bars",
    )
    if x is None and not isinstance(model, str):
        raise ValueError("a model of your own needs covariates")
    quoted = None if quoted is None else table.data.error_bars
    table = table._replace(
        data=replace(table.data, scale_factor=factor, quoted_bars=quoted),
        groups=table.groups and table.groups._replace(slopes=slopes),
    )
    return table, model, intercept, frozenset(features)

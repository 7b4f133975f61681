"""The front door: a test that makes its own choices."""

from typing import Any

from .._inference.plan import Calibration, Plan, state_hypothesis
from .._inputs.data import Data, prepare_data
from .._inputs.fitted_models import is_model, unpack
from .._inputs.settings import is_local, is_one_a_row
from .._inputs.types import Columns, FittedModel, LawLike, ModelLike, ScaleLike
from .._law.law import Law
from .._models import Chooser
from .._models.additive_choice import AdditiveChoice
from .._models.additive_limits import check_limits
from .._models.constant import ConstantChoice
from .._models.own import as_own
from .._runtime.precision import in_float64
from .._transform.statistics import Statistic
from .result import Result, result_of


@in_float64
def check(
    x: Columns | FittedModel,
    y: Columns | None = None,
    law: LawLike = "normal",
    *,
    model: ModelLike = "smooth",
    scale: ScaleLike = "auto",
    replications: int = 999,
    seed: int = 0,
    alpha: float = 0.05,
    nan_policy: str = "raise",
) -> Result:
    """Test whether the errors of a regression follow a law, by the omnibus statistic.

    The fit follows skewed covariates, peaks, jumps, interactions and a changing spread. Rows where
    it cannot be trusted are set aside, and `reliable` is False if the verdict may be about
    something other than the law.

    Args:
        x: Covariates: arrays, a dict of columns, or a pandas, Polars or Arrow table. Text,
            categories and booleans are factors. Without `y`, a plain sample, or a fitted
            statsmodels OLS or WLS, which is refitted on its own design.
        y: Responses, (n,).
        law: Anything that `as_law` takes, or a family with a free shape: a name such as "t", an
            unfrozen SciPy distribution, or a `Family`.
        model: "smooth", "linear", or your own JAX function (x, y) -> fitted values.
        scale: "auto" follows a changing spread if it finds one, "local" always, "constant" never.
            A known scale is a number, or one a row. It multiplies the law as that is written.
        replications: The number of refits.
        seed: Seeds the refits.
        alpha: The level of the verdict.
        nan_policy: "raise", "omit" or "propagate", as in SciPy.

    Example:
        >>> from jaxgof import datasets
        >>> check(*datasets.engel()).reliable
        True
    """
    calibration = Calibration("auto", replications, seed, alpha)
    data, choose, scale = prepare_check(x, y, model, scale, nan_policy)
    return result_of(data, plan_check(law, choose, scale, calibration))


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


def prepare_check(
    x: Any, y: Any, model: Any, scale: Any, nan_policy: str
) -> tuple[Data, Chooser, Any]:
    """The data, how to smooth them, and the scale as `state_hypothesis` takes it."""
    if isinstance(y, str | Law):
        raise TypeError(f"y must be data, not {y!r}: for a sample or a fitted model, write law=")
    validate_choices(model, scale)
    bars = scale if is_one_a_row(scale) else None
    known = "constant" if isinstance(scale, str) else scale if bars is None else 1.0
    intercept, y_label = True, "y"
    if is_model(x):
        if y is not None or model not in ("smooth", "linear"):
            raise TypeError("a fitted model brings its own data and design: leave y and model out")
        x, y, intercept, weighted = unpack(x)
        model, bars = "linear", weighted if bars is None else bars
    elif y is None:
        x, y, y_label = None, x, "sample"
    data = prepare_data(x, y, nan_policy, y_label, factors=True, error_bars=bars)
    if x is None and (callable(model) or is_local(scale)):
        raise ValueError('a model of your own, or scale="local", needs covariates')
    if x is None and bars is None:
        return data, ConstantChoice(), known
    custom = as_own(model, data.x.shape, "model") if callable(model) else None
    spread = scale if isinstance(scale, str) and x is not None else "constant"
    choose = AdditiveChoice("custom" if custom else model, spread, custom, intercept)
    check_limits(data, choose.model)
    return data, choose, known


def plan_check(law: Any, choose: Chooser, scale: Any, calibration: Calibration) -> Plan:
    leverage = isinstance(choose, AdditiveChoice)
    hypothesis = state_hypothesis(law, scale, None, "auto", leverage)
    return Plan(hypothesis, choose, Statistic("omnibus", "both"), calibration)

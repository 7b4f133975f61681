"""The panel and instrumental-variable results of linearmodels."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxgof._check.inputs.columns import Located
from jaxgof._check.inputs.fitted_models import FittedRegression

_PANELS = ("PanelOLS", "PooledOLS", "RandomEffects")
_INSTRUMENTED = ("IV2SLS", "IVLIML", "IVGMM", "IVGMMCUE")


def kind_of(fitted: Any) -> str | None:
    classes = type(getattr(fitted, "model", None)).__mro__
    names = (each.__name__ for each in classes if each.__module__.startswith("linearmodels"))
    return next((name for name in names if name in (*_PANELS, *_INSTRUMENTED)), None)


def adapt(fitted: Any) -> FittedRegression:
    return (_of_a_panel if kind_of(fitted) in _PANELS else _instrumented)(fitted)


def _of_a_panel(fitted: Any) -> FittedRegression:
    """The entities are groups, and any other effects are factors."""
    model, y = fitted.model, fitted.model.dependent.dataframe
    labels = np.array([f"{entity} {time}" for entity, time in y.index])
    columns = {str(k): v.to_numpy() for k, v in model.exog.dataframe.items() if v.nunique() > 1}
    entities, times = (y.index.get_level_values(level) for level in (0, 1))
    effects = {}
    if getattr(model, "entity_effects", kind_of(fitted) == "RandomEffects"):
        effects[entities.name or "entity"] = np.asarray(entities.astype(str))
    if getattr(model, "time_effects", False):
        effects[times.name or "time"] = np.asarray(times.astype(str))
    if getattr(model, "other_effects", False):
        others = model._other_effect_cats.dataframe  # noqa: SLF001  (it has no public way)
        effects |= {str(name): each.to_numpy().astype(str) for name, each in others.items()}
    groups = dict(list(effects.items())[:1])
    return FittedRegression(
        x=Located(columns | dict(list(effects.items())[1:]), labels) or None,
        y=Located({str(y.columns[0]): y.iloc[:, 0].to_numpy()}, labels),
        intercept=bool(model.has_constant or effects),
        error_bars=np.ravel(model.weights.values2d) ** -0.5,
        groups=Located(groups, labels) or None,
        slopes={},
        has_fixed_groups=kind_of(fitted) != "RandomEffects",
    )


def _instrumented(fitted: Any) -> FittedRegression:
    """Refits repeat two-stage least squares from the library's estimate.

    The errors may follow the endogenous covariates, so their first-stage fits stand in for them.
    """
    model = fitted.model
    y, root = model.dependent.ndarray[:, 0], np.sqrt(model.weights.ndarray)
    x, z = (
        np.hstack([model.exog.ndarray, each.ndarray]) for each in (model.endog, model.instruments)
    )
    first_stage = z @ np.linalg.lstsq(root * z, root * x)[0]
    solver, at_the_fit = np.linalg.pinv(root * first_stage) * root.T, x @ np.asarray(fitted.params)
    if not np.allclose(y - at_the_fit, fitted.resids, atol=1e-6 * y.std()):
        raise ValueError("this is not the linear model that jaxgof knows: its residuals differ")
    labels, names = model.dependent.pandas.index, [*model.exog.cols, *model.endog.cols]
    columns = {
        str(k): v
        for k, v in zip(names, first_stage.T, strict=True)
        if np.ptp(v) > 1e-9 * abs(v).max()
    }
    return FittedRegression(
        x=Located(columns, labels),
        y=Located({str(model.dependent.cols[0]): y}, labels),
        intercept=True,
        error_bars=1 / root[:, 0],
        model=lambda _, new: at_the_fit + x @ (solver @ (jnp.asarray(new) - y)),
    )

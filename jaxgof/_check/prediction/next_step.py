"""The next value of a series, given its past."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxgof._check.findings import Findings
from jaxgof._check.fitting import fit_model
from jaxgof._check.structures.series import Series
from jaxgof._check.structures.series.calendar import grid_of

from .new_rows import NewRows

_ROUNDS = 2  # after which the stand-in is its own prediction, and pulls on no coefficient


def next_step(found: Findings, x: Any) -> tuple[np.ndarray, np.ndarray]:
    """Its centre and its scale. The series is filtered again, with a stand-in for that value."""
    source = found.problem.source
    if source is None or not isinstance(source.structure, Series):
        raise ValueError("a fitted series predicts new times by its own forecast(): use that")
    data, time, new = source.data, source.structure.time, NewRows(x, source.data)
    given = new.column(time.name)
    times = np.r_[time.values, new.numbers(time.name, time.is_date, given)]
    if (
        new.count != 1
        or times[-1] <= time.values.max()
        or np.diff(grid_of(np.sort(times), time.is_date)[0])[-1] != 1
    ):
        raise ValueError(
            "only the next step of a series can be predicted: x must be one row, whose "
            f"{time.name} "
            "is one step after the last"
        )
    own_time = data.x_names == (time.name,)  # as for a curve of time alone
    covariates = times[-1:, None] if own_time else new.covariates()
    value, series = data.y[np.argmax(time.values)], Series(time._replace(values=times, local=None))
    for _ in range(_ROUNDS):
        y = np.r_[data.y, value]
        longer = replace(data, x=np.vstack([data.x, covariates]), y=y, recorded=y)
        model = source.model.on_rows(np.arange(len(y)), longer)
        problem = series.prepared(replace(source, data=longer, model=model, structure=series))
        value = np.asarray(problem.data.predicted)[-1]
    fitted = fit_model(problem, replace(found.hypothesis, family=None, shape=None))
    # Only the change in scale is taken from the new fit, which knows no family's shape.
    scales, own = np.ravel(fitted.fit.scale), found.chosen.units.unit * np.ravel(found.fit.scale)
    centre = value + fitted.chosen.units.restored(fitted.fit.fitted)[-1:]
    return centre, scales[-1:] * np.median(own) / np.median(scales)

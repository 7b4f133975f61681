"""From a series to a linear regression whose errors are its innovations."""

from dataclasses import replace

import numpy as np

from .._inputs.columns import as_dates
from .._inputs.data import Data, Series
from .._models.additive_choice import AdditiveChoice
from .._models.additive_limits import check_limits
from .._models.dependent_choice import DependentChoice
from .._numerics.autoregression import lagged
from .._numerics.scans import standardised
from .._progress import progress, stage
from .._regression.additive.low_rank import MAX_DENSE
from .._runtime.threads import one_thread
from .._wording import option
from .arma import filter_mean
from .calendar import grid_of
from .volatility import START_UP, volatility

_FEWEST_ROWS = 20


def in_order_of_time(data: Data) -> Data:
    """The rows are then named by their times."""
    assert data.time is not None
    order = np.argsort(data.time.values, kind="stable")
    times = data.time.values[order]
    labels = (
        as_dates(times)
        if data.time.is_date
        else times.astype(int)
        if np.all(times % 1 == 0)
        else times
    )
    if len(repeats := np.flatnonzero(np.diff(times) == 0)):
        raise ValueError(
            f"{data.time.name} is {labels[repeats[0]]} in more than one row, and a series has "
            f"one row for each time: for repeated measures, use {option('groups')} with the time "
            "as a covariate"
        )
    if len(times) < _FEWEST_ROWS:
        raise ValueError(
            f"too few points: a series needs at least {_FEWEST_ROWS}, not {len(times)}"
        )
    time = data.time._replace(values=times)
    return replace(
        data,
        x=data.x[order],
        y=data.y[order],
        time=time,
        labels=labels,
        row_noun="date" if time.is_date else "time",
        places=np.argsort(order),
    )


@progress()
@one_thread()
def filtered(data: Data, model: str, scale: str) -> Data:
    stage("filtering the series")
    data, others = in_order_of_time(data), []
    assert data.time is not None
    places, seasons = grid_of(data.time.values, data.time.is_date)
    whole, rest = np.arange(places[-1] + 1), data.y
    if data.x_names:
        check_limits(data, model)
        found = DependentChoice(AdditiveChoice(model)).search(data)
        rest = data.y - found.units.restored(found.fitted)
        # The filter may correct that effect, and give it a lag.
        effect = np.interp(whole, places, standardised(found.fitted))
        others = [effect, lagged(effect, 1, effect[0])]
    mean = filter_mean(np.interp(whole, places, rest), np.isin(whole, places), seasons, others)
    innovations, known, terms = mean.innovations[places], mean.known[places], list(mean.terms)
    if not innovations.any() or np.median(abs(innovations[known])) < 1e-7 * data.y.std():
        raise ValueError(
            f"{data.y_name} is predicted exactly by its past, which leaves no errors to test"
        )
    sizes = None
    if scale != "constant" and (clustered := volatility(innovations[known])):
        sizes = np.interp(places, places[known], clustered[0])
        known[np.flatnonzero(known)[:START_UP]] = False
        terms.append(clustered[1])

    bare = data.without_columns(range(data.x.shape[1]))
    predicted = data.y - innovations
    spread_on = data.with_column(data.time.name, data.time.values)
    if np.ptp(predicted[known]) > 1e-6 * np.ptp(data.y):
        spread_on = spread_on.with_column(
            "the level", np.interp(places, places[known], predicted[known])
        )
    for length in seasons[-1:]:
        spread_on = spread_on.with_column("the season", places % length)
    # Refits estimate the filter's coefficients again, unless too many rows hide their error.
    # Recent innovations take up any term that was too weak to be chosen.
    recent = [lagged(mean.innovations, lag) for lag in range(1, 1 + min(3, len(places) // 30))]
    for column in mean.columns + recent if len(places) <= MAX_DENSE else ():
        bare = bare.with_column(
            "its past", np.where(known, column[places], column[places][known].mean())
        )
    series = Series(data.y, ~known, terms, scale != "constant", data.x_names, spread_on)
    return replace(bare, y=innovations, error_bars=sizes, series=series)

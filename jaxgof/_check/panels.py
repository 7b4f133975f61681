"""The numbers behind a result's figure."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxgof._check.description import match_quartiles
from jaxgof._check.diagnostics.diagnostic import Diagnostic, covariate_of
from jaxgof._check.display.records import Histogram, Panels, Points, Scatter, Summary, Trend
from jaxgof._core.inference.refit import Null, Refit
from jaxgof._core.law.sketch import QUARTILES, Sketch, sketch
from jaxgof._core.numerics.rows import only
from jaxgof._core.progress import progress, stage
from jaxgof._core.runtime.precision import in_float64
from jaxgof._core.runtime.tracing import Values, namespace

from .findings import Findings
from .process import process_of, ranks_to_draw, refits_for_a_band
from .scatter import scatter_of
from .worms import worms_of

_MOST_TRENDS = 2  # one more row of the figure


@dataclass(frozen=True)
class _AtRanks:
    ranks: tuple[int, ...]

    def __call__(self, null: Null, residuals: Values) -> Values:
        tables, kept = null.tables, null.model.kept
        if tables.shape is not None:
            residuals = tables.shape.onto_base(residuals, kept)
        if tables.alignment is not None:
            residuals = tables.alignment(residuals, kept)
        return namespace(residuals).sort(only(residuals, kept, np.inf))[..., np.array(self.ranks)]


@in_float64
@progress()
def compute_panels(summary: Summary, found: Findings, diagnostics: Sequence[Diagnostic]) -> Panels:
    stage("drawing")
    law = sketch(found.plan.hypothesis.residual_law)
    ordered = np.sort(found.description.residuals[found.kept])
    ranks = ranks_to_draw(len(ordered))
    quantiles = law.quantile((ranks + 0.5) / len(ordered))

    low, high = law.quantile(QUARTILES[::2])
    bulk = np.clip(ordered[[0, -1]], low - 5 * (high - low), high + 5 * (high - low))
    grid = np.linspace(min(bulk[0], 2 * low - high), max(bulk[1], 2 * high - low), 400)

    null = found.with_matrices().null(allowance=False)
    usual = Panels(
        summary=summary,
        scatter=scatter_of(found),
        histogram=_histogram(ordered, grid[0], grid[-1]),
        grid=grid,
        density=np.exp(law.logpdf(grid)),
        quantiles=quantiles,
        points=(Points("residuals", ".", quantiles, ordered[ranks]),),
        band=_band(null, found, law, ranks),
        process=process_of(found, null),
    )
    for part in found.problem.parts:
        usual = part.panels(found, usual)
    return usual._replace(
        scatter=_with_range(usual.scatter, found, law),
        trends=_trends(found, diagnostics),
        worms=worms_of(found, diagnostics),
    )


def _with_range(scatter: Scatter, found: Findings, law: Sketch) -> Scatter:
    """Where the fitted law puts 95% of the responses, if that is a band along the panel's axis."""
    is_smooth = len(found.data.x_names) <= 1 and found.data.error_bars is None
    if scatter.band is not None or scatter.groups is not None or scatter.levels or not is_smooth:
        return scatter
    ends = (
        law.quantile(np.array([[0.025], [0.975]])) - found.hypothesis.standardiser.centring.location
    )
    return scatter._replace(band=scatter.fitted + found.chosen.units.unit * found.fit.scale * ends)


def _trends(found: Findings, diagnostics: Sequence[Diagnostic]) -> tuple[Trend, ...]:
    """Along each covariate that the report names: the residuals, or their sizes."""
    data, trends = found.data, []
    along = dict(zip(data.x_names, data.x.T, strict=True)) | {"the fitted value": found.fitted}
    for name, values in along.items():
        codes = {each.code for each in diagnostics if covariate_of(each) == name}
        if codes - {"changing_spread", "changing_shape"}:
            trends.append(Trend("Residuals", name, "residual", values, found.residuals))
        if (is_followed := name in found.chosen.spread.follows) or "changing_spread" in codes:
            sizes = abs(data.recorded - found.fitted if is_followed else found.deviations)
            trends.append(Trend("Sizes of the residuals", name, "|residual|", values, sizes))
    return tuple(trends[:_MOST_TRENDS])


def _histogram(residuals: np.ndarray, low: float, high: float) -> Histogram:
    n = len(residuals)
    counts, edges = np.histogram(residuals, int(np.clip(3 * n ** (1 / 3), 10, 80)), (low, high))
    beyond = n - counts.sum()
    label = f"residuals ({beyond:,} off the axis)" if beyond else "residuals"
    return Histogram(label, edges, counts / (n * np.diff(edges)))


def _band(null: Null, found: Findings, law: Sketch, ranks: np.ndarray) -> np.ndarray:
    """Within which 95% of refits have all their residuals of these ranks."""
    hypothesis, n = found.plan.hypothesis, found.kept.sum()
    wanted = np.concatenate([ranks, np.round(QUARTILES * (n - 1)).astype(int)])
    count = refits_for_a_band(n)
    refits = Refit(_AtRanks(tuple(wanted))).many(null, count, found.plan.calibration.seed)
    refits, quartiles = refits[:, :-3], refits[:, -3:].T[..., None]
    if found.description.rescaled:
        refits = match_quartiles(law, refits, quartiles, not hypothesis.free_scale)
    low, middle, high = np.quantile(refits, [0.025, 0.5, 0.975], axis=0)
    reach = np.maximum(
        (refits - middle) / (high - middle + 1e-300), (middle - refits) / (middle - low + 1e-300)
    )
    return middle + np.quantile(reach.max(axis=1), 0.95) * (np.stack([low, high]) - middle)

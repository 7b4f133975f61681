"""A log-density that JAX cannot use as it is, sampled and replaced by an interpolant.

`black_box` calls the function, `extent` finds where it can be trusted, `refinement` lays Chebyshev
pieces on that stretch, and `interpolant` evaluates them in JAX.
"""

from collections.abc import Sequence

import numpy as np

from jaxgof._core.law.kinks import MAX_KINKS
from jaxgof._core.law.survey import find_bulk
from jaxgof._core.progress import progress, stage
from jaxgof._core.runtime.tracing import Values

from .black_box import BlackBox
from .extent import find_extent
from .interpolant import Interpolant
from .refinement import assemble, refine

# Points to look for the bulk at: few, in case each is slow, and more if those all miss it.
_FIRST_LOOK, _CLOSER_LOOK = 2**10, 2**16


@progress()
@np.errstate(all="ignore")
def interpolate(
    log_density: BlackBox,
    support: tuple[float, float] = (-np.inf, np.inf),
    kinks: Sequence[float] = (),
    quartiles: np.ndarray | None = None,
) -> Interpolant:
    """`quartiles`, if known, also vouch that no mass lies beyond a stretch with none."""
    stage("sampling the law's density")
    if quartiles is None:
        centre, spread = _bulk(log_density, support)
    else:
        centre, spread = quartiles[1], (quartiles[2] - quartiles[0]) / 2
    extent = find_extent(log_density, centre, spread, support, thorough=quartiles is None)
    declared = sorted({kink for kink in kinks if extent.left.reach < kink < extent.right.reach})
    pieces, found = refine(log_density, extent, declared)
    if not found or len(found) + len(declared) > MAX_KINKS:
        return assemble(pieces, extent, declared)
    # With a break at each kink, the pieces beside it are long again, and their slopes accurate.
    kinks = sorted(declared + found)
    return assemble(refine(log_density, extent, kinks)[0], extent, kinks)


def _bulk(log_density: BlackBox, support: tuple[float, float]) -> tuple[float, float]:
    def probe(x: Values) -> tuple[Values, Values]:
        """With no score, which the search for the bulk does not read."""
        inside, values = (x > support[0]) & (x < support[1]), np.full(x.shape, -np.inf)
        values[inside] = log_density(np.asarray(x[inside]))
        return values, np.zeros_like(values)

    start = np.clip(0.0, *support)
    try:
        centre, spread = find_bulk(probe, start, _FIRST_LOOK, rounded=False)
    except ValueError:
        centre, spread = find_bulk(probe, start, _CLOSER_LOOK, rounded=False)
    return float(centre), float(spread)

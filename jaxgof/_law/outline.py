"""The points that a law's mesh is built around: the ends of its support, and its kinks."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from .._numerics.mesh import Probe
from .._runtime.tracing import Values, is_traced, peek
from .kinks import check_kinks, find_kinks, follow_parameters
from .survey import find_support

# An anchor within this many spreads of the centre resolves the bulk too.
_ANCHOR_REACH = 16


class Outline(NamedTuple):
    support: tuple[Values, Values]
    kinks: list[Values]
    bounded: tuple[bool, bool]
    anchors: list[Values]
    graded: list[bool]
    smooth: list[float]  # anchors added for accuracy

    def add_anchor(self, point: float, graded: bool) -> None:
        place = sum(bool(peek(anchor) < point) for anchor in self.anchors)
        self.anchors.insert(place, point)
        self.graded.insert(place, graded)


def _outline(support: tuple[Values, Values], kinks: list[Values]) -> Outline:
    lower, upper = (is_traced(end) or bool(np.isfinite(end)) for end in support)
    anchors = [*support[:1] * lower, *kinks, *support[1:] * upper]
    return Outline(support, kinks, (lower, upper), anchors, [True] * len(anchors), [])


def outline_as_declared(
    evaluate: Probe,
    centre: Values,
    spread: Values,
    support: tuple[Values, Values],
    kinks: Sequence[Values],
) -> Outline:
    """With no kink declared, a fine mesh at the centre still serves one at zero."""
    return _outline(
        support, list(kinks) or [follow_parameters(evaluate, jnp.stack([centre]), spread)[0]]
    )


def outline_by_search(
    evaluate: Probe,
    probe: Probe,
    centre: float,
    spread: float,
    support: tuple[Values, Values],
    kinks: Sequence[Values],
    traced: bool,
    search: bool,
) -> Outline:
    outline = _outline(*_survey(evaluate, probe, centre, spread, support, kinks, traced, search))
    if all(abs(peek(anchor) - centre) > _ANCHOR_REACH * spread for anchor in outline.anchors):
        outline.add_anchor(centre, graded=False)
    return outline


def _survey(
    evaluate: Probe,
    probe: Probe,
    centre: float,
    spread: float,
    support: tuple[Values, Values],
    declared: Sequence[Values],
    traced: bool,
    search: bool,
) -> tuple[tuple[Values, Values], list[Values]]:
    """The support and the kinks: those declared, completed by a search, and checked."""

    def same(found: float, given: Values) -> bool:
        return bool(abs(found - peek(given)) <= 1e-7 * spread + 1e-12 * abs(found))

    lower, upper, peak = find_support(probe, centre, spread, peek(support))
    support = (
        support[0] if same(lower, support[0]) else lower,
        support[1] if same(upper, support[1]) else upper,
    )
    kinks: list[Values] = []
    for kink in declared:
        if lower < peek(kink) < upper and not any(same(peek(kink), other) for other in kinks):
            kinks.append(kink)
    found: Values = [
        kink
        for kink in (find_kinks(probe, centre, spread, peak) if search else ())
        if min(kink - lower, upper - kink) > 1e-3 * spread
        and not any(same(kink, other) for other in kinks)
    ]
    check_kinks(probe, [float(peek(kink)) for kink in kinks] + found, spread)
    if traced and found:
        found = follow_parameters(evaluate, np.array(found), spread)
    return support, sorted([*kinks, *found], key=lambda kink: float(peek(kink)))

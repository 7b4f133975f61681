"""The points that a law's mesh is built around: the ends of its support, and its kinks."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxgof._core.numerics.mesh import Probe
from jaxgof._core.runtime.tracing import Real, is_traced, peek

from .kinks import edges_among, find_kinks, follow_parameters
from .survey import FAINT, Edge, find_support

# An anchor within this many spreads of the centre resolves the bulk too.
_ANCHOR_REACH = 16
# Numerical densities step a little where they change their method.
_LEAST_SAMPLED_JUMP = 1e-2


class Outline(NamedTuple):
    support: tuple[Real, Real]
    kinks: list[Real]
    bounded: tuple[bool, bool]
    anchors: list[Real]
    graded: list[bool]
    smooth: list[float]  # anchors added for accuracy
    edges: list[Edge]

    def add_anchor(self, point: float, graded: bool) -> None:
        place = sum(bool(peek(anchor) < point) for anchor in self.anchors)
        self.anchors.insert(place, point)
        self.graded.insert(place, graded)


def _outline(support: tuple[Real, Real], kinks: list[Real], edges: Sequence[Edge] = ()) -> Outline:
    lower, upper = (is_traced(end) or bool(np.isfinite(end)) for end in support)
    anchors = [*support[:1] * lower, *kinks, *support[1:] * upper]
    return Outline(support, kinks, (lower, upper), anchors, [True] * len(anchors), [], list(edges))


def outline_as_declared(
    evaluate: Probe,
    centre: Real,
    spread: Real,
    support: tuple[Real, Real],
    kinks: Sequence[Real],
) -> Outline:
    """With no kink declared, a fine mesh at the centre still serves one at zero."""
    return _outline(
        support, list(kinks) or [follow_parameters(evaluate, jnp.atleast_1d(centre), spread)[0]]
    )


def outline_by_search(
    evaluate: Probe,
    probe: Probe,
    centre: float,
    spread: float,
    support: tuple[Real, Real],
    kinks: Sequence[Real],
    traced: bool,
    search: bool,
    interpolated: bool,
) -> Outline:
    outline = _outline(
        *_survey(evaluate, probe, centre, spread, support, kinks, traced, search, interpolated)
    )
    if all(abs(peek(anchor) - centre) > _ANCHOR_REACH * spread for anchor in outline.anchors):
        outline.add_anchor(centre, graded=False)
    return outline


def _survey(
    evaluate: Probe,
    probe: Probe,
    centre: float,
    spread: float,
    support: tuple[Real, Real],
    declared: Sequence[Real],
    traced: bool,
    search: bool,
    interpolated: bool,
) -> tuple[tuple[Real, Real], list[Real], list[Edge]]:
    """The support, the kinks and the edges: those declared, completed by a search."""

    def same(found: float, given: Real) -> bool:
        return bool(abs(found - peek(given)) <= 1e-7 * spread + 1e-12 * abs(found))

    lower, upper, peak, edges = find_support(probe, centre, spread, peek(support))
    support = (
        support[0] if same(lower, support[0]) else lower,
        support[1] if same(upper, support[1]) else upper,
    )
    ends = {float(lower): float(peek(support[0])), float(upper): float(peek(support[1]))}
    edges = [edge._replace(place=ends[edge.place]) for edge in edges]
    kinks: list[Real] = []
    for kink in declared:
        if lower < peek(kink) < upper and not any(same(peek(kink), other) for other in kinks):
            kinks.append(kink)
    found: list[Real] = [
        kink
        for kink in (find_kinks(probe, centre, spread, peak) if search else ())
        if min(kink - lower, upper - kink) > 1e-3 * spread
        and not any(same(kink, other) for other in kinks)
    ]
    places = [float(peek(kink)) for kink in kinks + found]
    edges += edges_among(probe, places, spread, _LEAST_SAMPLED_JUMP if interpolated else 1e-6)
    faint = [edge for edge in edges if _height_beside(probe, edge, spread) < peak - FAINT]
    if faint and not interpolated:
        raise ValueError(f"the formula fails near x = {faint[0].place:.6g}, far out in a tail")
    if traced and found:
        found = list(follow_parameters(evaluate, np.array(found), spread))
    return (
        support,
        sorted([*kinks, *found], key=lambda kink: float(peek(kink))),
        sorted(set(edges) - set(faint)),
    )


def _height_beside(probe: Probe, edge: Edge, spread: float) -> float:
    values = probe(edge.place + spread * np.array([-1e-2, 1e-2]))[0]
    return float(np.max(np.where(np.isfinite(values), values, -np.inf)))

"""Choosing the kernel model: its design laid out, and its bandwidths cross-validated."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from .._inputs.data import Data
from .._law.centring import influence, typical_size
from .._law.law import Law
from .._numerics import rows
from .._regression.cross_validation import cross_validate
from .._regression.grouping import Design, blur, ever_finer
from .._regression.kernel_smoothers import thinned, uses_running_sums
from .._regression.local_polynomial import LocalPolynomial
from .._regression.robust import log_sizes
from .._regression.smoother import presence
from .._regression.spread import SPREAD_METHOD, rank_axis
from .._regression.standardising import Standardiser
from .._runtime.tracing import Values, namespace, to_host
from .._wording import positions
from . import Chosen, Units
from .kernel import Bandwidths, Kernel, KernelOptions

# A local scale may use at most this share of the degrees of freedom. A wigglier one is chosen
# because it flattens this sample's tails, which refits at the same bandwidth do not repeat.
_SPREAD_LEVERAGE = 0.08
# How far below the typical log sigma, in sd, the rows lie that the bandwidth must still suit.
_QUIET_ROWS = 1.5
# How far rows may lie from their boxes' centres, in bandwidths, for one covariate and for more.
_TOLERATED_BLUR = (0.2, 0.35)
# A Gaussian window has no edge, so a few remote rows are tolerated, as under "cv".
_TOLERATED_ALONE = {"gaussian": 0.05}


@dataclass(frozen=True)
class KernelChoice:
    options: KernelOptions
    given: np.ndarray | None = None  # the bandwidth

    @property
    def method(self) -> dict[str, Any]:
        if self.options.own is not None:
            return {"smoother": "custom"}
        return {"smoother": "local polynomial", **asdict(self.options.method)}

    def __call__(self, data: Data, how: Standardiser, law: Law) -> Chosen:
        alone = 1.0 if self.given is None else _TOLERATED_ALONE.get(self.options.method.kernel, 0.0)
        return self.at(data, how, *self.settle(data, how), alone)

    def settle(self, data: Data, how: Standardiser) -> tuple[Units, Design, Bandwidths]:
        options, x = self.options, data.x
        units = Units.of(data.y) if options.own is None else Units()
        laid, bandwidths = Design(x), Bandwidths(None, None)
        if options.own is None or options.local_scale:
            search = options.own is None and self.given is None
            for design in ever_finer(x, options.method, search or options.local_scale):
                laid = design if uses_running_sums(options.method, x.shape[1]) else design.padded()
                y = units.responses(data.y)
                bandwidths = choose_bandwidths(options, how, laid, y, self.given, units.unit)
                groups = design.search_groups if search else design.groups
                tolerated = _TOLERATED_BLUR[x.shape[1] > 1]
                if bandwidths.mean is None or blur(x, groups, bandwidths.mean) < tolerated:
                    break
        return units, laid, bandwidths

    def at(
        self,
        data: Data,
        how: Standardiser,
        units: Units,
        design: Design,
        bandwidths: Bandwidths,
        alone: float,
    ) -> Chosen:
        """`alone` is the share of rows that may be alone in their windows."""
        model = self.options.build(design, bandwidths, units.unit)
        if not isinstance(model, Kernel) or bandwidths.mean is None:
            return Chosen(model, units, self.method)
        check_windows(model.smoother.leverage, bandwidths.mean, alone)
        if how.robust:  # each refit smooths sixteen times
            model = model._replace(smoother=thinned(model.smoother))
        record = self.method | {"cross_validated": self.given is None}
        return Chosen(
            model,
            units,
            record,
            bandwidths.mean,
            blur(data.x, design.unpadded().groups, bandwidths.mean),
        )


def choose_bandwidths(
    options: KernelOptions,
    how: Standardiser,
    design: Design,
    y: Values,
    given: Values | None,
    unit: float = 1.0,
) -> Bandwidths:
    """Cross-validate whatever is not given.

    A robust or heteroscedastic fit needs a pilot: its pseudo-responses and its spread turn the
    final choice into weighted least squares.
    """
    (x, _, groups, present), xp = design, namespace(design, y)
    search, weights = Design(x, groups, None, present), np.ones(len(y))

    def best(
        y: Values,
        weights: Values,
        method: LocalPolynomial = options.method,
        most: float = 1.0,
        axis: Values = x,
        boxes: Values = groups,
    ) -> Values:
        y, weights = rows.pad(y, present), rows.pad(weights, present)
        found = cross_validate(method, options.shared, axis, y, weights, boxes, most, present)
        return to_host(found)

    mean, spread, choose = given, None, given is None and options.own is None
    if choose:
        mean = best(_tamed(y) if how.robust else y, weights)
    if options.local_scale:
        # The first choice gains by isolating the noisiest rows. Their spread is then unknown,
        # so they get no weight, and isolating them again has only its cost.
        model = options.build(search, Bandwidths(mean, None), unit)
        sizes = log_sizes(model.fit(y, how).residuals - how.centring.location, None)
        weights = presence(model.smoother, len(y))
        spread = best(
            sizes, weights, SPREAD_METHOD, _SPREAD_LEVERAGE, *rank_axis(x, groups, present)[1:]
        )
    if choose and (how.robust or options.local_scale):
        pilot = options.fit(search, Bandwidths(mean, spread), y, how, unit)
        if how.robust:  # bounded errors whose linear smooth is, to first order, the robust fit
            width = pilot.scale * how.centring.median_deviation
            u = (y - pilot.fitted) / width
            y = pilot.fitted + width * influence(u) / xp.mean((1 + u**2) ** -1.5)
        final = best(y, weights / pilot.scale**2)
        if options.local_scale:
            # The weighted choice favours a wide window that suits the quiet rows by luck, which
            # refits lack. The best bandwidth goes as sigma^(2/5): take it for a small sigma.
            final = xp.sqrt(mean * final) * xp.exp(
                -2 / 5 * _QUIET_ROWS * xp.std(xp.log(pilot.scale))
            )
        mean = final
    return Bandwidths(mean, spread)


def _tamed(y: Values) -> Values:
    centred = y - rows.median(y, None)
    width = 4 * typical_size(centred)
    return width * namespace(y).arcsinh(centred / width)


def check_windows(leverage: np.ndarray, bandwidth: np.ndarray, tolerated: float) -> None:
    """Refuse a given bandwidth at which the fit passes through more than a share of the points."""
    alone = leverage > 1 - 1e-8
    if alone.mean() > tolerated:
        raise ValueError(
            f"the bandwidth {', '.join(f'{h:g}' for h in bandwidth)} is too small: it leaves "
            f"{alone.sum():,} of {len(alone):,} points alone in their windows, or with too few "
            f'neighbours to leave a residual ({positions(alone)}). Use a larger bandwidth, or "cv"'
        )

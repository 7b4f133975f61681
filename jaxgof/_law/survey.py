"""Where a log-density lives: its bulk, and the ends of its support."""

import numpy as np

from .._numerics.mesh import REACH, Probe
from .._runtime.tracing import Values, namespace, require

PROBE_SIZE = 2**16
# Where the density is this many powers of e below its peak, a jump or a kink cannot matter.
NEGLIGIBLE = 100.0
NOT_INTEGRABLE = (
    "the density is not integrable, or its tails are too heavy to tabulate: check the sign of "
    "the log-density, and that it falls off in both tails"
)

_WIDTHS = (1e-25, 1e25)  # of the quartile range
_LAST_OCTAVE = PROBE_SIZE // 240
_RADII = np.geomspace(2.0**-60, 2.0**60, PROBE_SIZE // 2)
_OFFSETS = np.concatenate([-_RADII[::-1], _RADII])


def find_bulk(probe: Probe, start: Values) -> tuple[Values, Values]:
    """A round centre and a power-of-two spread, near the median and half the quartile range.

    Round values keep the mesh still while a parameter of the law moves a little.
    """
    centre, unit = start, 1.0
    for _ in range(5):  # each round zooms in about 400 times
        origin, x = (centre, unit), centre + unit * _OFFSETS
        log_density, _ = probe(x)
        xp = namespace(log_density)
        log_mass = xp.where(xp.isfinite(log_density), log_density, -np.inf) + np.log(abs(_OFFSETS))
        mass = xp.cumsum(xp.exp(log_mass - xp.max(log_mass)))
        ranks = xp.searchsorted(mass, mass[-1] * np.array([0.25, 0.5, 0.75]))
        low, centre, high = xp.take(x, ranks, mode="clip")
        # Near an end of the radii, move them.
        width = xp.clip(high - low, *_WIDTHS)
        unit = xp.where((width < 1e-12) | (width > 1e12), xp.clip(width, 1e-12, 1e12), 1.0)
        if xp is np and abs(centre - origin[0]) < high - low and unit == origin[1]:
            break
    outermost = mass[_LAST_OCTAVE] + mass[-1] - mass[-_LAST_OCTAVE]
    require(
        xp.isfinite(mass[-1]),
        "the log-density is NaN or infinite at every point tried: check its formula and "
        "parameters, or say where it lives with support=(lower, upper)",
    )
    require(
        (outermost < 1e-3 * mass[-1]) & (high - low < _WIDTHS[1]),
        NOT_INTEGRABLE + ", and that its scale is below 1e24",
    )
    require(abs(centre) < _WIDTHS[1], NOT_INTEGRABLE)
    require(
        high - low > xp.maximum(_WIDTHS[0], 1e-14 * abs(centre)),
        "the density is not integrable at a pole, or is too narrow for float64 where it lies: "
        "move the law to 0, with a scale above 1e-24",
    )
    spread = 2.0 ** xp.round(xp.log2((high - low) / 2) + 0.01)
    return xp.round(centre / spread + 0.01) * spread, spread


def roundest(low: float, high: float) -> float:
    """The number with the fewest digits in [low, high]: people put kinks at round numbers."""
    if low <= 0 <= high:
        return 0.0
    candidates = (float(f"{(low + high) / 2:.{digits}e}") for digits in range(17))
    return next(number for number in candidates if low <= number <= high)


def find_support(
    probe: Probe, centre: float, spread: float, declared: tuple[float, float]
) -> tuple[float, float, float]:
    """The ends of the support, and the highest log-density seen."""
    x = centre + spread * _OFFSETS[abs(_OFFSETS) > 2.0**-20]
    log_density, _ = probe(x)
    finite = np.isfinite(log_density)
    peak = float(np.max(log_density[finite]))
    first, last = np.flatnonzero(finite & (log_density > peak - NEGLIGIBLE))[[0, -1]]
    if not finite[first:last].all():
        hole = first + np.argmin(finite[first:last])
        raise ValueError(
            f"the log-density is {log_density[hole]} at x = {x[hole]:.6g}, between points where "
            "it is finite: the support must be one interval (in a mixture, use logsumexp "
            "rather than the log of a sum, which underflows)"
        )
    ends = []
    for path, known, bound in (
        (x[first::-1], finite[first::-1], declared[0]),
        (x[last:], finite[last:], declared[1]),
    ):
        outside = int(np.argmin(known))
        found = outside and _end_between(probe, path[outside - 1], path[outside], spread, peak)
        ends.append(found[0] if found else bound)
    return ends[0], ends[1], peak


def _end_between(
    probe: Probe, inside: float, outside: float, spread: float, peak: float
) -> tuple[float] | None:
    """The support's end, or None if the formula merely overflows or underflows there."""
    inward = np.sign(inside - outside)
    beyond = probe(np.array([outside]))[0][0]
    for _ in range(4):
        x = np.linspace(inside, outside, PROBE_SIZE)
        crossing = max(int(np.argmin(np.isfinite(probe(x)[0]))), 1)
        inside, outside = x[crossing - 1], x[crossing]
    end = roundest(*sorted((inside, outside)))
    step = inward * max(2.0**-14 * spread, 2.0**-36 * abs(end))
    (near, middle, further, far), _ = probe(
        end + np.array([step, 4 * step, 16 * step, inward * spread])
    )
    if far < peak - REACH:
        return None
    # f behaves like distance ** power; this combination cancels the linear term of log f.
    power = (4 * (middle - near) - (further - middle)) / (3 * np.log(4))
    if abs(power) < 0.01:
        if near < peak - NEGLIGIBLE:
            return None
        if np.isnan(beyond):
            raise ValueError(
                f"the log-density turns NaN at x = {end:.6g}, where the density has not "
                "vanished: mend the formula, so that it is finite wherever errors can fall"
            )
        raise ValueError(jump_message(end))
    if power < 1.01:
        raise ValueError(infinite_information_message(end))
    return (end,)


def jump_message(x: float) -> str:
    return (
        f"the density jumps at x = {x:.6g}, and the transform needs a continuous density with "
        "finite Fisher information: use a law that falls to zero smoothly, or for positive "
        "data take logs (the log of an exponential variable follows gumbel_min)"
    )


def infinite_information_message(x: float) -> str:
    return (
        f"the law has infinite Fisher information, from its behaviour at x = {x:.6g}: use a "
        "smoother law (gamma and Weibull need shape > 2, a generalised normal shape > 0.5, an "
        "extreme value law shape < 0.5), or for positive data take logs"
    )

"""M-estimates of the mean and of log sigma, by applying a linear smoother again and again."""

from collections.abc import Callable

from jaxgof._core.law.centring import influence, typical_size
from jaxgof._core.numerics import rows
from jaxgof._core.runtime.tracing import Real, Values, namespace, repeat

from .smoother import ISOLATED, Smoother, correction

# Below 2, the iteration contracts; above 1, it does so faster.
RELAXATION = 1.5
# Half a typical residual, squared: below it, residuals count as about equally small.
SOFTENING = 0.25
# Passes of the robust fit and of the spread, after which further ones change little.
_APPROACHES, SETTLINGS, _SPREAD_PASSES = 5, 6, 3
# Under the law, `local_size` is about 1.2 (normal) to 1.6 (Cauchy).
_USUAL_SIZE = 1.7
# A row's size, in typical residuals, is capped and raised from zero before its log is taken, so
# that neither an outlier nor a near-perfect fit decides its neighbours' bound.
_LARGEST_SIZE, _SIZE_OFFSET = 100, 0.3


def robust_fit(
    smoother: Smoother,
    y: Values,
    kept: Values | None,
    leverage: bool,
    spread_of: Callable[[Values], Real] = lambda _: 1.0,
) -> Values:
    """An M-estimate from the median, with nothing known of the fit. It ends in `settle`.

    The additive model has a pilot fit, and so needs only `settle`. The search for that model cannot
    use either, since its penalties change as it goes: see `additive.working.reweighted`.
    """
    xp = namespace(smoother, y)
    room = xp.maximum(1 - smoother.leverage, ISOLATED)

    def local_size(residuals: Values, typical: Values) -> Values:
        """Roughly the neighbours' |residual| / typical, the row's own left out."""
        own = xp.log(xp.minimum(xp.abs(residuals) / typical, _LARGEST_SIZE) + _SIZE_OFFSET)
        size = smoother(own)
        return xp.exp(xp.clip(size - (own - size) * (smoother.leverage / room), -1, 5))

    def approach(fitted: Values) -> Values:
        # With a bound that follows the residuals, a fit that starts far off closes in fast.
        residuals = y - fitted
        typical = typical_size(residuals, kept)
        width = 2 * typical * local_size(residuals, typical)
        return smoother(fitted + width * influence(residuals / width))

    fitted = repeat(_APPROACHES, approach, xp.zeros_like(y) + rows.median(y, kept))
    residuals = (y - fitted) * correction(smoother, leverage)
    spread = spread_of(residuals)
    width = spread * typical_size(residuals / spread, kept)
    # Where the smoother's bias exceeds the bound, each pass would flatten the fit further.
    width = width * xp.maximum(local_size(residuals, width) / _USUAL_SIZE, 1)
    return settle(smoother, y, fitted, width, SETTLINGS)


def settle(smoother: Smoother, y: Values, fitted: Values, width: Values, passes: int) -> Values:
    """Smooth the fit plus its residuals, bounded at the width."""
    longest = RELAXATION * width

    def once(fitted: Values) -> Values:
        return smoother(fitted + longest * influence((y - fitted) / width))

    return repeat(passes, once, fitted, y)


def spread_from(
    start: Values,
    smoother: Callable[[Values], Values],
    residuals: Values,
    weights: Real,
    kept: Values | None,
) -> Values:
    """sigma(x) up to a constant factor, from a first log sigma. Rows count by their `weights`."""
    xp = namespace(start, residuals)

    def improve(log_spread: Values) -> Values:
        sizes = log_sizes(residuals * xp.exp(-log_spread), kept)
        return smoother(log_spread + RELAXATION * weights * sizes)

    return xp.exp(repeat(_SPREAD_PASSES, improve, start, residuals))


def log_sizes(residuals: Values, kept: Values | None) -> Values:
    """Centred log |residuals|, softened so that a residual near zero is no outlier."""
    squares = (residuals / typical_size(residuals, kept)) ** 2
    sizes = namespace(squares).log(squares + SOFTENING) / 2
    return sizes - rows.mean(sizes, kept)

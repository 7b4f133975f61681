"""What is looked at once the p-value is known. Each check gives any number of `Diagnostic`s."""

from .._runtime.threads import one_thread
from .._runtime.warning import warn
from . import dependence, kernel_fit, pattern, responses, spread, verdict
from .evidence import Diagnostic, Evidence

# The first doubt is the one that a report leads with.
_CHECKS = (
    responses.pile,
    responses.rounding,
    verdict.on_the_information,
    dependence.serial,
    pattern.left_over,
    spread.not_followed,
    pattern.untrusted_rows,
    kernel_fit.too_smooth,
    kernel_fit.too_flexible,
    kernel_fit.isolated_rows,
    verdict.on_the_shape,
    verdict.on_the_groups,
    verdict.on_the_test,
    responses.missing_code,
    responses.logs,
)


def diagnose(seen: Evidence) -> tuple[Diagnostic, ...]:
    """Those that make the verdict unreliable come first, and are raised as warnings too."""
    with one_thread():
        found = sorted(
            (each for check in _CHECKS for each in check(seen)),
            key=lambda each: not each.unreliable,
        )
    for each in found:
        if each.unreliable or each.code == "few_replications":
            warn(str(each))
    return tuple(found)

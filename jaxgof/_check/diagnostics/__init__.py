"""What is looked at once the p-value is known. Each check gives any number of `Diagnostic`s."""

from collections.abc import Callable, Iterable

from jaxgof._core.runtime.threads import one_thread
from jaxgof._core.runtime.warning import warn

from . import kernel_fit, pattern, responses, verdict
from .evidence import Diagnostic, Evidence

Check = Callable[[Evidence], Iterable[Diagnostic]]


def diagnose(evidence: Evidence, of_the_kind: Check) -> tuple[Diagnostic, ...]:
    """Those that make the verdict unreliable come first, and are raised as warnings too."""
    # The first doubt is the one that a report leads with.
    checks = (
        responses.frequent_codes,
        responses.small_counts,
        responses.pile,
        responses.rounding,
        of_the_kind,
        pattern.untrusted_rows,
        kernel_fit.too_smooth,
        kernel_fit.too_flexible,
        kernel_fit.isolated_rows,
        verdict.on_the_shape,
        verdict.on_the_test,
        responses.missing_code,
        responses.logs,
    )
    with one_thread():
        found = list(dict.fromkeys(each for check in checks for each in check(evidence)))
    found.sort(key=lambda each: not each.unreliable)
    for each in found:
        if each.unreliable or each.code == "few_replications":
            warn(str(each))
    return tuple(found)

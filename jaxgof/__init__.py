"""Do the errors of my regression follow this law?

The names here, with `jaxgof.laws` and `jaxgof.datasets`, are the whole public surface. They load
at first use, so that `jaxgof --help` need not wait for JAX.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "1.0.0"

_HOMES = {
    "Law": "_core.law",
    "Transform": "_core.transform",
    "error_statistic": "_core.error_statistic",
    "as_law": "_procedures.adapters",
    "diagnose_law": "_procedures.diagnosis",
    "Diagnosis": "_procedures.diagnosis",
    "fit_law": "_procedures.fitting",
    "critical_value": "_procedures.limit_laws",
    "limit_pvalue": "_procedures.limit_laws",
    "Result": "_procedures.result",
    "bandwidth_sensitivity": "_procedures.sensitivity",
    "Sensitivity": "_procedures.sensitivity",
    "study": "_procedures.studies",
    "Study": "_procedures.study_result",
    "error_test": "_procedures.testing",
    "residual_test": "_procedures.testing",
}

__all__ = [
    "Diagnosis",
    "Law",
    "Result",
    "Sensitivity",
    "Study",
    "Transform",
    "as_law",
    "bandwidth_sensitivity",
    "critical_value",
    "datasets",
    "diagnose_law",
    "error_statistic",
    "error_test",
    "fit_law",
    "laws",
    "limit_pvalue",
    "residual_test",
    "study",
]

if _TYPE_CHECKING:
    from . import datasets, laws
    from ._core.error_statistic import error_statistic
    from ._core.law import Law
    from ._core.transform import Transform
    from ._procedures.adapters import as_law
    from ._procedures.diagnosis import Diagnosis, diagnose_law
    from ._procedures.fitting import fit_law
    from ._procedures.limit_laws import critical_value, limit_pvalue
    from ._procedures.result import Result
    from ._procedures.sensitivity import Sensitivity, bandwidth_sensitivity
    from ._procedures.studies import study
    from ._procedures.study_result import Study
    from ._procedures.testing import error_test, residual_test
else:

    def __getattr__(name: str) -> object:
        if name in _HOMES:
            globals()[name] = getattr(_import_module(f".{_HOMES[name]}", __name__), name)
            return globals()[name]
        if name in __all__:
            return _import_module(f".{name}", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__

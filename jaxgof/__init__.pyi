from . import datasets as datasets
from . import laws as laws
from ._api.check import check as check
from ._api.check_each import check_each as check_each
from ._api.compare import compare as compare
from ._api.diagnosis import Diagnosis as Diagnosis
from ._api.diagnosis import diagnose_law as diagnose_law
from ._api.error_test import error_test as error_test
from ._api.error_test import residual_test as residual_test
from ._api.fit_law import fit_law as fit_law
from ._api.limit_laws import critical_value as critical_value
from ._api.limit_laws import limit_pvalue as limit_pvalue
from ._api.result import Result as Result
from ._api.sensitivity import Sensitivity as Sensitivity
from ._api.sensitivity import bandwidth_sensitivity as bandwidth_sensitivity
from ._api.study import study as study
from ._api.study_result import Study as Study
from ._check.inputs.curve import Curve as Curve
from ._check.inputs.intervals import Intervals as Intervals
from ._core.catalogue.adapters import as_law as as_law
from ._core.gradients import error_statistic as error_statistic
from ._core.law.family import Family as Family
from ._core.law.law import Law as Law
from ._core.runtime.cpu import portable as portable
from ._core.transform.transform import Transform as Transform

__version__: str

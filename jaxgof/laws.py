"""Built-in error laws. Each is a log-density handed to `Law`, just as a user's would be.

Every law takes `loc` and `scale`, meaning the law of `loc + scale * e`, with SciPy's standard
forms. Parameters may be traced.
"""

from jaxgof._core.catalogue.built_in import (
    cauchy,
    contaminated_normal,
    exponential,
    exponentially_modified_normal,
    gamma,
    generalised_extreme_value,
    generalised_normal,
    gumbel,
    gumbel_min,
    half_normal,
    huber,
    johnson_su,
    laplace,
    log_gamma,
    logistic,
    lognormal,
    mixture,
    normal,
    sinh_arcsinh,
    skew_normal,
    skew_t,
    student_t,
    uniform,
    weibull,
)

__all__ = [
    "cauchy",
    "contaminated_normal",
    "exponential",
    "exponentially_modified_normal",
    "gamma",
    "generalised_extreme_value",
    "generalised_normal",
    "gumbel",
    "gumbel_min",
    "half_normal",
    "huber",
    "johnson_su",
    "laplace",
    "log_gamma",
    "logistic",
    "lognormal",
    "mixture",
    "normal",
    "sinh_arcsinh",
    "skew_normal",
    "skew_t",
    "student_t",
    "uniform",
    "weibull",
]

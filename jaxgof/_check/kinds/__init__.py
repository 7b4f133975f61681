"""The kinds of data, a folder each. `kind.Kind` says what one provides."""

from jaxgof._check.inputs.fitted_models import is_model
from jaxgof._check.request import Arguments, read_request

from .curve import Curved
from .dependent import Dependent
from .glm import Glm
from .groups import Groups
from .independent import Independent
from .intervals import Censored
from .kind import Kind
from .series import Series

# The first that takes the data has them.
KINDS: tuple[type[Kind], ...] = (Glm, Curved, Censored, Series, Dependent, Groups, Independent)


def prepare(given: Arguments) -> Kind:
    if is_model(given.x):
        if given.y is not None or given.model not in ("smooth", "linear"):
            raise TypeError("a fitted model brings its own data and design: leave y and model out")
        for kind in KINDS:
            if prepared := kind.from_fitted(given):
                return prepared
    request = read_request(given)
    return next(prepared for kind in KINDS if (prepared := kind.from_request(request)))

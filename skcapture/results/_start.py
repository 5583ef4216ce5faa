"""Where the solver starts: from an earlier estimate, if there is one that suits."""

import numpy as np

from skcapture.data._coding import Coding
from skcapture.results._estimate import Estimate
from skcapture.utils._typing import Array


def can_start_from(start: Estimate, coding: Coding) -> bool:
    """Whether an earlier estimate can start a fit: it has the same terms, all of them estimated."""
    return start.names == coding.names and bool(np.isfinite(start.cov).all())


def starting_point(coding: Coding, start: Estimate | None, intercept: float) -> Array:
    """An earlier estimate's coefficients where they fit this coding, or an intercept alone."""
    if start is not None and can_start_from(start, coding):
        return coding.from_user(start.coefficients)
    return np.array([intercept, *np.zeros(coding.n_terms - 1)])

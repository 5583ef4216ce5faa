"""Steps that the methods with a capture model share: coding, starting, and AIC."""

from typing import Any

import numpy as np

from skcapture.data._coding import Coding
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.utils._typing import Array

# A size that rests on depletion has a far longer tail than a log-normal's, once its standard error
# exceeds this share of it.
_LOOSE = 0.2


def is_usable(start: Estimate, coding: Coding) -> bool:
    return start.names == coding.names and bool(np.isfinite(start.cov).all())


def starting_point(coding: Coding, start: Estimate | None, intercept: float) -> Array:
    """An earlier estimate's coefficients where they fit this coding, or an intercept alone."""
    if start is not None and is_usable(start, coding):
        return coding.from_user(start.coefficients)
    return np.array([intercept, *np.zeros(coding.n_terms - 1)])


def likelihood_attributes(
    study: Study, loglik: float | None, n_parameters: int, n_cells: float
) -> dict[str, Any]:
    """The log-likelihood, AIC and AICc, whose sample size is animals times occasions."""
    if loglik is None or study.sampling is not None:  # a weighted likelihood is not a likelihood
        return {}
    aic, spare = 2 * n_parameters - 2 * loglik, n_cells - n_parameters - 1
    penalty = 2 * n_parameters * (n_parameters + 1) / spare if spare > 0 else np.inf
    return {"loglik_": loglik, "aic_": aic, "aicc_": aic + penalty}


def with_suitable_interval(estimate: Estimate) -> Estimate:
    """The profile in place of the log-normal interval, where the depletion is weak."""
    assert estimate.model is not None
    rests_on_depletion = estimate.model.coding.behavior or estimate.model.study.is_removal
    is_loose = estimate.variance > (_LOOSE * estimate.size) ** 2
    return estimate.with_profile_interval() if rests_on_depletion and is_loose else estimate

"""Steps that the methods with a capture model share: the start, AIC and the default interval."""

from typing import Any

import numpy as np

from skcapture.data._coding import Coding
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.utils._typing import Array

# A size that rests on depletion has a far longer tail than a log-normal's, once its standard error
# exceeds this share of it.
_MAX_CV_FOR_LOGNORMAL = 0.2


def is_usable(start: Estimate, coding: Coding) -> bool:
    """Whether an earlier estimate can start a fit: it has the same terms, all of them estimated."""
    return start.names == coding.names and bool(np.isfinite(start.cov).all())


def starting_point(coding: Coding, start: Estimate | None, intercept: float) -> Array:
    """An earlier estimate's coefficients where they fit this coding, or an intercept alone."""
    if start is not None and is_usable(start, coding):
        return coding.from_user(start.coefficients)
    return np.array([intercept, *np.zeros(coding.n_terms - 1)])


def likelihood_attributes(
    study: Study, loglik: float | None, n_parameters: int, n_cells: float
) -> dict[str, Any]:
    """The fitted attributes ``loglik_``, ``aic_`` and ``aicc_``, if the fit has a likelihood.

    ``n_cells`` is the sample size in AICc: the number of animals times the number of occasions.
    """
    if loglik is None or study.sampling is not None:  # a weighted likelihood is not a likelihood
        return {}
    aic = 2 * n_parameters - 2 * loglik
    # AICc = AIC + 2k(k + 1) / (n - k - 1)
    residual_df = n_cells - n_parameters - 1
    correction = 2 * n_parameters * (n_parameters + 1) / residual_df if residual_df > 0 else np.inf
    return {"loglik_": loglik, "aic_": aic, "aicc_": aic + correction}


def with_suitable_interval(estimate: Estimate) -> Estimate:
    """Make the profile interval the default where the size rests on a weak depletion."""
    assert estimate.model is not None
    rests_on_depletion = estimate.model.coding.behavior or estimate.model.study.is_removal
    is_imprecise = estimate.variance > (_MAX_CV_FOR_LOGNORMAL * estimate.size) ** 2
    if rests_on_depletion and is_imprecise:
        return estimate.with_profile_interval()
    return estimate

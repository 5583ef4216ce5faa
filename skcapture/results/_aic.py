"""The log-likelihood and the information criteria that a fit reports."""

from typing import Any

import numpy as np

from skcapture.data._study import Study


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

"""Standard errors of a model's capture probabilities, by the delta method."""

from collections.abc import Callable

import numpy as np
from scipy.special import logit

from skcapture.results._model import STATE_BY_KIND, CaptureModel
from skcapture.utils._typing import Array

# The kinds of capture probability that a user can ask for.
KINDS = tuple(STATE_BY_KIND)
# The step of the central differences, on the scale of the standardized coefficients.
_STEP = 1e-5
# Probabilities are kept this far from 0 and 1, so that their logits are finite.
_MIN_PROBABILITY = 1e-15


def logits_and_errors(
    chance: Callable[[Array], Array], model: CaptureModel, cov: Array
) -> tuple[Array, Array]:
    """The logits of the probabilities ``chance(theta)`` at the fit, and their standard errors.

    ``cov`` is the covariance of the coefficients in the user's units, as in ``cov_``.
    """

    def logits(theta: Array) -> Array:
        return logit(np.clip(chance(theta), _MIN_PROBABILITY, 1 - _MIN_PROBABILITY))

    theta = model.coefficients
    fitted_logits = logits(theta)
    if not np.isfinite(cov).any():
        return fitted_logits, np.full(fitted_logits.shape, np.nan)

    # Terms at a boundary have no covariance, and no effect on the probability either.
    from_user = np.linalg.inv(model.coding.to_user)
    theta_cov = from_user @ np.nan_to_num(cov) @ from_user.T

    # The variance is the sum, over the eigenvectors of that covariance, of the eigenvalue times
    # the squared slope of the logit along the eigenvector.
    eigenvalues, eigenvectors = np.linalg.eigh(theta_cov)
    variance = np.zeros(fitted_logits.shape)
    for eigenvalue, step in zip(np.maximum(eigenvalues, 0), _STEP * eigenvectors.T, strict=True):
        slope = (logits(theta + step) - logits(theta - step)) / (2 * _STEP)
        variance += eigenvalue * slope**2
    return fitted_logits, np.sqrt(variance)

"""The delta method for a model's chances of capture."""

from collections.abc import Callable

import numpy as np
from scipy.special import logit

from skcapture.results._model import STATES, CaptureModel
from skcapture.utils._typing import Array

KINDS = tuple(STATES)
_STEP = 1e-5


def with_logit_errors(
    chance: Callable[[Array], Array], model: CaptureModel, cov: Array
) -> tuple[Array, Array]:
    """The logits of ``chance(theta)``, and their standard errors. ``cov`` is the reported one."""

    def logits(theta: Array) -> Array:
        return logit(np.clip(chance(theta), 1e-15, 1 - 1e-15))

    theta, at_fit = model.coefficients, logits(model.coefficients)
    if not np.isfinite(cov).any():
        return at_fit, np.full(at_fit.shape, np.nan)
    # Terms at a boundary have no covariance, and no effect on the probability either.
    from_user = np.linalg.inv(model.coding.to_user)
    values, directions = np.linalg.eigh(from_user @ np.nan_to_num(cov) @ from_user.T)
    variance = np.zeros(at_fit.shape)
    for value, step in zip(np.maximum(values, 0), _STEP * directions.T, strict=True):
        variance += value * ((logits(theta + step) - logits(theta - step)) / (2 * _STEP)) ** 2
    return at_fit, np.sqrt(variance)

"""Elementary functions in forms that neither overflow nor lose small probabilities.

A *hazard* is -log of the probability of no capture. Hazards add up over occasions.
"""

import numpy as np

from skcapture.utils._typing import Array

# Squares of exp(300) are still finite, so no variance overflows either.
_MAX_EXPONENT = 300.0


def safe_exp(x: Array) -> Array:
    """Return exp(x), with x held within a range where that is neither zero nor infinite."""
    return np.exp(np.minimum(np.maximum(x, -_MAX_EXPONENT), _MAX_EXPONENT))


def logistic(eta: Array) -> tuple[Array, Array]:
    """Return the probability p whose logit is eta, and its hazard, -log(1 - p)."""
    odds = safe_exp(eta)
    hazard = np.log1p(odds)
    if eta.max(initial=0.0) > _MAX_EXPONENT:
        # Where the odds were capped, log(1 + exp(eta)) is eta itself.
        hazard = np.maximum(hazard, eta)
    return odds / (1 + odds), hazard


def at_least_once(hazard: Array) -> tuple[Array, Array]:
    """Return the probability of at least one capture and the odds against it, from the hazard."""
    probability = -np.expm1(-hazard)
    return probability, (1 - probability) / probability


def softmax(log_weights: Array) -> tuple[Array, Array]:
    """Return the weights scaled to add up to 1 along the first axis, and the log of their total."""
    largest = log_weights.max(axis=0)
    weights = np.exp(np.maximum(log_weights - largest, -2 * _MAX_EXPONENT))
    total = weights.sum(axis=0)
    weights /= total
    return weights, largest + np.log(total)

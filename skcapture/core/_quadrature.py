"""Gauss-Hermite quadrature over a normal term in the linear predictor."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import roots_hermitenorm

from skcapture.utils._typing import Array

# On the logit scale, one such standard deviation spans probabilities from 0.00005 to 0.99995.
MAX_RANDOM_EFFECT_SD = 10.0
# Shorter studies get the nodes of one this long, since the logistic curve itself must be resolved.
_MIN_OCCASIONS = 6
# Orders are multiples of this, so that similar standard deviations share their nodes.
_ORDER_STEP = 8
# Higher orders are powers of two. Each change of order leaves a slight kink in the likelihood, and
# where the spread is so large the likelihood is flat enough for a search to stick at one.
_MAX_STEPPED_ORDER = 64
# A standard normal has no weight to speak of beyond this many standard deviations.
_MAX_DEVIATION = 8


def quadrature_order(sd: float, n_occasions: float) -> int:
    """Return enough nodes to resolve a history's probability, whose peak narrows with occasions.

    The peak's standard deviation is at least 2 / sqrt(t), and n nodes lie about pi * sd / sqrt(n)
    apart. Making the two equal gives n = 2.5 sd^2 t, and leaves a relative error near 1e-8.
    """
    needed = 2.5 * min(abs(sd), MAX_RANDOM_EFFECT_SD) ** 2 * max(n_occasions, _MIN_OCCASIONS)
    # About two steps are added as a margin, and are the whole order where sd is 0.
    order = _ORDER_STEP * int(2.5 + needed / _ORDER_STEP)
    if order <= _MAX_STEPPED_ORDER:
        return order
    return 2 ** math.ceil(math.log2(order))


@lru_cache(maxsize=64)
def normal_nodes(order: int) -> tuple[Array, Array]:
    """Return the nodes and log weights for a standard normal, less those that carry no weight."""
    nodes, weights = roots_hermitenorm(order)
    # Where few are caught, their mass is centred as far out as the logit's standard deviation.
    # This is the largest one for which ``quadrature_order`` chooses this order.
    largest_sd = np.sqrt(order / (2.5 * _MIN_OCCASIONS))
    has_weight = np.abs(nodes) < _MAX_DEVIATION + largest_sd
    return nodes[has_weight], np.log(weights[has_weight] / weights.sum())

"""Hold each model's size back from what the data barely support.

AIC judges a model by the animals that were seen. Two models that fit those alike can still put the
number unseen at twice Chao's bound or at fifty times it. So each model's size is the one that
minimises

    cost = deviance(N) / 2 + d^2 / (2 s^2),

where the deviance is that of its own profile likelihood, and d is the distance, in logs, by which
the number unseen falls outside a usual range of multiples of Chao's bound. Within that range the
size is the model's own, at no cost. The penalty does not grow with the study and the likelihood
does, so enough evidence always overcomes it. The size is never moved past the edge of the range.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from skcapture.core._tail_areas import SignedRoots
from skcapture.utils._typing import Array

# The usual range ends at this multiple of the baseline number unseen.
_MAX_MULTIPLE = 3.0
# Where most animals are unseen, that would allow nearly three times the baseline size. Covariates
# can give reason for so much, but a shape of heterogeneity cannot. So without covariates the range
# also ends at this multiple of the baseline size. It can then shrink to nearly a point.
_MAX_SIZE_MULTIPLE = 1.25
# For a model that finds heterogeneity it starts at this multiple of the baseline number unseen,
# since Chao's bound is then too low. For other models it starts at none.
_MIN_MULTIPLE = 1.5
# In a tiny study the baseline can be 0, so the range reaches this much further.
_SPARE_ANIMALS = 3.0
# The s of the penalty.
_SCALE = 0.3
# The search for a model's size begins with a scan of this many.
_N_SCANNED = 200


class Restrained(NamedTuple):
    """A model's restrained number of unseen animals, and what that costs in log-likelihood."""

    unseen: float
    cost: float
    was_lowered: bool


def usual_range(
    n_observed: float, baseline: float, *, has_covariates: bool, exceeds_baseline: bool
) -> tuple[float, float]:
    """The numbers unseen that draw no penalty. ``baseline`` is Chao's, or its like."""
    most = _MAX_MULTIPLE * baseline
    if not has_covariates:
        most = min(most, _MAX_SIZE_MULTIPLE * (n_observed + baseline) - n_observed)
    least = min(_MIN_MULTIPLE * baseline, most) if exceeds_baseline else 0.0
    return least, most + _SPARE_ANIMALS


def restrained(
    profile: SignedRoots, own_unseen: float, usual: tuple[float, float], most_unseen: float
) -> Restrained:
    """Restrain one model. ``own_unseen`` is its own estimate, which may be infinite."""
    if usual[0] <= own_unseen <= min(usual[1], most_unseen):
        return Restrained(own_unseen, cost=0.0, was_lowered=False)
    # The search is on the scale of the profile, x = log(1 + unseen).
    lowest, highest = np.log1p(usual)

    def cost(x: Array | float) -> Array:
        distance = x - np.clip(x, lowest, highest)
        return profile(x) ** 2 / 2 + (distance / _SCALE) ** 2 / 2

    scanned = np.linspace(0.0, math.log1p(most_unseen), _N_SCANNED)
    best = int(cost(scanned).argmin())
    around = scanned[max(best - 1, 0)], scanned[min(best + 1, _N_SCANNED - 1)]
    refined = minimize_scalar(cost, bounds=around, method="bounded", options={"xatol": 1e-9})
    # The profile is of the full likelihood, whose peak lies a little below the model's own
    # estimate. The size moves from that estimate towards the range, and never past its edge.
    own = math.log1p(own_unseen)
    edge = min(max(own, lowest), highest)
    x = np.clip(refined.x, min(own, edge), max(own, edge))
    unseen = min(math.expm1(x), most_unseen)
    # A size that is not below the range is here for being above it, or above ``most_unseen``.
    return Restrained(unseen, float(refined.fun), was_lowered=bool(own > lowest))

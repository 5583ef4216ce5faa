"""The covariance of the parameters and the variance of a size, for every method.

The notation is that of ``_linearization``: A is the information, and d the gradient of the size.
"""

import numpy as np

from skcapture.core._conditioning import squares
from skcapture.core._linearization import Linearization
from skcapture.utils._typing import Array


def parameter_covariance(linear: Linearization) -> Array:
    """Return the (k, k) covariance of theta, with any errors from outside the study."""
    if linear.form == "model" and linear.sampling is None:
        covariance = _likelihood_covariance(linear)
    else:
        covariance = _sandwich_covariance(linear)
    symmetric = (covariance + covariance.T) / 2
    return symmetric + linear.outside_shifts @ linear.outside_shifts.T


def _likelihood_covariance(linear: Linearization) -> Array:
    """Return A^-1, plus the variation that comes from the quantities estimated beforehand."""
    n_solved = len(linear.free)
    if n_solved == len(linear.inverse):
        return linear.inverse
    through_nuisance = linear.inverse[:, n_solved:] @ linear.psi[n_solved:]
    covariance = squares(through_nuisance, linear.weights)
    covariance[:n_solved, :n_solved] += linear.inverse[:n_solved, :n_solved]
    return covariance


def _sandwich_covariance(linear: Linearization) -> Array:
    """Return A^-1 B A^-T, where B sums the squares of psi about its mean over all N animals."""
    psi = linear.by_animal(linear.psi)
    frequencies = linear.frequencies
    # The total is zero, except for a constraint that fixes a size and not only a ratio.
    total = psi @ frequencies
    middle = squares(psi, frequencies) - np.outer(total, total) / linear.size
    return linear.inverse @ middle @ linear.inverse.T


def size_and_variance(
    linear: Linearization, covariance: Array, member: Array | float = 1.0
) -> tuple[float, float]:
    """Return the size of the population and its variance, given the covariance of theta.

    For a sub-population, ``member`` is each row's share in it.
    """
    h = linear.h
    member_weights = linear.weights * member
    size = float(member_weights @ h)
    if linear.form != "general" and linear.sampling is None:
        # Var(N) = sum h (h - 1) + d' Cov(theta) d (Huggins 1989). The first part comes from which
        # animals were caught, and the second from estimating theta.
        gradient = linear.dh @ member_weights
        variance = float(member_weights @ (h * (h - 1)) + gradient @ covariance @ gradient)
    else:
        variance = _variance_from_influences(linear, size, member)
    return size, linear.inflation * max(variance, 0.0)


def size_covariance(linear: Linearization, covariance: Array, members: Array) -> Array:
    """Return the (g, g) covariance of the sizes of sub-populations, given that of theta.

    ``members`` has each row's share in each, as (g, n). The diagonal is what ``size_and_variance``
    gives, and each line here is one of its terms with two groups in place of one.
    """
    h = linear.h
    member_weights = linear.weights * members
    gradients = member_weights @ linear.dh.T  # (g, k)
    if linear.form != "general" and linear.sampling is None:
        result = np.diag(member_weights @ (h * (h - 1))) + gradients @ covariance @ gradients.T
        return linear.inflation * result

    sizes = member_weights @ h
    row_influence = members * h + gradients @ linear.inverse @ linear.psi
    animal_influence = linear.by_animal(row_influence)
    cross = member_weights @ row_influence.T
    result = squares(animal_influence, linear.frequencies) - cross - cross.T + np.diag(sizes)
    excess = animal_influence @ linear.frequencies - sizes
    result -= np.outer(excess, excess) / linear.size
    outside = gradients @ linear.outside_shifts
    result += outside @ outside.T
    pooling = linear.weights * h * (h - 2)
    result += np.diag(members @ pooling) - squares(members, pooling)
    return linear.inflation * result


def _variance_from_influences(linear: Linearization, size: float, member: Array | float) -> float:
    """Return the variance of a size, where h and psi may be correlated.

    The size's error is the sum of (influence - membership) over all animals, with no influence
    for the unseen. For the whole population its variance reduces to sum(influence^2) - size.
    """
    h = linear.h
    frequencies = linear.frequencies
    member_weights = linear.weights * member
    row_influence = linear.influence(member)
    animal_influence = linear.by_animal(row_influence[None])[0]

    # The sum of squares, multiplied out. The squared memberships add up to the size.
    variance = frequencies @ animal_influence**2 - 2 * member_weights @ row_influence + size
    # Take it about the mean, which is zero unless a constraint fixes a size.
    variance -= (frequencies @ animal_influence - size) ** 2 / linear.size
    variance += linear.outside_variance(member)
    # A row that pools members with others hides the variation between them.
    variance += (member_weights * (1 - member)) @ (h * (h - 2))
    return float(variance)

"""Tests and intervals that evaluate the martingale equations away from their root."""

import math

import numpy as np

from skcapture.core._intervals import normal_quantile
from skcapture.estimators.continuous._martingale_equations import Equations, find_root

# The relative precision of the limits for the size.
_SIZE_RTOL = 1e-10
# The relative precision of the limits for theta, each of whose steps is a whole fit.
_THETA_RTOL = 1e-8


def inverted_interval(equations: Equations, level: float) -> tuple[float, float]:
    """The sizes around the root at which the equations are within sampling error of zero."""
    n_observed = equations.events.n_observed
    z = normal_quantile(level)
    max_share = _max_accepted_share(equations, z)
    lower = n_observed / max_share if max_share else math.inf
    if equations.z_statistic(0.0) >= -z:
        return lower, math.inf

    accepted = equations.fitted_share
    while equations.z_statistic(accepted / 2) >= -z:
        accepted /= 2
    min_share = _crossing(equations, -z, accepted, rejected=accepted / 2)
    return lower, n_observed / min_share


def _max_accepted_share(equations: Equations, z: float) -> float:
    """The first share above the root at which the statistic reaches z, or else 1.

    Within one animal of the number seen the variance can grow without bound, and the statistic
    falls back to zero. So this walks from the root, halving the number unseen at each step.
    """
    accepted = equations.fitted_share
    while accepted < 1:
        is_nearly_all_seen = equations.events.n_observed * (1 - accepted) <= 0.1
        share = 1.0 if is_nearly_all_seen else (1 + accepted) / 2
        if equations.z_statistic(share) > z:
            return _crossing(equations, z, accepted, rejected=share)
        accepted = share
    return 1.0


def _crossing(equations: Equations, z: float, accepted: float, rejected: float) -> float:
    """The share between those two at which the statistic equals z, which may be negative."""
    # At the share 0 or 1 the equations need not hold, and the estimate itself can be rejected.
    if accepted == equations.fitted_share and equations.z_statistic(accepted) * z >= z * z:
        return accepted
    return find_root(lambda share: equations.z_statistic(share) - z, accepted, rejected, _SIZE_RTOL)


def lower_bound(equations: Equations, level: float) -> float:
    """Where there is no root: the least size whose partial likelihood is near an infinite one's.

    The test can reject every size here, so it cannot be inverted.
    """
    n_observed = equations.events.n_observed
    min_loglik = equations.loglik(0.0) - normal_quantile(level) ** 2 / 2

    def excess_loglik(share: float) -> float:
        return equations.loglik(share) - min_loglik

    shares = np.append(np.linspace(0, 0.95, 20), 1.0)
    last_accepted = max(index for index, share in enumerate(shares) if excess_loglik(share) > 0)
    if shares[last_accepted] == 1:
        return n_observed
    return n_observed / find_root(excess_loglik, shares[last_accepted], shares[last_accepted + 1])


def theta_deviance(equations: Equations, theta: float) -> float:
    """Twice the partial log-likelihood that equations with a free theta lose by fixing it."""
    fixed = Equations(equations.events, theta)
    loss = equations.loglik(equations.fitted_share) - fixed.loglik(fixed.fitted_share)
    return max(2 * loss, 0.0)


def theta_interval(equations: Equations, se: float, level: float) -> tuple[float, float]:
    """The values of a free theta that the likelihood ratio accepts. The lower end may be 0."""
    z = normal_quantile(level)
    theta = equations.fitted_theta

    def excess_over_z(multiple: float) -> float:
        return math.sqrt(theta_deviance(equations, theta * multiple)) - z

    def limit(step: float) -> float:
        """Move out from the estimate by growing factors, until a value is rejected."""
        accepted = 1.0
        while excess_over_z(accepted * step) < 0:
            accepted *= step
            step = min(max(step**2, 0.1), 10.0)
        return theta * find_root(excess_over_z, accepted, accepted * step, _THETA_RTOL)

    first_step = 1 + min(z * se / theta, 1.0)
    # As theta falls to 0, the size that goes with it grows without end.
    deviance_at_zero = 2 * (equations.loglik(equations.fitted_share) - equations.loglik(0.0))
    lower = 0.0 if deviance_at_zero <= z * z else limit(1 / first_step)
    return lower, limit(first_step)

"""The Poisson-lognormal distribution: Poisson counts whose log rates are normal.

With the mean m, the variance v of the log rate, and a standard normal z,

    f(y) = integral of Poisson(y; rate) phi(z) dz,    log rate = log m - v / 2 + sqrt(v) z.

The integrand is smooth and has one peak. So the trapezoid rule, on a range that is placed around
each individual's peak, is accurate to about ten digits.
"""

import numpy as np
from scipy.special import gammaln, wrightomega

from skcapture.core._jets import Jet
from skcapture.utils._typing import Array

# A wider spread of the log rates is not evaluated. It would leave nearly everyone unseen.
_MAX_SD = 5.0
# The range ends where the integrand has fallen as a normal density does in so many SDs.
_REACH = 7.5
# A wider spread gives the integrand a sharper edge, which needs more nodes.
_MIN_NODES = 24
_NODES_PER_SD = 24


def poisson_lognormal_log_pmf(log_mean: Jet, log_variance: Jet, y: Array) -> Jet:
    """log f(y) for each individual. All share one ``log_variance``."""
    sd = float(np.exp(np.clip(log_variance.value[0], -100, 100) / 2))
    if sd > _MAX_SD:
        return log_mean * np.nan  # the solver backs away from what is not finite
    log_median = log_mean.value - sd**2 / 2
    z, spacing = _nodes(log_median, sd, y)  # (nodes, n) and (n,)
    log_rate = log_median + sd * z
    rate = np.exp(log_rate)
    log_terms = y * log_rate - rate - z**2 / 2
    largest = log_terms.max(axis=0)
    terms = np.exp(log_terms - largest)
    total = terms.sum(axis=0)
    value = largest + np.log(total * spacing / np.sqrt(2 * np.pi)) - gammaln(y + 1)
    if not len(log_mean.slope):
        return Jet(value, log_mean.slope, log_mean.bend)

    # The derivatives of the log of an integral are moments of its integrand's derivatives: the
    # mean of the first; and the mean of the second, plus the covariance of the first.
    def mean(values: Array) -> Array:
        return (terms * values).sum(axis=0) / total

    residual = y - rate
    second = residual**2 - rate
    # The first and second derivatives of the log rate along log v. Along log m they are 1 and 0.
    rate_slope = (sd * z - sd**2) / 2
    rate_bend = sd * z / 4 - sd**2 / 2
    by_mean = mean(residual)
    by_variance = mean(residual * rate_slope)
    by_mean_twice = mean(second) - by_mean**2
    by_both = mean(second * rate_slope) - by_mean * by_variance
    by_variance_twice = mean(second * rate_slope**2 + residual * rate_bend) - by_variance**2

    # Both arguments are linear predictors, so they have slopes but no second derivatives.
    a, b = log_mean.slope, log_variance.slope
    slope = by_mean * a + by_variance * b
    bend = (
        by_mean_twice * a[:, None] * a
        + by_both * (a[:, None] * b + b[:, None] * a)
        + by_variance_twice * b[:, None] * b
    )
    return Jet(value, slope, bend)


def _nodes(log_median: Array, sd: float, y: Array) -> tuple[Array, Array]:
    """Evenly spaced values of z that span each individual's integrand, and their spacing."""
    # At the peak z = sd (y - rate). So w = sd^2 rate solves w + log w = the argument below.
    scaled_rate = wrightomega(log_median + sd**2 * y + 2 * np.log(sd))
    peak = sd * y - scaled_rate / sd
    # Above its peak the integrand falls at least as fast as its curvature there says. Below, it
    # may fall only as the rate to the power y does, or as the normal density does.
    above = _REACH / np.sqrt(1 + scaled_rate)
    below = np.minimum(above + _REACH**2 / 2 * sd / np.maximum(scaled_rate, 1e-300), _REACH)
    n_nodes = _MIN_NODES + int(_NODES_PER_SD * sd)
    spacing = (above + below) / (n_nodes - 1)
    return peak - below + np.arange(n_nodes)[:, None] * spacing, spacing

"""Confidence intervals from a size and its standard error, never below the number seen."""

import math

from scipy.special import ndtri

# A number unseen below this share of the size is rounding error, and has no useful logarithm.
_MIN_UNSEEN_SHARE = 1e-9


def normal_quantile(level: float) -> float:
    """Return the z of a two-sided interval, such as 1.96 for a level of 0.95."""
    return float(ndtri((1 + level) / 2))


def wald_interval(size: float, se: float, n_observed: float, level: float) -> tuple[float, float]:
    """Return the size less and plus z standard errors."""
    margin = normal_quantile(level) * se
    return max(size - margin, n_observed), max(size + margin, n_observed)


def lognormal_interval(
    size: float, se: float, n_observed: float, level: float
) -> tuple[float, float]:
    """Return Chao's (1987) interval, which takes the number unseen to be log-normal.

    With f unseen, it runs from n + f / C to n + f C, where C = exp(z sqrt(log(1 + se^2 / f^2))).
    """
    unseen = size - n_observed
    if unseen <= _MIN_UNSEEN_SHARE * size:
        return wald_interval(size, se, n_observed, level)
    log_sd = math.sqrt(math.log1p((se / unseen) ** 2))
    factor = math.exp(normal_quantile(level) * log_sd)
    return n_observed + unseen / factor, n_observed + unseen * factor


INTERVALS = {"lognormal": lognormal_interval, "wald": wald_interval}

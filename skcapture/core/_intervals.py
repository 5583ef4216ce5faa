"""Confidence intervals for a size, never below the number of animals seen."""

import math

from scipy.special import ndtri


def normal_quantile(level: float) -> float:
    return float(ndtri((1 + level) / 2))


def wald_interval(size: float, se: float, n_observed: float, level: float) -> tuple[float, float]:
    margin = normal_quantile(level) * se
    return max(size - margin, n_observed), max(size + margin, n_observed)


def lognormal_interval(
    size: float, se: float, n_observed: float, level: float
) -> tuple[float, float]:
    """Chao's (1987) interval, which takes the number of unseen animals to be log-normal."""
    unseen = size - n_observed
    if unseen <= 1e-9 * size:
        return wald_interval(size, se, n_observed, level)
    factor = math.exp(normal_quantile(level) * math.sqrt(math.log1p((se / unseen) ** 2)))
    return n_observed + unseen / factor, n_observed + unseen * factor


INTERVALS = {"lognormal": lognormal_interval, "wald": wald_interval}

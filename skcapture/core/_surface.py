"""The likelihood with the size as a parameter, built from any likelihood given capture.

Each animal caught puts a free mass on its covariates, which is the empirical likelihood of Liu, Li
and Qin (2017). With m = N - n unseen, and f = h - 1 the odds against catching each animal, the
best masses leave

    l = sum loglik - sum log(1 + u f) - m log(1 - u) + c(m),

where the tilt u makes the contributions h / (1 + u f) add up to N, and c(m) is the log of
choose(N, n) m^m / N^N. With no covariates this is the full likelihood, but for a constant.

The tilt is 0 where N is the sum of h, and rises to 1 as N falls to n. It is a stationary point of
l, so it enters the second derivatives of l but not the first.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, zeta

from skcapture.core._system import System, Totals
from skcapture.utils._typing import Array

# From this many unseen, Stirling's series is exact and the log-gammas lose their digits.
_MIN_UNSEEN_FOR_STIRLING = 500.0
# The tilt stays below 1, where log(1 - u) is infinite.
_MAX_TILT = 1 - 1e-15
# The tilt is found when a step changes the largest contribution by less than this share.
_TILT_TOLERANCE = 1e-9
# A safeguard only: the search for the tilt takes a few steps.
_MAX_TILT_ITERATIONS = 100
# If no animal has greater odds of being missed than this, capture is certain.
_MIN_ODDS = 1e-13
# Beyond these odds of being missed, their squares and products would overflow.
_MAX_ODDS = 1e100


@dataclass(kw_only=True)
class Slice(Totals):
    """The totals at a fixed size N, and how they move with it while theta is held."""

    slope: float  # d l / d N
    curvature: float  # d^2 l / d N^2
    cross: Array  # (k,): d score / d N


# (theta, the number unseen) -> the likelihood there.
Surface = Callable[[Array, float], Slice]


def impossible(k: int) -> Slice:
    """Return a slice with no likelihood, for k parameters that cannot give the size."""
    zeros = np.zeros(k)
    return Slice(-np.inf, zeros, lambda: np.eye(k), slope=0.0, curvature=0.0, cross=zeros)


class SizeTerms(NamedTuple):
    """The part c(m) of the log-likelihood, which depends only on the numbers seen and unseen."""

    value: float
    # c'(m) - log(m / N). The log is infinite at m = 0, where it cancels against the tilt's term.
    slope: float
    # The derivative of ``slope`` along m.
    curvature: float


def size_terms(n: float, m: float) -> SizeTerms:
    """Evaluate c(m) = log(choose(N, n) m^m / N^N), for n seen, m unseen and N = n + m."""
    if m >= _MIN_UNSEEN_FOR_STIRLING:
        return _size_terms_by_stirling(n, m)
    size = n + m
    value = math.lgamma(size + 1) - math.lgamma(m + 1) - size * math.log(size)
    if m != 0:
        value += m * math.log(m)
    value -= math.lgamma(n + 1)
    slope = digamma(size + 1) - digamma(m + 1)
    # Hurwitz's zeta(2, x) is the derivative of digamma(x).
    curvature = zeta(2, size + 1) - zeta(2, m + 1)
    return SizeTerms(value, float(slope), float(curvature))


def _size_terms_by_stirling(n: float, m: float) -> SizeTerms:
    """Use log x! = x log x - x + log(2 pi x) / 2 + 1 / (12 x) - 1 / (360 x^3) for N! and m!.

    With a = 1 / N and b = 1 / m, the derivatives write b - a as n a b, which keeps its digits.
    """
    a = 1 / (n + m)
    b = 1 / m
    log_ratio = math.log1p(n / m)  # log(N / m)
    return SizeTerms(
        value=log_ratio / 2 + (a - b) / 12 - (a**3 - b**3) / 360 - n - math.lgamma(n + 1),
        slope=log_ratio - n * a * b * (1 / 2 - (a + b) / 12),
        curvature=-n * a * b * (1 - (a + b) / 2 + (a * a + a * b + b * b) / 6),
    )


def tilt(h: Array, weights: Array, size: float) -> float:
    """Solve S(u) = sum w h / (1 + u f) = N for the tilt u.

    1 / S is concave in u, so Newton's steps on 1 / S(u) = 1 / N converge.
    """
    f = h - 1
    largest = h.argmax()
    # At this tilt, the animal that stands for most would make up the size alone.
    min_tilt = (weights[largest] * h[largest] / size - 1) / f[largest]
    weighted_h = weights * h
    u = max(min_tilt, 0.0)
    for _ in range(_MAX_TILT_ITERATIONS):
        shrinkage = 1 / (1 + u * f)
        total = weighted_h @ shrinkage
        steepness = (weighted_h * f) @ shrinkage**2  # -d S / d u
        step = (total - size) * total / (size * steepness)
        u = min(max(u + step, min_tilt), _MAX_TILT)
        if abs(step) * f[largest] * shrinkage[largest] < _TILT_TOLERANCE:
            break
    return float(u)


def contributions(h: Array, weights: Array, size: float) -> Array:
    """Return how many animals each row stands for, at a size other than the sum of h."""
    if size <= weights.sum():
        return np.ones_like(h)
    return h / (1 + tilt(h, weights, size) * (h - 1))


class Empirical:
    """The ``Surface`` for animals whose covariates are all known, in this module's notation."""

    def __init__(self, system: System) -> None:
        self.system = system.collapsed
        self.n = float(system.weights.sum())

    def __call__(self, theta: Array, m: float) -> Slice:
        terms = self.system.terms(theta)
        weights = self.system.weights
        size = self.n + m
        dh = terms.dh
        assert dh is not None
        f = terms.h - 1
        if not _MIN_ODDS < f.max() < _MAX_ODDS:
            return impossible(len(theta))
        u = 1.0 if m == 0 else tilt(terms.h, weights, size)
        divisors = 1 + u * f
        if not divisors.min() > 0:
            return impossible(len(theta))

        tilted_weights = weights / divisors
        twice_tilted_weights = tilted_weights / divisors
        # The tilt's equation makes this sum equal to m / (1 - u).
        total_odds = tilted_weights @ f

        loglik, slope, size_curvature = size_terms(self.n, m)
        loglik -= weights @ np.log1p(u * f)
        # Add -m log(1 - u) to l, and log(m / N) - log(1 - u) to its slope. Near u = 1 the
        # difference 1 - u has lost its digits, and m / total_odds takes its place.
        if u < 0.5:
            loglik -= m * math.log1p(-u)
            slope -= math.log1p(self.n / m) + math.log1p(-u)
        else:
            if m != 0:
                loglik += m * math.log(total_odds / m)
            slope += math.log(total_odds / size)
        if terms.loglik is not None:
            loglik += terms.loglik @ weights

        # The tilt moves with theta and with m. So the second derivative along any a and b is
        # l_ab - l_au l_bu / l_uu, where l_uu = squared_odds + total_odds^2 / m. The products
        # below are arranged around m l_uu, which stays finite at m = 0.
        squared_odds = twice_tilted_weights @ f**2
        tilt_curvature = m * squared_odds + total_odds**2  # m l_uu
        tilt_cross = dh @ twice_tilted_weights  # -d score / d u

        @cache
        def information() -> Array:
            at_fixed_tilt = (
                u * terms.bent(tilted_weights) - u**2 * (dh * twice_tilted_weights) @ dh.T
            )
            through_tilt = np.outer(tilt_cross, tilt_cross * (m / tilt_curvature))
            return terms.information + at_fixed_tilt + through_tilt

        return Slice(
            loglik=float(loglik),
            score=terms.total(weights) - u * (dh @ tilted_weights),
            information=information,
            numerical=False,
            slope=slope,
            curvature=size_curvature - 1 / size + squared_odds / tilt_curvature,
            cross=tilt_cross * (total_odds / tilt_curvature),
        )

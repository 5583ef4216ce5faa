"""The martingale equations of Yip and others (2000), their root, and its covariance.

With U animals unmarked and R marked ones at large, a capture is a first one with the odds
theta U / R, whatever the intensity. The optimally weighted equations are the score of that
partial likelihood, which therefore chooses among several roots.

The unknowns here are the share of the population that was seen, n / N, and ``rho``, which is
1 / (theta N). In those terms an infinite size is an ordinary point, the share 0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import xlogy

from skcapture.estimators.continuous._martingale_events import Events
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array

# The shares between which roots are sought.
_SHARE_GRID = (0.0, 0.1, 0.25, 0.45, 0.65, 0.8, 0.9, 0.97, 0.995, 1.0)
# Stands for zero where no animal is unmarked, so that ratios take their limits.
_TINY = 1e-100
# The Newton steps that may be spent on theta's equation.
_MAX_ITERATIONS = 200
# Theta's equation is solved once a step changes rho by less than this share.
_RHO_TOLERANCE = 1e-7


def find_root(function: Callable[[float], float], a: float, b: float, rtol: float = 1e-13) -> float:
    """The root between a and b, to a relative precision, however near to zero it lies."""
    return float(brentq(function, a, b, xtol=1e-300, rtol=rtol, maxiter=500))


class _Intensities(NamedTuple):
    """The relative intensities of capture in each stretch, whose ratio is theta U / R."""

    unmarked: Array  # U / N
    marked: Array  # rho R
    rho: float


@dataclass(frozen=True)
class Equations:
    """The estimating equations of one study. Each ``share`` is a value of n / N."""

    events: Events
    theta: float | None  # None where it is estimated
    unit_weights: bool = False

    def _intensities(self, share: float) -> _Intensities:
        """The intensities at that share, with the given theta or else with the best one."""
        events = self.events
        # The unmarked are those still to be caught, and those that never were.
        unmarked = share / events.n_observed * events.n_to_come + max(1 - share, _TINY)
        if self.theta is None:
            rho = self._best_rho(unmarked)
        else:
            rho = share / (self.theta * events.n_observed)
        return _Intensities(unmarked, rho * events.n_at_large, rho)

    def _best_rho(self, unmarked: Array) -> float:
        """Solve theta's equation: as many first captures are expected as were seen.

        The reciprocal of the number expected is concave in rho, so Newton's steps on it converge.
        """
        events = self.events
        n_first_captures = events.first_captures.sum()
        odds_per_rho = events.n_at_large / unmarked
        rho = (events.recaptures @ unmarked) / (events.first_captures @ events.n_at_large)
        for _ in range(_MAX_ITERATIONS):
            p_first = 1 / (1 + rho * odds_per_rho)
            p_recapture = rho * odds_per_rho * p_first
            # The first captures that are expected less those seen, and its variance.
            excess = events.recaptures @ p_first - events.first_captures @ p_recapture
            variance = events.captures @ (p_first * p_recapture)
            relative_step = excess * (1 + excess / n_first_captures) / variance
            rho *= max(1 + relative_step, 0.1)  # which keeps rho positive
            if abs(relative_step) < _RHO_TOLERANCE:
                return float(rho)
        raise EstimationError(
            Message(
                "The behavioural response, theta, could not be estimated: its equation did not "
                "converge. Fix ",
                Argument("theta"),
                " at a value.",
            )
        )

    def _score(self, unmarked: Array, marked: Array) -> float:
        events = self.events
        if self.unit_weights:
            return float(events.first_captures @ marked - events.recaptures @ unmarked)
        residuals = events.first_captures * marked / unmarked - events.recaptures
        terms = residuals / (unmarked + marked)
        if self.theta is not None:
            return float(terms.sum())
        # Taking away theta's equation, which is zero, leaves one that still has a sign at share 0.
        return float(terms @ events.n_marked)

    def score(self, share: float) -> float:
        """A positive multiple of the size's equation: above zero where the size is too small."""
        unmarked, marked, _ = self._intensities(share)
        return self._score(unmarked, marked)

    def z_statistic(self, share: float) -> float:
        """The score over its standard deviation, were this share the true one."""
        unmarked, marked, _ = self._intensities(share)
        variances = self.events.captures * unmarked * marked
        if self.unit_weights:
            variance = variances.sum()
        else:
            # The score is a weighted sum of the first captures, whose variances are binomial.
            variances /= (unmarked + marked) ** 2
            weights = 1 / unmarked
            if self.theta is None:
                # Estimating theta takes out the part that is the same in all the stretches.
                weights *= self.events.n_marked
                weights -= variances @ weights / variances.sum()
            variance = variances @ weights**2
        return self._score(unmarked, marked) / math.sqrt(max(variance, _TINY))

    def loglik(self, share: float) -> float:
        """The partial log-likelihood, of which captures were first ones."""
        unmarked, marked, _ = self._intensities(share)
        total = unmarked + marked
        of_first_captures = xlogy(self.events.first_captures, unmarked / total)
        of_recaptures = xlogy(self.events.recaptures, marked / total)
        return float((of_first_captures + of_recaptures).sum())

    @cached_property
    def fitted_share(self) -> float:
        """The root: 1 where the size is at or below the number seen, and 0 where it is infinite."""
        if self.theta is None:
            _require_theta_identified(self.events)
        elif self.unit_weights:
            return self._unit_weights_root(self.theta)
        peaks = self._likelihood_peaks()
        best = peaks[0] if len(peaks) == 1 else max(peaks, key=self.loglik)
        # A score that is zero at either end may miss it by a rounding error.
        if self.theta is None and best < 1e-10:
            return 0.0
        return 1.0 if best > 1 - 1e-12 else best

    def _unit_weights_root(self, theta: float) -> float:
        """The root of the equation with unit weights, which is linear in the size."""
        events = self.events
        exposure = (
            events.first_captures @ events.n_at_large / theta + events.recaptures @ events.n_marked
        )
        return min(float(events.n_observed * events.recaptures.sum() / exposure), 1.0)

    def _likelihood_peaks(self) -> list[float]:
        """The shares at which the partial likelihood has a local maximum, the two ends included."""
        scores = {share: self.score(share) for share in _SHARE_GRID}
        peaks = [
            find_root(self.score, lower, upper)
            for lower, upper in pairwise(_SHARE_GRID)
            if scores[lower] < 0 < scores[upper]
        ]
        peaks += [share for share in _SHARE_GRID if scores[share] == 0]
        if scores[0.0] > 0:
            peaks.append(0.0)
        if scores[1.0] < 0:
            peaks.append(1.0)
        return peaks

    @property
    def size(self) -> float:
        return self.events.n_observed / self.fitted_share

    @cached_property
    def fitted_theta(self) -> float:
        if self.theta is not None:
            return self.theta
        rho = self._intensities(self.fitted_share).rho
        return self.fitted_share / (self.events.n_observed * rho)

    def covariance(self) -> Array:
        """The sandwich covariance: (1, 1) for the size, or (2, 2) with an estimated theta.

        At the share 1 the optimal equations do not hold and their slope may be infinite. Their
        variation, which estimates the same information, then takes its place.
        """
        events = self.events
        unmarked, marked, _ = self._intensities(self.fitted_share)
        if self.unit_weights:
            variation = events.first_captures @ marked**2 + events.recaptures @ unmarked**2
            return np.array([[variation * (self.size / events.recaptures.sum()) ** 2]])
        if self.theta is None:
            return self._joint_covariance(unmarked, marked)

        variation = self._squared_residuals(unmarked, marked) @ unmarked**-2.0
        if self.fitted_share == 1:
            slope = variation
        else:
            slope = events.recaptures @ (1 / (unmarked * (unmarked + marked)))
        return np.array([[variation * (self.size / slope) ** 2]])

    def _squared_residuals(self, unmarked: Array, marked: Array) -> Array:
        """In each stretch, the sum over its captures of (is a first capture - probability)^2."""
        total = unmarked + marked
        p_first = unmarked / total
        p_recapture = marked / total
        return self.events.first_captures * p_recapture**2 + self.events.recaptures * p_first**2

    def _joint_covariance(self, unmarked: Array, marked: Array) -> Array:
        """The covariance of the size and theta.

        It is worked out for the share and log rho, which unlike those two are not collinear.
        """
        events = self.events
        share = self.fitted_share
        marked_so_far = events.n_marked / events.n_observed
        # The slopes of the log odds of a recapture, along the share and along log rho.
        slopes = np.array([marked_so_far / unmarked, np.ones_like(marked_so_far)])
        variation = (slopes * self._squared_residuals(unmarked, marked)) @ slopes.T

        information = variation
        if share < 1:
            total = unmarked + marked
            p_first = unmarked / total
            p_recapture = marked / total
            of_share = (
                events.first_captures @ slopes[0] ** 2
                - events.captures @ (marked_so_far / total) ** 2
            )
            of_both = events.captures @ (marked_so_far * p_recapture / total)
            of_rho = events.captures @ (p_first * p_recapture)
            information = np.array([[of_share, of_both], [of_both, of_rho]])
        is_invertible = information[0, 1] ** 2 < (1 - 1e-12) * information[0, 0] * information[1, 1]
        if not is_invertible:
            raise _no_theta_error(
                "the number marked changes too little to tell theta from the size"
            )

        # The delta method, for N = n / share and theta = share / (n rho).
        theta = self.fitted_theta
        jacobian = np.array([[-self.size / share, 0.0], [theta / share, -theta]])
        bread = jacobian @ np.linalg.inv(information)
        covariance = bread @ variation @ bread.T
        return (covariance + covariance.T) / 2


def _require_theta_identified(events: Events) -> None:
    """Raise an error that names the cause, if the order of the captures cannot determine theta."""
    if not events.first_captures.any():
        raise _no_theta_error(
            "no new animal was caught after the first marked animals were released, so theta is "
            "not positive"
        )
    if not events.recaptures[events.n_to_come > 0].any():
        raise _no_theta_error(
            "every recapture came after the last new animal was caught, so theta has no upper bound"
        )
    if events.n_marked[0] == events.n_marked[-1]:
        raise _no_theta_error(
            "the captures compare marked with unmarked animals at one stage only, as on two "
            "occasions, which cannot tell theta from the size"
        )


def _no_theta_error(cause: str) -> EstimationError:
    return EstimationError(
        Message(
            f"There is no estimate of theta, the behavioural response: {cause}. Fix theta at a "
            "value, such as ",
            Argument("theta", 1),
            " for no behavioural response.",
        )
    )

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

import numpy as np
from scipy.optimize import brentq
from scipy.special import xlogy

from skcapture.estimators.continuous._martingale_events import Events
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array

# The shares between which roots are sought.
_GRID = (0.0, 0.1, 0.25, 0.45, 0.65, 0.8, 0.9, 0.97, 0.995, 1.0)
# Stands for zero where no animal is unmarked, so that ratios take their limits.
_TINY = 1e-100


def find_root(function: Callable[[float], float], a: float, b: float, rtol: float = 1e-13) -> float:
    return float(brentq(function, a, b, xtol=1e-300, rtol=rtol, maxiter=500))


@dataclass(frozen=True)
class Equations:
    events: Events
    theta: float | None  # None where it is estimated
    unit: bool = False

    def sides(self, share: float) -> tuple[Array, Array, float]:
        """U / N and rho R, whose ratio is the odds of a first capture; and rho."""
        events, n = self.events, self.events.n_observed
        unmarked = share / n * events.to_come + max(1 - share, _TINY)
        rho = self._best_rho(unmarked) if self.theta is None else share / (self.theta * n)
        return unmarked, rho * events.at_large, rho

    def _best_rho(self, unmarked: Array) -> float:
        """Solve theta's equation: as many first captures are expected as were seen.

        The reciprocal of the number expected is concave in rho, so Newton's steps on it converge.
        """
        events = self.events
        seen, odds = events.first.sum(), events.at_large / unmarked
        rho = (events.again @ unmarked) / (events.first @ events.at_large)
        for _ in range(200):
            chance = 1 / (1 + rho * odds)
            rest = rho * odds * chance
            excess = events.again @ chance - events.first @ rest
            step = excess * (1 + excess / seen) / (events.captures @ (chance * rest))
            rho *= max(1 + step, 0.1)
            if abs(step) < 1e-7:
                return float(rho)
        raise EstimationError(
            Message(
                "The equation for theta did not converge. Fix ", Argument("theta"), " at a value."
            )
        )

    def _score(self, unmarked: Array, marked: Array) -> float:
        events = self.events
        if self.unit:
            return float(events.first @ marked - events.again @ unmarked)
        terms = (events.first * marked / unmarked - events.again) / (unmarked + marked)
        # Taking away theta's equation, which is zero, leaves one that still has a sign at share 0.
        return float(terms @ events.marked if self.theta is None else terms.sum())

    def score(self, share: float) -> float:
        """A positive multiple of the size's equation: above zero where the size is too small."""
        return self._score(*self.sides(share)[:2])

    def statistic(self, share: float) -> float:
        """The score over its standard deviation, were this share the true one."""
        unmarked, marked, _ = self.sides(share)
        spread = self.events.captures * unmarked * marked
        if self.unit:
            variance = spread.sum()
        else:
            spread /= (unmarked + marked) ** 2
            slope = 1 / unmarked
            if self.theta is None:
                slope *= self.events.marked
                slope -= spread @ slope / spread.sum()
            variance = spread @ slope**2
        return self._score(unmarked, marked) / math.sqrt(max(variance, _TINY))

    def loglik(self, share: float) -> float:
        unmarked, marked, _ = self.sides(share)
        total, events = unmarked + marked, self.events
        terms = xlogy(events.first, unmarked / total) + xlogy(events.again, marked / total)
        return float(terms.sum())

    @cached_property
    def share(self) -> float:
        """The root: 1 where it is at or below the number seen, and 0 where none is finite."""
        if self.theta is None:
            _require_theta_identified(self.events)
        elif self.unit:
            events = self.events
            total = events.first @ events.at_large / self.theta + events.again @ events.marked
            return min(float(events.n_observed * events.again.sum() / total), 1.0)
        scores = {share: self.score(share) for share in _GRID}
        peaks = [
            find_root(self.score, a, b) for a, b in pairwise(_GRID) if scores[a] < 0 < scores[b]
        ]
        peaks += [share for share in _GRID if scores[share] == 0]
        peaks += [0.0] * (scores[0.0] > 0) + [1.0] * (scores[1.0] < 0)
        best = peaks[0] if len(peaks) == 1 else max(peaks, key=self.loglik)
        # A score that is zero at either end may miss it by a rounding error.
        if self.theta is None and best < 1e-10:
            return 0.0
        return 1.0 if best > 1 - 1e-12 else best

    @property
    def size(self) -> float:
        return self.events.n_observed / self.share

    @cached_property
    def fitted_theta(self) -> float:
        if self.theta is not None:
            return self.theta
        return self.share / (self.events.n_observed * self.sides(self.share)[2])

    def covariance(self) -> Array:
        """Of the size, and of theta where it is estimated.

        At the share 1 the optimal equations do not hold and their slope may be infinite. Their
        variation, which estimates the same information, then takes its place.
        """
        events, share, size = self.events, self.share, self.size
        unmarked, marked, _ = self.sides(share)
        if self.unit:
            variation = events.first @ marked**2 + events.again @ unmarked**2
            return np.array([[variation * (size / events.again.sum()) ** 2]])
        total = unmarked + marked
        chance, rest = unmarked / total, marked / total
        squares = events.first * rest**2 + events.again * chance**2
        if self.theta is not None:
            variation = squares @ unmarked**-2.0
            slope = variation if share == 1 else events.again @ (1 / (unmarked * total))
            return np.array([[variation * (size / slope) ** 2]])

        # The sandwich in the share and log rho, which unlike the size and theta are not collinear.
        seen = events.marked / events.n_observed
        terms = np.array([seen / unmarked, np.ones_like(seen)])
        middle = bread = (terms * squares) @ terms.T
        if share < 1:
            own = events.first @ terms[0] ** 2 - events.captures @ (seen / total) ** 2
            cross = events.captures @ (seen * rest / total)
            bread = np.array([[own, cross], [cross, events.captures @ (chance * rest)]])
        if not bread[0, 1] ** 2 < (1 - 1e-12) * bread[0, 0] * bread[1, 1]:
            raise _no_theta("the number marked changes too little to tell theta from the size")
        theta = self.fitted_theta
        to_user = np.array([[-size / share, 0.0], [theta / share, -theta]]) @ np.linalg.inv(bread)
        cov = to_user @ middle @ to_user.T
        return (cov + cov.T) / 2


def _require_theta_identified(events: Events) -> None:
    if not events.first.any():
        cause = "no new animal was caught once marked ones were at large, so theta is not positive"
    elif not events.again[events.to_come > 0].any():
        cause = "every recapture came after the last first capture, so theta has no upper bound"
    elif events.marked[0] == events.marked[-1]:
        cause = (
            "the captures compare marked with unmarked animals at one stage only, as on two "
            "occasions, which cannot tell theta from the size"
        )
    else:
        return
    raise _no_theta(cause)


def _no_theta(cause: str) -> EstimationError:
    return EstimationError(
        Message(
            f"There is no estimate of theta: {cause}. Fix theta at a value, such as ",
            Argument("theta", 1),
            " for no behavioural response.",
        )
    )

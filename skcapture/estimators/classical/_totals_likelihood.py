"""The full likelihood of totals by occasion, as a function of the size alone.

The trials fall into sets that share a capture probability. A set with c captures in T trials has
its maximum at p = c / T, which leaves the profile

    l(N) = log choose(N, n) + sum over the sets of c log(c / T) + (T - c) log(1 - c / T).

One set gives model M0, a set for each occasion gives Mt, and removals lower the number of trials.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import xlogy

from skcapture.core._paths import MaximaPath
from skcapture.core._profile import Profile
from skcapture.core._solver import Metric
from skcapture.core._surface import Slice, size_terms
from skcapture.data._study import Study
from skcapture.results._profile import SizeProfile
from skcapture.utils._typing import Array


@dataclass(frozen=True)
class TotalsLikelihood:
    """The likelihood of binomial catches. Each array has an entry for each set of trials."""

    n_observed: float
    n_captures: Array
    n_occasions: Array
    # The trials that never took place, because the animal had been removed before.
    n_trials_removed: Array

    def n_trials(self, size: float) -> Array:
        """The number of trials in each set, T, for a population of that size."""
        return self.n_occasions * size - self.n_trials_removed

    def __call__(self, theta: Array, n_unseen: float) -> Slice:
        """The log-likelihood and its derivatives in the size. ``theta`` is always empty."""
        n_observed = self.n_observed
        captures = self.n_captures
        size = n_observed + n_unseen
        trials = np.maximum(self.n_trials(size), captures + 1e-9)
        log_miss = np.log1p(-captures / trials)

        # The value from size_terms has the further factor m^m / N^N, for m unseen. Take it out.
        loglik, slope, curvature = size_terms(n_observed, n_unseen)
        unseen_term = n_unseen * math.log1p(n_observed / n_unseen) if n_unseen else 0.0
        loglik += n_observed * math.log(size) + unseen_term
        loglik += xlogy(captures, captures / trials).sum() + (trials - captures) @ log_miss
        slope += self.n_occasions @ log_miss
        curvature += self.n_occasions**2 @ (captures / (trials * (trials - captures)))
        return Slice(
            float(loglik),
            theta,
            lambda: np.zeros((0, 0)),
            slope=float(slope),
            curvature=float(curvature),
            cross=theta,
        )

    def profile(self) -> SizeProfile:
        """The profile of the size, which is traced only when it is first used."""
        ridge = MaximaPath(self, np.zeros(0), Metric(np.zeros((0, 0)), 1.0))
        return SizeProfile(partial(Profile, ridge, self.n_observed, self.n_observed / 2))


def most_likely_size(size_profile: SizeProfile) -> float:
    """The size at the peak of a profile, which may be infinite."""
    profile = size_profile()
    return profile.size_at(profile.peak)


def homogeneous_size(study: Study, n_occasions: int) -> float:
    """The size under model M0, in which every animal has one probability on every occasion."""
    likelihood = TotalsLikelihood(
        study.n_observed,
        n_captures=np.array([study.weights @ study.counts]),
        n_occasions=np.array([n_occasions]),
        n_trials_removed=np.zeros(1),
    )
    return most_likely_size(likelihood.profile())

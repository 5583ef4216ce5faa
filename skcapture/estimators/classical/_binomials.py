"""The full likelihood of totals, whose chances of capture have a closed form at each size."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import xlogy

from skcapture.core._paths import Ridge
from skcapture.core._profile import Profile
from skcapture.core._solver import Metric
from skcapture.core._surface import Slice, size_terms
from skcapture.data._study import Study
from skcapture.results._profile import SizeProfile
from skcapture.utils._typing import Array


@dataclass(frozen=True)
class Binomials:
    """Sets of trials that share a chance. Each had ``rounds * N - spared`` trials."""

    n_observed: float
    caught: Array
    rounds: Array
    spared: Array

    def trials(self, size: float) -> Array:
        return self.rounds * size - self.spared

    def __call__(self, theta: Array, unseen: float) -> Slice:
        n, c, size = self.n_observed, self.caught, self.n_observed + unseen
        trials = np.maximum(self.trials(size), c + 1e-9)
        misses = np.log1p(-c / trials)
        value, slope, bend = size_terms(n, unseen)
        value += n * math.log(size) + (unseen * math.log1p(n / unseen) if unseen else 0.0)
        value += xlogy(c, c / trials).sum() + (trials - c) @ misses
        return Slice(
            float(value),
            theta,
            lambda: np.zeros((0, 0)),
            slope=float(slope + self.rounds @ misses),
            curvature=float(bend + self.rounds**2 @ (c / (trials * (trials - c)))),
            cross=theta,
        )

    def profile(self) -> SizeProfile:
        ridge = Ridge(self, np.zeros(0), Metric(np.zeros((0, 0)), 1.0))
        return SizeProfile(partial(Profile, ridge, self.n_observed, self.n_observed / 2))


def homogeneous_size(study: Study, n_occasions: int) -> float:
    """The size under model M0, in which every animal has one probability on every occasion."""
    n_captures = study.weights @ study.counts
    likelihood = Binomials(
        study.n_observed, np.array([n_captures]), np.array([n_occasions]), np.zeros(1)
    )
    profile = likelihood.profile()()
    return profile.size_at(profile.peak)

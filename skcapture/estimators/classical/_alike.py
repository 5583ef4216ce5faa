"""Whether an estimator for animals that differ was given animals that do not."""

import math

import numpy as np

from skcapture.base._closed_form import totals_of
from skcapture.estimators.classical._binomials import Binomials
from skcapture.results._estimate import Estimate
from skcapture.results._summary import format_size


def alike_cautions(estimate: Estimate) -> list[str]:
    study = estimate.used_study
    t, n = totals_of(study).n_occasions, study.n_observed
    captures = study.weights @ study.counts
    profile = Binomials(n, np.array([captures]), np.array([t]), np.zeros(1)).profile()()
    size, mean = profile.size_at(profile.peak), captures / n
    # The variance of a binomial count that is above zero, and the most that chance adds to it.
    expected = mean * (1 + (t - 1) * captures / (t * size) - mean) * (1 + 2 * math.sqrt(2 / n))
    differ = study.weights @ (study.counts - mean) ** 2 / n > expected
    if differ or estimate.size - size <= 2 * math.sqrt(estimate.variance):
        return []
    return [
        "The counts show no sign that animals differ in their chance of capture. This method "
        f"is then too high: with equal chances the size is {format_size(size)}. Use "
        "ModelAverage."
    ]

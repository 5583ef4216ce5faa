"""Whether the animals differ in capture probability, as the jackknife and sample coverage assume.

Those estimators add to the size for heterogeneity. Where there is none, they are too high.
"""

import math

from skcapture.results._estimate import Estimate
from skcapture.results._summary import format_size
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Effect, EstimatorName

# How many standard errors chance may explain, in the variance of the counts and in the size.
_MAX_CHANCE_DEVIATION = 2


def no_heterogeneity_findings(
    estimate: Estimate, homogeneous_size: float, n_occasions: int
) -> list[Finding]:
    """Report a size well above that of model M0, where the counts give no reason to reject M0.

    ``homogeneous_size`` is the size under M0, in which all animals have one capture probability.
    """
    study = estimate.used_study
    n_captures = study.weights @ study.counts
    mean_count = n_captures / study.n_observed
    variance = study.weights @ (study.counts - mean_count) ** 2 / study.n_observed

    # A binomial count that is above zero has the variance mean * (1 + (t - 1) p - mean). The
    # variance of n counts has a relative standard error of about sqrt(2 / n).
    capture_probability = n_captures / (n_occasions * homogeneous_size)
    binomial_variance = mean_count * (1 + (n_occasions - 1) * capture_probability - mean_count)
    relative_se = math.sqrt(2 / study.n_observed)
    if variance > binomial_variance * (1 + _MAX_CHANCE_DEVIATION * relative_se):
        return []
    if estimate.size - homogeneous_size <= _MAX_CHANCE_DEVIATION * math.sqrt(estimate.variance):
        return []
    finding = Finding(
        f"The counts show no sign that {study.members} differ in capture probability. This method "
        "assumes that they do, so ",
        Effect("its estimate is too high"),
        f". With equal chances of capture, the size would be {format_size(homogeneous_size)}. Use ",
        EstimatorName("ModelAverage"),
        ".",
        code="no_heterogeneity",
        direction="high",
    )
    return [finding]

"""Whether there are enough occasions for the counts of captures to be taken as Poisson.

Counts from t occasions are binomial. A method that takes them to be Poisson overstates the number
unseen by about a share 1 / t, which the factor (t - 1) / t in Chao's bound takes off.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Effect

# The bias that is tolerated, in standard errors. It takes the share of 95% intervals that miss on
# that side from 2.5% to 7%.
_MAX_BIAS_IN_SE = 0.5


def mean_occasions(study: Study) -> float:
    """The mean number of occasions of the animals caught once, who stand for the unseen.

    It is infinite for a register, which has no occasions, and where no animal was caught once.
    """
    if study.n_occasions is None:
        return np.inf
    singleton_weights = study.weights * (study.counts == 1)
    if not singleton_weights.any():
        return np.inf
    return float(np.average(study.n_occasions, weights=singleton_weights))


def bias_matters(bias: float, estimate: Estimate) -> bool:
    """Whether so large a bias in the size would spoil the coverage of the estimate's interval."""
    return bool(bias > _MAX_BIAS_IN_SE * np.sqrt(estimate.variance))


def few_occasions_findings(
    estimate: Estimate, advice: str, remedy: Mapping[str, Any] | None = None
) -> list[Finding]:
    """Report a Poisson estimate that is too high because the study had few occasions.

    ``advice`` is the sentence, plain or a ``Message``, that tells this estimator's user what to do.
    ``remedy`` holds the arguments that it names.
    """
    n_occasions = mean_occasions(estimate.used_study)
    bias = (estimate.size - estimate.n_observed) / n_occasions
    if not bias_matters(bias, estimate):
        return []
    finding = Finding(
        "This takes the counts to be Poisson, as if captures could happen at any time. But with "
        f"{n_occasions:.3g} occasions, ",
        Effect(f"that assumption adds roughly {bias:,.0f} to the size of {estimate.size:,.0f}"),
        ". ",
        advice,
        code="few_occasions",
        direction="high",
        remedy=remedy,
    )
    return [finding]

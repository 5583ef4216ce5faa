"""Whether the occasions are alike enough for the factor (t - 1) / t in Chao's lower bound."""

from skcapture.checks._poisson_counts import bias_matters, mean_occasions
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, Effect, EstimatorName


def uneven_occasions_findings(estimate: Estimate) -> list[Finding]:
    """Report a bound that is too high because a few occasions made most of the catches."""
    t = mean_occasions(estimate.used_study)
    effective_t = _effective_occasions(estimate.used_study)
    # The number unseen has the factor 1 - 1 / t, where it should have 1 - 1 / effective_t.
    n_unseen = estimate.size - estimate.n_observed
    bias = n_unseen * (1 / effective_t - 1 / t) / max(1 - 1 / t, 1e-9)
    if not bias_matters(bias, estimate):
        return []
    finding = Finding(
        f"The catches differ so much between occasions that the {t:.3g} occasions are worth only "
        f"{effective_t:.3g} equal ones, and ",
        Effect(f"that adds roughly {bias:,.0f} to the size of {estimate.size:,.0f}"),
        ". The estimate can then no longer be trusted as a lower bound. Use ",
        EstimatorName("GeneralizedChao"),
        " with ",
        Argument("formula", "time"),
        ".",
        code="uneven_occasions",
        direction="high",
    )
    return [finding]


def _effective_occasions(study: Study) -> float:
    """The number of equal occasions that would concentrate the single captures as much as these.

    It is one over the probability that two animals caught once were caught on the same occasion,
    and at most the real number.
    """
    n_occasions = mean_occasions(study)
    singleton_weights = study.weights * (study.counts == 1)
    n_singletons = singleton_weights.sum()
    if study.histories is None or n_singletons < 2:
        return n_occasions
    by_occasion = study.histories @ singleton_weights
    all_pairs = n_singletons * (n_singletons - 1)
    same_occasion_pairs = by_occasion @ (by_occasion - 1)
    return min(n_occasions, all_pairs / max(same_occasion_pairs, 1e-9))

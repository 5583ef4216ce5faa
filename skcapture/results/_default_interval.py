"""Choose the interval that suits a fit whose size may rest on depletion."""

from skcapture.results._estimate import Estimate

# A size that rests on depletion has a far longer tail than a log-normal's, once its standard error
# exceeds this share of it.
_MAX_CV_FOR_LOGNORMAL = 0.2


def with_suitable_interval(estimate: Estimate) -> Estimate:
    """Make the profile interval the default where the size rests on a weak depletion."""
    assert estimate.model is not None
    rests_on_depletion = estimate.model.coding.behavior or estimate.model.study.is_removal
    is_imprecise = estimate.variance > (_MAX_CV_FOR_LOGNORMAL * estimate.size) ** 2
    if rests_on_depletion and is_imprecise:
        return estimate.with_profile_interval()
    return estimate

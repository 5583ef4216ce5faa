"""Check that inverse probability weights are balanced, and that none is extreme."""

from skcapture.data._study import Study
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument, EstimatorName
from skcapture.utils._typing import Array

# The weighted animals should add up to the number caught, to within this share of it.
_MAX_IMBALANCE = 0.05
# A weight above this is extreme.
_MAX_WEIGHT = 10.0
# Extreme weights matter once they make up more than this share of the weighted total.
_MAX_EXTREME_SHARE = 0.01


def weights_finding(study: Study, inverse_propensities: Array) -> Finding | None:
    """Report weights that do not add up to the number caught or, failing that, extreme ones.

    ``inverse_propensities`` has shape (n,). It is one over the probability of being measured for
    a measured animal, and zero for the others.
    """
    total = study.weights @ inverse_propensities
    if abs(total / study.n_observed - 1) > _MAX_IMBALANCE:
        return Finding(
            f"After weighting for missing values, the measured {study.members} add up to "
            f"{total:.5g}, not the {study.n_observed:,.12g} caught, so the size is off by the "
            "same proportion. Either the propensity model (for the probability of being "
            "measured) is overfitted or wrong, or min_propensity is too high. Try a simpler "
            "propensity model, or a lower min_propensity.",
            code="unbalanced_weights",
            direction="either",
        )

    is_extreme = inverse_propensities > _MAX_WEIGHT
    extreme_total = study.weights[is_extreme] @ inverse_propensities[is_extreme]
    if extreme_total > _MAX_EXTREME_SHARE * total:
        largest = inverse_propensities.max()
        has_largest = inverse_propensities == largest
        return Finding(
            f"Some weights are extreme: one measured {study.member} "
            f"({study.name_rows(has_largest)}) stands for {largest:.3g} that were caught, so the "
            "size depends heavily on a few records. Use a simpler propensity model (for the "
            "probability of being measured), set ",
            Argument("min_propensity"),
            ", or compare with ",
            EstimatorName("ParametricEM"),
            ".",
            code="extreme_weights",
            rows=study.row_labels(has_largest),
            remedy={"min_propensity": ...},
        )
    return None

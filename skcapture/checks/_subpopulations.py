"""Check that a fit to the whole population also holds within each of its sub-populations."""

import numpy as np

from skcapture.core._linearization import Linearization
from skcapture.data._study import Study
from skcapture.results._estimate import SIZE_TOLERANCE, Estimate
from skcapture.results._subpopulations import Partition, Subpopulation
from skcapture.utils._arguments import listing
from skcapture.utils._findings import Finding
from skcapture.utils._messages import EstimatorName, Message
from skcapture.utils._plurals import counted
from skcapture.utils._typing import Array

# A group departs from the fit where it is more than this many standard errors from it.
_MAX_Z = 3.5
# A group's animals may be miscounted by this share of them, however significant that is.
_MAX_MISCOUNT = 0.02

_ALLOW_FOR_MISSING_VALUES = Message(
    "If the groups were measured at different rates, add the grouping variable to the data, and "
    "use ",
    EstimatorName("InverseProbabilityWeighting"),
    " or ",
    EstimatorName("MultipleImputation"),
    ".",
)


def subpopulation_findings(estimate: Estimate, study: Study, partition: Partition) -> list[Finding]:
    """Whatever speaks against the groups' sizes. ``study`` has the rows that the user gave."""
    linear = estimate.linearization
    assert linear is not None
    all_labelled = partition.labels.notna().all(axis=None)
    findings = []
    for group in partition.groups:
        if group.size < group.n_observed * (1 - SIZE_TOLERANCE):
            findings.append(_below_number_seen(group, study))
        elif all_labelled and _is_miscounted(group, estimate, study):
            findings.append(_differential_missingness(group, estimate, study))
    if not partition.is_modelled:
        differing = [
            group
            for group in partition.groups
            if _is_caught_differently(linear, group.solved_membership)
        ]
        if differing:
            findings.append(_group_heterogeneity(differing, study))
    return findings


def _is_caught_differently(linear: Linearization, membership: Array) -> bool:
    """Whether a score test would give the group an intercept of its own."""
    is_everyone_or_no_one = np.ptp(membership) == 0
    if is_everyone_or_no_one:
        return False
    # Each row's score for that term: its centred membership times the intercept's score.
    scores = (membership - np.average(membership, weights=linear.weights)) * linear.psi[0]
    variance = linear.frequencies @ linear.by_animal(scores[None])[0] ** 2
    # A merged row stands for animals both in and out of the group, whose scores differ.
    variance += linear.weights @ (membership * (1 - membership) * linear.psi[0] ** 2)
    return bool((linear.weights @ scores) ** 2 > _MAX_Z**2 * variance)


def _n_represented(group: Subpopulation, estimate: Estimate) -> float:
    """How many caught animals the group's solved rows stand for."""
    assert estimate.linearization is not None
    return float(estimate.scale * (estimate.linearization.weights @ group.solved_membership))


def _is_miscounted(group: Subpopulation, estimate: Estimate, study: Study) -> bool:
    """Whether the rows that stand for a group's animals miss their number by more than chance.

    That happens where a wrapper allows for missing values, but not for their being more common in
    some groups than in others.
    """
    if estimate.n_observed < study.n_observed or not estimate.row_maps:
        return False  # no row stands for any animal but its own
    n_represented = _n_represented(group, estimate)
    # Each given animal's influence on that number.
    influence = estimate.by_given_row(group.solved_membership[None])[0]
    if estimate.scale != 1:
        share = n_represented / study.n_observed
        influence = share + estimate.scale * np.nan_to_num(influence - share)
    variance = study.weights @ np.nan_to_num(influence - group.given_membership) ** 2
    tolerance = max(_MAX_Z * np.sqrt(variance), _MAX_MISCOUNT * group.n_observed)
    return bool(abs(n_represented - group.n_observed) > tolerance)


def _below_number_seen(group: Subpopulation, study: Study) -> Finding:
    return Finding(
        f"The fit gives the group {listing(group.key)} a size of {group.size:.6g}, fewer than the "
        f"{group.n_observed:.6g} seen. The number seen is reported instead, so the groups add up "
        "to more than the total. ",
        _ALLOW_FOR_MISSING_VALUES,
        code="below_number_seen",
    )


def _differential_missingness(group: Subpopulation, estimate: Estimate, study: Study) -> Finding:
    return Finding(
        f"The group {listing(group.key)} was measured at another rate than the fit allows for: "
        f"the fit counts its {counted(group.n_observed, study.member)} as "
        f"{_n_represented(group, estimate):.6g}, so its size is off by the same proportion. ",
        _ALLOW_FOR_MISSING_VALUES,
        code="differential_missingness",
        direction="either",
    )


def _group_heterogeneity(groups: list[Subpopulation], study: Study) -> Finding:
    labels = [
        group.key[0] if len(group.key) == 1 else ", ".join(map(str, group.key)) for group in groups
    ]
    return Finding(
        f"The {study.members} of {listing(labels)} are caught more or less often than the model "
        "expects, so the groups' sizes are wrong: groups that are hard to catch are "
        "underestimated. Add the grouping variable to the model as a covariate.",
        code="group_heterogeneity",
        direction="either",
    )

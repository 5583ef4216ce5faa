"""Split an estimate among groups of animals.

A group's size is the sum of the contributions h over its members, under the one fitted model.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skcapture.core._distinct import distinct
from skcapture.core._variance import parameter_covariance, size_covariance
from skcapture.data._names import is_named_for, match
from skcapture.data._study import Factor, Study
from skcapture.results._estimate import Estimate
from skcapture.results._group_labels import (
    GroupKey,
    covariate_names_in,
    group_numbers,
    labels_for,
    labels_from_covariates,
    memberships,
)
from skcapture.results._group_sizes import GroupSizes, group_index
from skcapture.utils._typing import Array, UserData

# A numeric covariate with no more distinct values than this may be a grouping in disguise.
_MAX_LEVELS = 5


@dataclass(frozen=True)
class Subpopulation:
    """One group's share of an estimate."""

    key: GroupKey
    # How far each row belongs to the group: the rows that the user gave, and those solved.
    given_membership: Array
    solved_membership: Array
    n_observed: float
    # As the fit gives it, which may be below the number seen.
    size: float


@dataclass(frozen=True)
class Partition:
    """An estimate, split among the groups that some labels define."""

    # A column for each variable that defines the groups, and a row for each row that was given.
    labels: pd.DataFrame
    groups: list[Subpopulation]
    # (groups, groups): of the sizes.
    covariance: Array
    # Whether the model's covariates tell the groups apart, so that each has its own probability.
    is_modelled: bool

    def group_sizes(self) -> GroupSizes:
        return GroupSizes(
            index=group_index([group.key for group in self.groups], self.labels.columns),
            n_observed=np.array([group.n_observed for group in self.groups]),
            sizes=np.array([max(group.size, group.n_observed) for group in self.groups]),
            covariance=self.covariance,
        )


def partition(estimate: Estimate, study: Study, by: UserData) -> Partition:
    """Split the estimate by named covariates, or by a label for each of the study's rows.

    ``study`` has the rows that the user gave.
    """
    linear = estimate.linearization
    assert linear is not None
    assert estimate.model is not None
    solved_study = estimate.model.study

    names = covariate_names_in(by, study)
    labels = labels_for(by, study)
    is_modelled = _follow_from_covariates(labels, study, solved_study)
    filled_groups = None
    if names is not None and all(_is_in_model(name, solved_study) for name in names):
        is_modelled = True
        if linear.sampling is not None and labels.isna().any(axis=None):
            filled_groups = _groups_after_filling(estimate, solved_study, names)

    groups = []
    for key, given_membership in memberships(labels).items():
        if filled_groups is None:
            # An imputed value goes with its donor's label, unless the donor was matched on that
            # label, as it is on the model's covariates.
            membership = given_membership
            for row_map in estimate.row_maps:
                membership = row_map.to_solved(membership, from_donor=not is_modelled)
        else:
            membership = filled_groups.get(key, np.zeros(len(linear.h)))
        if not membership.any() and pd.isna(list(key)).any():
            continue  # the wrapper has shared these animals out among the other groups
        groups.append(
            Subpopulation(
                key=key,
                given_membership=given_membership,
                solved_membership=membership,
                n_observed=float(study.weights @ given_membership),
                size=estimate.scale * float((linear.weights * membership) @ linear.h),
            )
        )
    members = np.array([group.solved_membership for group in groups])
    covariance = size_covariance(linear, parameter_covariance(linear), members)
    return Partition(labels, groups, estimate.scale**2 * covariance, is_modelled)


def _groups_after_filling(
    estimate: Estimate, solved_study: Study, names: Sequence[str]
) -> dict[GroupKey, Array] | None:
    """The groups among the solved rows, where a wrapper imputed or reweighted missing labels.

    A Pipeline may have recoded the labels, so they are also sought in the rows before its steps.
    The result is None if they are in neither place.
    """
    assert estimate.linearization is not None
    n_solved = len(estimate.linearization.h)
    for study in (solved_study, estimate.layers()[-1].before_steps):
        if study is None or study.n_rows != n_solved:
            continue
        if all(match(name, study.exact) for name in names):
            return memberships(labels_from_covariates(study, names))
    return None


def _is_in_model(name: str, solved_study: Study) -> bool:
    """Whether the covariate reached the model, perhaps renamed by a Pipeline step."""
    stem = name.rpartition("__")[2]
    return any(is_named_for(covariate, stem) for covariate in solved_study.exact)


def _follow_from_covariates(labels: pd.DataFrame, study: Study, solved_study: Study) -> bool:
    """Whether the labels follow from the model's discrete covariates with no missing values."""
    incomplete = study.missing()
    discrete = []
    for name, covariate in study.exact.items():
        if name in incomplete or not _is_in_model(name, solved_study):
            continue
        values = covariate.codes if isinstance(covariate, Factor) else covariate
        if values.dtype.kind == "i" or len(np.unique(values)) <= _MAX_LEVELS:
            discrete.append(values)
    if not discrete:
        return False
    # They do if they split none of the combinations of those covariates.
    n_combinations = len(distinct(discrete)[0])
    n_with_labels = len(distinct([*discrete, group_numbers(labels)])[0])
    return n_with_labels == n_combinations

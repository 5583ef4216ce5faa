"""Split a model average among groups of animals, so that the groups add up to its total.

Each model divides its own unseen animals among the groups, in proportion to the sums of h - 1. The
average gives each model's restrained number unseen the same weight as it has in the total.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from skcapture.averaging._average import Average
from skcapture.averaging._bounds import Bounds
from skcapture.averaging._candidate import Candidate
from skcapture.core._intervals import normal_quantile
from skcapture.core._variance import parameter_covariance, size_covariance
from skcapture.data._names import match
from skcapture.data._study import Study
from skcapture.results._estimate import RowMap
from skcapture.results._group_labels import (
    GroupKey,
    covariate_names_in,
    labels_for,
    labels_from_covariates,
    memberships,
)
from skcapture.results._group_sizes import GroupSizes, group_index, most_if_none_seen
from skcapture.utils._typing import Array, UserData


@dataclass(frozen=True)
class AverageSplit:
    """An average, and how far each of its rows belongs to each of g groups."""

    average: Average
    index: pd.Index
    # The rows that the user gave, and each one's membership: (g, given rows).
    given: Study
    given_membership: Array
    # (g, solved rows).
    membership: Array

    @classmethod
    def of(
        cls, average: Average, row_maps: Sequence[RowMap], given: Study, by: UserData
    ) -> "AverageSplit":
        """``row_maps`` lead from the rows that were ``given`` to those that were solved."""
        labels = labels_for(by, given)
        by_key = memberships(labels)
        solved_study = average.selection.study
        names = covariate_names_in(by, given)
        solved: dict[GroupKey, Array] = {}
        if names is not None and all(match(name, solved_study.exact) for name in names):
            # Animals with a missing label are shared among the groups, as they were imputed.
            solved = memberships(labels_from_covariates(solved_study, names))
        for key, membership in by_key.items():
            if key not in solved and not (solved and pd.isna(list(key)).any()):
                for row_map in row_maps:
                    membership = row_map.to_solved(membership)
                solved[key] = membership
        keys = [key for key in by_key if key in solved]
        keys += [key for key in solved if key not in by_key]
        no_rows = np.zeros(given.n_rows)
        return cls(
            average,
            group_index(keys, labels.columns),
            given,
            np.array([by_key.get(key, no_rows) for key in keys]),
            np.array([solved[key] for key in keys]),
        )

    @cached_property
    def _n_seen(self) -> Array:
        """The numbers seen, with the shares of the animals whose label was imputed."""
        return self.membership @ self.average.selection.study.weights

    @cached_property
    def _shares(self) -> Array:
        """For each model in the estimate, each group's share of the unseen: (models, g)."""
        return np.array(
            [self._shares_under(member.candidate) for member, _ in self.average.in_size]
        )

    def _shares_under(self, candidate: Candidate) -> Array:
        unseen = self.membership @ candidate.unseen_by_row()
        if not unseen.sum() > 0:
            return self._n_seen / self._n_seen.sum()
        return unseen / unseen.sum()

    @cached_property
    def _mean_shares(self) -> Array:
        in_size = self.average.in_size
        amounts = np.array([weight * member.restrained.unseen for member, weight in in_size])
        return np.average(self._shares, axis=0, weights=amounts if amounts.any() else None)

    @cached_property
    def _doubt(self) -> tuple[Array, Array]:
        """Each group's share of an error in the total, and the covariance of the rest."""
        unseen = self.average.size - self.average.study.n_observed
        weights = np.array([weight for _, weight in self.average.in_size])
        deviations = unseen * (self._shares - self._mean_shares)
        between_models = (deviations.T * weights) @ deviations

        # A model with no finite size has no standard errors, so the others speak for it.
        solved = [(m.candidate, w) for m, w in self.average.in_size if m.candidate.estimate]
        solved = solved or [(c, 1.0) for c in self.average.candidates if c.estimate][:1]
        if not solved:
            shares = self._mean_shares
            multinomial = np.diag(shares) - np.outer(shares, shares)
            return shares, between_models + multinomial * (unseen + unseen**2 / self._n_seen.sum())
        parts = [self._doubt_under(candidate, unseen) for candidate, _ in solved]
        error_shares, within_models = (
            np.average(values, axis=0, weights=[weight for _, weight in solved])
            for values in zip(*parts, strict=True)
        )
        return error_shares, within_models / self.average.selection.share_complete + between_models

    def _doubt_under(self, candidate: Candidate, unseen: float) -> tuple[Array, Array]:
        """The same under one model, as if its number unseen were that of the average."""
        assert candidate.estimate is not None
        linear = candidate.estimate.linearization
        assert linear is not None
        covariance = size_covariance(linear, parameter_covariance(linear), self.membership)
        sizes = self.membership @ (linear.weights * linear.h)
        own = GroupSizes(self.index, self._n_seen, sizes, covariance)
        error_shares, remaining = own.split_covariance()
        # One animal more on each side keeps the ratio finite where a model misses none.
        return error_shares, remaining * ((unseen + 1) / (own.unseen.sum() + 1)) ** 2

    def group_sizes(self) -> GroupSizes:
        error_shares, remaining = self._doubt
        of_total = np.outer(error_shares, error_shares) * self.average.standard_error() ** 2
        unseen = self.average.size - self.average.study.n_observed
        n_labelled = self.given_membership @ self.given.weights
        sizes = self._n_seen + unseen * self._mean_shares
        return GroupSizes(self.index, n_labelled, sizes, of_total + remaining)

    def table(self, level: float) -> pd.DataFrame:
        """A row for each group, with both kinds of interval."""
        table = self.group_sizes().table(level)
        profile_lower, profile_upper = self._profile_limits(level)
        profile_upper = np.where(self._n_seen == 0, table["upper"], profile_upper)
        profile_lower = np.maximum(profile_lower, table["n_observed"])
        bounds_lower, bounds_upper = np.array([self._bounds(k, level) for k in range(len(table))]).T
        sizes = table["population_size"]
        return table.assign(
            lower=np.minimum.reduce([profile_lower, bounds_lower, sizes]),
            upper=np.maximum.reduce([profile_upper, bounds_upper, sizes]),
            profile_lower=profile_lower,
            profile_upper=profile_upper,
        )

    def _profile_limits(self, level: float) -> tuple[Array, Array]:
        """Each group's part of the total's profile interval, widened by the doubt of the split.

        The two are independent, so their distances to each limit add as squares.
        """
        tails = self.average.tails
        n_observed = self.average.study.n_observed
        lower, upper = tails.interval(level)
        middle = tails.quantile(0.5)
        if middle == np.inf:
            middle = max(self.average.size, lower)
        error_shares, remaining = self._doubt
        shares = np.maximum(error_shares, self._mean_shares)
        margin = normal_quantile(level) * np.sqrt(np.maximum(remaining.diagonal(), 0.0))
        centres = self._n_seen + self._mean_shares * (middle - n_observed)
        with np.errstate(invalid="ignore"):  # an empty group has no share of an infinite distance
            above = np.hypot(np.where(shares > 0, shares * (upper - middle), 0.0), margin)
        return centres - np.hypot(shares * (middle - lower), margin), centres + above

    def _bounds(self, position: int, level: float) -> tuple[float, float]:
        """The bounds from one group's own captures, which allow for any heterogeneity within it."""
        weights = self.given.weights * self.given_membership[position]
        if not self._n_seen[position]:
            return 0.0, most_if_none_seen(self.average.min_chance, level)
        if not weights.any():
            return self._n_seen[position], self._n_seen[position]
        study = self.given.without_covariates().reweighted(weights)
        if study.sampled is not None and study.histories is not None:
            study = study.on_occasions(np.asarray(study.sampled.any(axis=1)))
        if study.histories is None and study.has_every_time:
            study = replace(study, capture_times=None)
        lower, upper = Bounds(study, self.average.min_chance).interval(level)
        return lower, upper * self._n_seen[position] / study.n_observed

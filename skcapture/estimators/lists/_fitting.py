"""Fit log-linear models to one study."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skcapture.checks._list_independence import OverlapTests, overlap_tests
from skcapture.checks._no_estimate import explained
from skcapture.checks._requirements import require_recaptures
from skcapture.core._linearization import Linearization
from skcapture.core._solver import maximize
from skcapture.core._variance import parameter_covariance, size_and_variance
from skcapture.data._coding import Coding
from skcapture.data._study import Study
from skcapture.estimators.common._naive import naive_start
from skcapture.estimators.lists._list_model import ListModel, list_names
from skcapture.estimators.lists._poisson_batch import fit_poisson_batch
from skcapture.estimators.lists._structure import (
    Interactions,
    Structure,
    count_by_pattern,
)
from skcapture.results._aic import likelihood_attributes
from skcapture.results._estimate import Estimate, RootSpecificNote
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._parallel import run_each
from skcapture.utils._typing import Array

# Stands for a coefficient of minus infinity: the cells with such a term are lost in the rounding.
_MINUS_INFINITY = -50.0
# A size within this share of the number seen says that no one was missed.
_NEGLIGIBLE_SHARE_UNSEEN = 1e-5


class ModelSummaries(NamedTuple):
    """What ranks several models, as arrays of shape (models,). A model with no estimate has NaN."""

    sizes: Array
    variances: Array
    logliks: Array
    n_parameters: Array


@dataclass(frozen=True)
class Fitter:
    """Fits any structure of interactions to one study, with one coding of its covariates."""

    study: Study
    coding: Coding

    @property
    def histories(self) -> Array:
        assert self.study.histories is not None
        return self.study.histories

    @property
    def lists_differ(self) -> bool:
        """Whether any term of the formula differs from list to list."""
        return any(column.part != "animal" for column in self.coding.columns)

    @property
    def has_covariates(self) -> bool:
        return bool(self.study.covariate_names)

    @cached_property
    def cell_counts(self) -> Array:
        return count_by_pattern(self.histories, self.study.weights)

    def has_estimate(self, structure: Structure) -> bool:
        """Whether the table's empty cells leave this structure an estimate."""
        return structure.has_estimate(self.cell_counts, self.lists_differ)

    def solve(self, structure: Structure) -> tuple[ListModel, Linearization]:
        """Fit the structure. Chao's terms cannot be negative, so those that are go, one by one."""
        while True:
            model, linear = self._solve_with_all_terms(structure)
            is_negative = model.negative_chao_terms()
            if not is_negative.any():
                return model, linear
            thresholds = list(structure.chao_thresholds)
            del thresholds[is_negative.argmax()]
            structure = replace(structure, chao_thresholds=tuple(thresholds))

    def _starting_model(self, structure: Structure) -> ListModel:
        lists = list_names(self.study)
        columns = structure.columns(self.histories.astype(float))
        scale = np.maximum(np.abs(columns).max(axis=1), 1.0)
        structure_start = np.where(columns.any(axis=1), 0.0, _MINUS_INFINITY)
        return ListModel(
            study=self.study,
            coding=self.coding.with_parameters(structure.names(lists), np.diag(1 / scale)),
            theta=np.append(naive_start(self.study, self.coding), structure_start),
            likelihood="Huggins",
            structure=structure,
            scale=scale,
            lists=lists,
        )

    def _solve_with_all_terms(self, structure: Structure) -> tuple[ListModel, Linearization]:
        study = self.study
        model = self._starting_model(structure)
        system = model.equations(study)
        with explained(study, self.coding, model):
            require_recaptures(study)
            root = maximize(system.totals, model.theta, model.metric())
            model = replace(model, theta=root.theta)
            terms = system.terms(root.theta)
            if model.negative_chao_terms().any():
                # It will be fitted again without that term, so a flat direction is no error yet.
                root = replace(root, flat=root.flat[:, :0])
            linear = model.linearized(root, terms, system)

        is_none_missed = linear.size < study.n_observed * (1 + _NEGLIGIBLE_SHARE_UNSEEN)
        if structure.interactions and is_none_missed and not self.has_estimate(structure):
            names = listing(structure.names(model.lists), 8)
            raise EstimationError(
                f"There is no estimate with the interactions {names}: some combinations of lists "
                "have no one in them, and that drives the estimated number unseen to zero. Fit "
                "fewer interactions."
            )
        return model, linear

    def estimate(self, structure: Structure) -> Estimate:
        """The full estimate for one structure, with the profile as its default interval."""
        model, linear = self.solve(structure)
        estimate = Estimate.of(model, linear, self._likelihood_attributes(model, linear))
        return self._with_infinite_coefficients(estimate, model).with_profile_interval()

    def _likelihood_attributes(self, model: ListModel, linear: Linearization) -> dict[str, Any]:
        """The AIC, the BIC, the deviance and so on; none for weighted or imputed rows."""
        study = self.study
        n_lists = len(self.histories)
        n_parameters = len(model.theta)
        n_cells = study.n_observed * n_lists
        attributes = likelihood_attributes(study, linear.loglik, n_parameters, n_cells)
        if not attributes:
            return attributes
        loglik = attributes["loglik_"]
        attributes["bic_"] = n_parameters * np.log(study.n_observed) - 2 * loglik
        if not self.has_covariates:
            attributes["deviance_"] = max(2 * (self._saturated_loglik() - loglik), 0.0)
            # The 2^t - 1 cells that can be seen have probabilities that sum to one.
            attributes["df_"] = 2**n_lists - 2 - n_parameters
        return attributes

    def _saturated_loglik(self) -> float:
        """The log-likelihood with a free probability for each pattern."""
        # Only the patterns that occur are counted, since alike lists may be too many for a table.
        _, pattern = np.unique(np.packbits(self.histories, axis=0), axis=1, return_inverse=True)
        counts = np.bincount(pattern.ravel(), self.study.weights)
        return float(counts @ np.log(counts / self.study.n_observed))

    def _with_infinite_coefficients(self, estimate: Estimate, model: ListModel) -> Estimate:
        """Report minus infinity, with a note, for each term that no individual has."""
        is_empty = ~model.structure.columns(self.histories.astype(float)).any(axis=1)
        if not is_empty.any():
            return estimate
        coefficients = estimate.coefficients.copy()
        first_structure_term = len(model.theta) - is_empty.size
        coefficients[first_structure_term + np.flatnonzero(is_empty)] = -np.inf

        # This note takes the place of the general one, that the data do not fix those terms.
        names = listing(np.array(model.structure.names(model.lists))[is_empty], 8)
        notes = [note for note in estimate.notes if not isinstance(note, RootSpecificNote)]
        notes.append(
            f"No one is on all the lists of {names}, so the coefficient of each such interaction "
            "is minus infinity."
        )
        return replace(estimate, coefficients=coefficients, notes=tuple(notes))

    def test_overlaps(self, structure: Structure) -> OverlapTests:
        """Fit the structure, and test the overlap of each pair of lists against it."""
        model, _ = self.solve(structure)
        return overlap_tests_of(model)

    def summarize(
        self, base: Structure, models: list[Interactions], n_jobs: int | None
    ) -> ModelSummaries:
        """Fit ``base`` with each model's interactions, for what is needed to rank them."""
        if self.has_covariates or base.heterogeneity == "chao":
            structures = [replace(base, interactions=interactions) for interactions in models]
            rows = run_each(self._summary, structures, n_jobs, chunk_size=16)
            return ModelSummaries(*np.array(rows).T)

        results = fit_poisson_batch(base, models, self.cell_counts, self.lists_differ)
        sizes, variances, logliks = results.T
        n_shared_terms = self.coding.n_terms + len(base.names(list_names(self.study)))
        n_interactions = np.array([len(interactions) for interactions in models], dtype=float)
        return ModelSummaries(sizes, variances, logliks, n_shared_terms + n_interactions)

    def _summary(self, structure: Structure) -> tuple[float | None, ...]:
        """One model's entries in ``ModelSummaries``."""
        try:
            model, linear = self.solve(structure)
        except EstimationError:
            return (np.nan,) * len(ModelSummaries._fields)
        linear = replace(linear, sampling=self.study.sampling)
        size, variance = size_and_variance(linear, parameter_covariance(linear))
        return size, variance, linear.loglik, len(model.theta)


def overlap_tests_of(model: ListModel) -> OverlapTests:
    """Test the number on both of each pair of lists against the number that a model expects."""
    histories = np.asarray(model.study.histories, dtype=float)
    observed_overlaps = (histories * model.study.weights) @ histories.T
    patterns, expected = model.expected()
    t, n_cells = patterns.shape
    if n_cells == t and t > 1:
        # The lists are alike, and a cell is a number of lists, k. Such an individual is on both of
        # any two with the probability k (k - 1) / (t (t - 1)).
        k = np.arange(1, t + 1)
        expected_overlaps = np.full((t, t), expected @ (k * (k - 1)) / (t * (t - 1)))
    else:
        expected_overlaps = (patterns * expected) @ patterns.T
    return overlap_tests(observed_overlaps, expected_overlaps)

"""Fit log-linear models to one study."""

from dataclasses import dataclass, replace
from functools import cached_property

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
from skcapture.estimators.lists._search import fit_tables
from skcapture.estimators.lists._table import Joined, Structure, cell_of, patterns
from skcapture.results._estimate import Estimate, OfThisRoot
from skcapture.results._fit_steps import likelihood_attributes
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._parallel import run_each
from skcapture.utils._typing import Array

# Stands for minus infinity: the cells that have such a term are then lost in the rounding.
_NEVER = -50.0


@dataclass(frozen=True)
class Fitter:
    study: Study
    coding: Coding

    @property
    def histories(self) -> Array:
        assert self.study.histories is not None
        return self.study.histories

    @property
    def by_list(self) -> bool:
        return any(column.part != "animal" for column in self.coding.columns)

    @property
    def is_plain(self) -> bool:
        """Whether the table says all, so that many models can be fitted to it at once."""
        return not self.study.covariate_names

    @cached_property
    def tally(self) -> Array:
        return np.bincount(
            cell_of(self.histories), self.study.weights, 2 ** len(self.histories) - 1
        )

    def exists(self, structure: Structure) -> bool:
        return structure.exists(self.tally, self.by_list)

    def solve(self, structure: Structure) -> tuple[ListModel, Linearization]:
        """Chao's terms cannot be negative, so the first that is goes, until none is."""
        model, linear = self._solve(structure)
        own = model.theta[list(model.nonnegative)]
        if not (own < 0).any():
            return model, linear
        return self.solve(
            replace(structure, steps=tuple(np.delete(structure.steps, (own < 0).argmax()).tolist()))
        )

    def _solve(self, structure: Structure) -> tuple[ListModel, Linearization]:
        study, lists = self.study, list_names(self.study)
        observed = structure.columns(self.histories.astype(float))
        scale, is_empty = np.maximum(np.abs(observed).max(axis=1), 1.0), ~observed.any(axis=1)
        model = ListModel(
            study=study,
            coding=self.coding.with_parameters(structure.names(lists), np.diag(1 / scale)),
            theta=np.append(naive_start(study, self.coding), _NEVER * is_empty),
            likelihood="Huggins",
            structure=structure,
            scale=scale,
            lists=lists,
        )
        system = model.equations(study)
        with explained(study, self.coding, model):
            require_recaptures(study)
            root = maximize(system.totals, model.theta, model.metric())
            model, terms = replace(model, theta=root.theta), system.terms(root.theta)
            if (model.theta[list(model.nonnegative)] < 0).any():
                root = replace(root, flat=root.flat[:, :0])  # it is fitted again without that term
            linear = model.linearized(root, terms, system)
        is_none_missed = linear.size < study.n_observed * (1 + 1e-5)
        if structure.interactions and is_none_missed and not self.exists(structure):
            raise EstimationError(
                f"There is no estimate with the interactions {listing(structure.names(lists), 8)}: "
                "the table's empty cells drive the number unseen to zero. Fit fewer of them."
            )
        return model, linear

    def estimate(self, structure: Structure) -> Estimate:
        model, linear = self.solve(structure)
        study, k = self.study, len(model.theta)
        attributes = likelihood_attributes(
            study, linear.loglik, k, study.n_observed * len(self.histories)
        )
        if attributes:
            attributes["bic_"] = k * np.log(study.n_observed) - 2 * attributes["loglik_"]
        if attributes and self.is_plain:
            seen = np.unique(np.packbits(self.histories, axis=0), axis=1, return_inverse=True)[1]
            tally = np.bincount(seen.ravel(), study.weights)
            best = tally @ np.log(tally / study.n_observed)
            attributes |= {
                "deviance_": max(2 * (best - attributes["loglik_"]), 0.0),
                "df_": 2 ** len(self.histories) - 2 - k,
            }
        estimate = Estimate.of(model, linear, attributes)
        is_empty = ~model.structure.columns(self.histories.astype(float)).any(axis=1)
        if not is_empty.any():
            return estimate
        coefficients, names = (
            estimate.coefficients.copy(),
            np.array(model.structure.names(model.lists)),
        )
        coefficients[k - is_empty.size :][is_empty] = -np.inf
        notes = [note for note in estimate.notes if not isinstance(note, OfThisRoot)]
        empty = listing(names[is_empty], 8)
        note = f"No one is on all the lists of {empty}, so the coefficient is minus infinity."
        return replace(estimate, coefficients=coefficients, notes=(*notes, note))

    def tests(self, structure: Structure) -> OverlapTests:
        return tests_of(self.solve(structure)[0])

    def compared(
        self, base: Structure, models: list[tuple[Joined, ...]], n_jobs: int | None
    ) -> Array:
        """Each model's size, variance, log-likelihood and number of parameters, or NaN."""
        if self.is_plain and base.heterogeneity != "chao":
            k = self.coding.n_terms + len(base.columns(patterns(base.n_lists)[:, :1]))
            found = fit_tables(base, models, self.tally, self.by_list)
            return np.column_stack([found, k + np.array(list(map(len, models)))])
        structures = [replace(base, interactions=own) for own in models]
        return np.array(run_each(self._compared, structures, n_jobs, chunk_size=16))

    def _compared(self, structure: Structure) -> tuple[float | None, ...]:
        try:
            model, linear = self.solve(structure)
        except EstimationError:
            return (np.nan,) * 4
        linear = replace(linear, sampling=self.study.sampling)
        return (
            *size_and_variance(linear, parameter_covariance(linear)),
            linear.loglik,
            len(model.theta),
        )


def tests_of(model: ListModel) -> OverlapTests:
    histories = np.asarray(model.study.histories, dtype=float)
    cells, expected = model.expected()
    if cells.shape[1] == len(cells) and len(cells) > 1:  # cells that are numbers of lists
        k, t = np.arange(1, len(cells) + 1), len(cells)
        cells, expected = np.ones((t, 1)), np.array([expected @ (k * (k - 1)) / (t * (t - 1))])
    return overlap_tests(
        (histories * model.study.weights) @ histories.T, (cells * expected) @ cells.T
    )

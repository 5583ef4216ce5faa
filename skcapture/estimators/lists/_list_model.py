"""The log-linear model as a likelihood for each individual, given that it is on some list.

Against being on no list, a pattern y has the log odds sum_j y_j eta_j + lambda's(y), with eta_j the
predictor of list j and s the interactions. An individual stands for 1 + 1 / (the sum of the odds).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from skcapture.checks._requirements import require_complete
from skcapture.core._conditioning import squares
from skcapture.core._counts import draw_category
from skcapture.core._distinct import distinct, sums_by
from skcapture.core._solver import Metric
from skcapture.core._special import safe_exp, softmax
from skcapture.core._system import System, Terms
from skcapture.data._design import Design
from skcapture.data._study import Study, take
from skcapture.estimators.lists._structure import Structure, TableCells, names_in
from skcapture.results._model import CaptureModel
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array, Rows

# A fit that runs off is blamed on the structure's terms if they move by at least this share.
_MIN_SHARE_OF_DIVERGENCE = 0.05


class _CellStatistics(NamedTuple):
    """The model's terms in every cell, worked out once for each distinct row of covariates."""

    values: Array  # (k, cells, kinds)
    kind: Array  # (n,): each individual's kind, which is its row of covariates


class ExpectedCounts(NamedTuple):
    """How many of the individuals seen a model expects in each cell."""

    patterns: Array  # (lists, cells)
    counts: Array  # (cells,)


@dataclass(frozen=True)
class ListData:
    """The data of the likelihood. Its terms are the design's, followed by the structure's."""

    design: Design
    histories: Array  # (lists, n)
    structure: Structure
    scale: Array  # what each of the structure's terms is divided by

    def take(self, rows: Rows) -> Self:
        return replace(self, design=self.design.take(rows), histories=take(self.histories, rows))

    @cached_property
    def observed_statistics(self) -> Array:
        """The (k, n) values of the terms, for each individual's own pattern."""
        histories = self.histories.astype(float)
        structure_terms = self.structure.columns(histories) / self.scale[:, None]
        return np.vstack([self.design.scores(histories), structure_terms])

    @cached_property
    def cells(self) -> TableCells:
        return self.structure.cells(self.design.by_occasion)

    @cached_property
    def cell_statistics(self) -> _CellStatistics:
        patterns = self.cells.patterns
        representatives, kind = distinct([*self.design.animal, *self.design.by_animal()])
        design = self.design.take(representatives)
        # A term that is the same for all lists counts once for each list that the cell is on.
        blocks = [design.animal[:, None] * patterns.sum(axis=0)[:, None]]
        if design.by_occasion:
            # Sum over the lists t, for each term p, cell c and kind g.
            blocks.append(np.einsum("ptg,tc->pcg", design.by_cell(), patterns))
        structure_terms = self.structure.columns(patterns) / self.scale[:, None]
        blocks.append(np.repeat(structure_terms[..., None], len(representatives), axis=2))
        return _CellStatistics(np.concatenate(blocks), kind)

    @property
    def kind(self) -> Array:
        return self.cell_statistics.kind

    def cell_probabilities(self, theta: Array) -> tuple[Array, Array]:
        """The (cells, kinds) probabilities given some list, and the (kinds,) log odds of some."""
        log_odds = np.tensordot(theta, self.cell_statistics.values, axes=1)
        return softmax(log_odds + self.cells.log_multiplicity[:, None])


def list_likelihood(theta: Array, data: ListData, weights: Array | None) -> Terms:
    """Each individual's terms.

    The model is an exponential family. So the score is the observed statistics less their mean, and
    the information is their covariance, both given that the individual is on some list.
    """
    statistics, kind = data.cell_statistics
    probabilities, log_odds_seen = data.cell_probabilities(theta)
    n_kinds = len(log_odds_seen)
    means = np.einsum("kcg,cg->kg", statistics, probabilities)
    n_unseen = safe_exp(-log_odds_seen)
    terms = Terms(
        psi=data.observed_statistics - means[:, kind],
        h=1 + n_unseen[kind],
        loglik=theta @ data.observed_statistics - log_odds_seen[kind],
        dh=(-n_unseen * means)[:, kind],
    )
    if weights is None:
        return terms

    def summed_covariance(kind_weights: Array) -> Array:
        centred = (statistics - means[:, None]).reshape(len(theta), -1)
        return squares(centred, (probabilities * kind_weights).ravel())

    def summed_hessian_of_h(factors: Array) -> Array:
        # The Hessian of h is n_unseen * (mean mean' - covariance).
        kind_weights = np.bincount(kind, factors, n_kinds) * n_unseen
        return squares(means, kind_weights) - summed_covariance(kind_weights)

    terms.information = summed_covariance(np.bincount(kind, weights, n_kinds))
    terms.bend = summed_hessian_of_h
    return terms


@dataclass(frozen=True, kw_only=True)
class ListModel(CaptureModel):
    """A fitted log-linear model. Theta has the formula's coefficients, and then the structure's."""

    structure: Structure
    scale: Array  # what each of the structure's terms is divided by
    lists: tuple[str, ...]

    def data(self, study: Study, design: Design | None = None) -> ListData:
        """The likelihood's data for any study of the same lists."""
        if study.histories is None or list_names(study) != self.lists or study.sampled is not None:
            raise ValueError(
                f"The model needs 0 or 1 for each of the lists {', '.join(self.lists)}."
            )
        if design is None:
            design = self.coding.design(study)
        return ListData(design, study.histories, self.structure, self.scale)

    def equations(self, study: Study) -> System:
        require_complete(study)
        data = self.data(study)
        # Individuals with the same pattern and the same covariates are evaluated once.
        keys = [
            *np.packbits(data.histories, axis=0),
            *data.design.animal[1:],
            *data.design.by_animal(),
        ]
        n_cells = data.cells.patterns.shape[1]
        return System(list_likelihood, data, study.weights, n_cells, keys)

    def metric(self) -> Metric:
        return Metric(np.eye(len(self.theta)), self.study.n_observed)

    @property
    def nonnegative(self) -> range:
        """The positions of Chao's terms, which come last."""
        return range(len(self.theta) - len(self.structure.chao_thresholds), len(self.theta))

    def negative_chao_terms(self) -> Array:
        """For each of Chao's terms, whether its coefficient is below zero."""
        return self.theta[list(self.nonnegative)] < 0

    def why_unbounded(self, direction: Array) -> str | None:
        first_structure_term = len(self.theta) - len(self.scale)
        structure_move = np.abs(direction[first_structure_term:]).max(initial=0.0)
        if structure_move < _MIN_SHARE_OF_DIVERGENCE * np.abs(direction).max():
            return None
        return Message(
            "There is no finite estimate with these terms: too few individuals are on more than "
            "one list to support them, as when every overlap has a term of its own. Fit fewer "
            "interactions, or set ",
            Argument("interactions", "stepwise"),
            ", which adds an interaction only if the size can still be estimated.",
        )

    def expected(self) -> ExpectedCounts:
        """The cells, and how many of the individuals seen the model expects in each."""
        data = self.data(self.study)
        probabilities, _ = data.cell_probabilities(self.theta)
        n_of_kind = np.bincount(data.kind, self.study.weights)
        return ExpectedCounts(data.cells.patterns, probabilities @ n_of_kind)

    def chances(self, design: Design, study: Study, theta: Array, kind: str) -> Array:
        """The probability of being on each list, or for ``"ever"`` on any, in the population."""
        is_missing = np.isnan(design.animal).any(axis=0)
        data = self.data(study, replace(design, animal=np.nan_to_num(design.animal)))
        cell_probabilities, log_odds_seen = data.cell_probabilities(theta)
        p_seen = self.probability(log_odds_seen)
        if kind == "ever":
            probabilities = p_seen[None]
        else:
            probabilities = data.cells.patterns @ cell_probabilities * p_seen
        if not design.by_occasion:
            probabilities = probabilities.mean(axis=0, keepdims=True)
        return np.where(is_missing, np.nan, probabilities[:, data.kind])

    def count_probabilities(self) -> Array:
        data = self.data(self.study)
        probabilities, _ = data.cell_probabilities(self.theta)
        n_lists_on = data.cells.patterns.sum(axis=0).round().astype(int)
        by_count = sums_by(n_lists_on - 1, probabilities.T, len(self.lists)).T
        return by_count[:, data.kind]

    def redraw(self, rows: Array, rng: np.random.Generator) -> Study:
        data = self.data(self.study)
        probabilities, _ = data.cell_probabilities(self.theta)
        patterns = data.cells.patterns[:, draw_category(probabilities[:, data.kind[rows]], rng)]
        # A cell that is only a number of lists takes that many at random. So rank the lists at
        # random, but with those that the cell is certainly on first, and take the top ones.
        is_certain = patterns.round(9) >= 1
        sort_keys = rng.random(patterns.shape)
        sort_keys[is_certain] -= 1
        ranks = sort_keys.argsort(axis=0).argsort(axis=0)
        return self.study.take(rows).with_histories(ranks < patterns.sum(axis=0).round())

    def published_attributes(self) -> dict[str, Any]:
        interactions = self.structure.interactions
        return {
            "interactions_": [names_in(interaction, self.lists) for interaction in interactions]
        }


def list_names(study: Study) -> tuple[str, ...]:
    """The names of a study's lists. Histories have the labels of their occasions instead."""
    if study.lists:
        return study.lists
    return tuple(str(label) for label in study.occasion_labels)

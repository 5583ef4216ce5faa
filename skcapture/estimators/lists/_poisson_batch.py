"""Fit many log-linear models to one table at once, as Poisson regressions on its cells.

This is the quick way to rank the models of a study without covariates. The intercept is the log of
the expected number on no list. All the models share one design, and each has a mask of its terms.
"""

from dataclasses import replace
from itertools import chain

import numpy as np
from scipy.special import xlogy

from skcapture.estimators.lists._structure import Interactions, Structure, has_empty_margin
from skcapture.utils._typing import Array

# The Newton iterations after which a model is taken as it stands.
_MAX_ITERATIONS = 40
# A model has converged once no coefficient moves by more than this.
_STEP_TOLERANCE = 1e-4
# A longer Newton step is shortened to this.
_MAX_STEP = 2
# The log of an expected count is capped here, so that nothing overflows.
_MAX_LOG_MEAN = 50
# Added to the information's diagonal, so that a model with no estimate can still be solved.
_RIDGE = 1e-10
# A model has no estimate if the variance of its intercept is beyond this.
_MAX_INTERCEPT_VARIANCE = 1e5
# The models are fitted in blocks, whose largest array has about this many entries.
_MAX_BLOCK_ENTRIES = 2**21


def fit_poisson_batch(
    base: Structure, models: list[Interactions], cell_counts: Array, lists_differ: bool
) -> Array:
    """Fit ``base`` with each model's interactions, and return an array of shape (models, 3).

    Each row has the size, its variance, and the log-likelihood given that an individual is on some
    list. They are NaN for a model with no estimate.
    """
    interactions = tuple(dict.fromkeys(chain.from_iterable(models)))
    design = replace(base, interactions=interactions).poisson_design(lists_differ)
    design = design / np.abs(design).max(axis=1, keepdims=True)

    # Every model has all the terms that are not interactions, and its own interactions.
    n_main_effects = base.n_lists if lists_differ else 1
    row_of = {interaction: row for row, interaction in enumerate(interactions, 1 + n_main_effects)}
    has_term = np.ones((len(models), len(design)), dtype=bool)
    has_term[:, list(row_of.values())] = False
    model_indices = np.repeat(np.arange(len(models)), [len(model) for model in models])
    term_indices = [row_of[interaction] for interaction in chain.from_iterable(models)]
    has_term[model_indices, term_indices] = True

    entries_per_model = max(len(design) ** 2, len(cell_counts))
    block_size = max(_MAX_BLOCK_ENTRIES // entries_per_model, 1)
    results = []
    for start in range(0, len(models), block_size):
        block = _PoissonBlock(design, cell_counts, has_term[start : start + block_size])
        results.append(block.summarize(block.fit()))
    return np.vstack(results)


class _PoissonBlock:
    """Poisson regressions on one (terms, cells) design, with a (models, terms) mask of terms."""

    def __init__(self, design: Array, cell_counts: Array, has_term: Array) -> None:
        self.design = design
        self.cell_counts = cell_counts
        self.all_models = np.arange(len(has_term))
        # A term that no one has is minus infinity. It is not fitted, and its cells expect no one.
        is_empty = has_empty_margin(design, cell_counts)
        self.is_possible_cell = (has_term & is_empty) @ design == 0
        self.is_fitted = has_term & ~is_empty

        n_terms = len(design)
        self._term_products = (design[:, None] * design).reshape(n_terms**2, -1).T
        self._both_fitted = self.is_fitted[:, :, None] & self.is_fitted[:, None]
        # A one on the diagonal holds a term that is not fitted at zero.
        self._diagonal = np.eye(n_terms) * np.where(self.is_fitted[:, None], _RIDGE, _RIDGE + 1)

    def _information(self, means: Array, models: Array) -> Array:
        """The (models, terms, terms) information of those models, at (models, cells) means."""
        n_terms = len(self.design)
        information = (means @ self._term_products).reshape(-1, n_terms, n_terms)
        return information * self._both_fitted[models] + self._diagonal[models]

    def _means(self, theta: Array, models: Array) -> Array:
        """The (models, cells) expected counts of those models, at their coefficients."""
        log_means = np.minimum(theta @ self.design, _MAX_LOG_MEAN)
        return np.exp(log_means) * self.is_possible_cell[models]

    def _solve(self, residuals: Array, means: Array, models: Array) -> Array:
        """The weighted least squares of Newton's method, for (models, cells) residuals."""
        score = residuals @ self.design.T * self.is_fitted[models]
        return np.linalg.solve(self._information(means, models), score[..., None])[..., 0]

    def fit(self) -> Array:
        """The (models, terms) coefficients, by Newton's method."""
        counts = self.cell_counts
        # The usual start of a GLM: one reweighted regression, from means equal to the counts + 1/2.
        means = (counts + 0.5) * self.is_possible_cell
        theta = self._solve(means * np.log(counts + 0.5) + counts - means, means, self.all_models)

        unconverged = self.all_models
        for _ in range(_MAX_ITERATIONS):
            means = self._means(theta[unconverged], unconverged)
            steps = self._solve(counts - means, means, unconverged)
            step_lengths = np.abs(steps).max(axis=1)
            damping = _MAX_STEP / np.maximum(step_lengths, _MAX_STEP)
            theta[unconverged] += steps * damping[:, None]
            unconverged = unconverged[step_lengths > _STEP_TOLERANCE]
            if not unconverged.size:
                break
        return theta

    def summarize(self, theta: Array) -> Array:
        """Each model's size, variance and conditional log-likelihood, or NaN."""
        means = self._means(theta, self.all_models)
        intercept_unit = np.eye(len(self.design))[None, :, :1]
        first_column = np.linalg.solve(self._information(means, self.all_models), intercept_unit)
        intercept_variance = first_column[:, 0, 0]

        # The number unseen has a Poisson variance, and that of its estimated mean.
        n_unseen = np.exp(np.minimum(theta[:, 0], _MAX_LOG_MEAN))
        sizes = self.cell_counts.sum() + n_unseen
        variances = n_unseen + n_unseen**2 * intercept_variance
        logliks = xlogy(self.cell_counts, means / means.sum(axis=1, keepdims=True)).sum(axis=1)
        has_estimate = np.abs(intercept_variance) < _MAX_INTERCEPT_VARIANCE
        return np.where(has_estimate[:, None], np.column_stack([sizes, variances, logliks]), np.nan)

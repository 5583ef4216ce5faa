"""What a fitted Huggins model says of any animals."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from skcapture.checks._requirements import require_complete
from skcapture.core._linearization import Linearization
from skcapture.core._special import logistic
from skcapture.core._system import Method, System, Terms, differences
from skcapture.data._design import Cells
from skcapture.data._study import Study
from skcapture.estimators.common._histories import Mixture, binomial_count_probabilities
from skcapture.estimators.common._latent import Hidden
from skcapture.estimators.common._naive import huggins_system, random_effect_attributes
from skcapture.results._model import CaptureModel
from skcapture.utils._typing import Array


def _second_form_contributions(cells: Cells, order: int | None, theta: Array) -> Array:
    """The number of animals that each stands for, in the second Horvitz-Thompson form.

    It is h = y / E[Y]: the animal's captures over the number expected of one like it, caught or
    not. The shape is (n,).
    """
    design = cells.design
    expected_captures = 0.0
    # E[Y] = sum_j p_j, averaged over the nodes of the random effect if there is one.
    for shift, node_weight in zip(*Hidden(order).shifts(theta), strict=True):
        eta = design.predict(theta) + shift
        probability, hazard = logistic(eta)
        if design.behavior:
            # p_j mixes first capture and recapture, by P(unmarked at j) = prod_{k < j} (1 - p_k).
            hazard = hazard * cells.exposure
            unmarked = np.exp(hazard - np.cumsum(hazard, axis=0))
            recapture, _ = logistic(eta + design.response(theta))
            probability = unmarked * probability + (1 - unmarked) * recapture
        expected_at_node = (probability * cells.exposure).sum(axis=0)
        expected_captures = expected_captures + node_weight * expected_at_node
    return cells.caught.sum(axis=0) / expected_captures


def _with_second_form(
    method: Method, order: int | None, theta: Array, data: Any, weights: Array | None
) -> Terms:
    """The terms of ``method``, with the second form's h and its numerical derivatives."""
    cells = data if order is None else data.cells
    contributions = partial(_second_form_contributions, cells, order)
    dh = None if weights is None else differences(contributions, theta)
    return replace(method(theta, data, weights), h=contributions(theta), dh=dh, bend=None)


@dataclass(frozen=True, kw_only=True)
class HugginsModel(CaptureModel):
    """A logistic model of capture. With a random effect, theta ends with its standard deviation."""

    # The order of the random effect's quadrature, or None if there is no random effect.
    order: int | None
    # Whether the size is the second Horvitz-Thompson form.
    second_form: bool

    def uncertain_attributes(self, linear: Linearization, covariance: Array) -> dict[str, Any]:
        return {} if self.order is None else random_effect_attributes(self, covariance)

    def for_likelihood(self) -> Self:
        return replace(self, second_form=False) if self.second_form else self

    def equations(self, study: Study) -> System:
        require_complete(study)
        # With behaviour, the second form needs the occasions one by one, in their order.
        pool = not (self.second_form and self.coding.behavior)
        cells = Cells.of(study, self.coding.design(study), pool=pool)
        system = huggins_system(cells, study.weights, self.order)
        if self.second_form:
            return system.using(partial(_with_second_form, system.method, self.order))
        return system

    def _mixture(self) -> Mixture:
        return Mixture.of(self, *Hidden(self.order).shifts(self.theta))

    @property
    def predicts_counts(self) -> bool:
        return True

    def count_probabilities(self) -> Array:
        design = self.coding.design(self.study)
        n_occasions = self.study.n_occasions
        # A count is binomial if the animal has one known probability on all its occasions.
        is_binomial = not (
            self.order or design.by_occasion or design.behavior or self.study.has_losses
        )
        if is_binomial and n_occasions is not None:
            return binomial_count_probabilities(design.predict(self.theta), n_occasions)[:, 0]
        return self._mixture().count_probabilities()

    def redraw(self, rows: Array, rng: np.random.Generator) -> Study:
        return self._mixture().redraw(rows, rng)

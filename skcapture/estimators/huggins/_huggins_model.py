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
from skcapture.estimators.common._histories import Mixture, binomial_counts
from skcapture.estimators.common._latent import Hidden
from skcapture.estimators.common._naive import huggins_system, random_effect_attributes
from skcapture.results._model import CaptureModel
from skcapture.utils._typing import Array


def _second_form(cells: Cells, order: int | None, theta: Array) -> Array:
    """Each animal's captures over the number expected of one like it, caught or not."""
    design, expected = cells.design, 0.0
    for shift, prior in zip(*Hidden(order).shifts(theta), strict=True):
        eta = design.predict(theta) + shift
        chance, hazard = logistic(eta)
        if design.behavior:
            hazard = hazard * cells.exposure
            unmarked = np.exp(hazard - np.cumsum(hazard, axis=0))
            chance = unmarked * chance + (1 - unmarked) * logistic(eta + design.response(theta))[0]
        expected = expected + prior * (chance * cells.exposure).sum(axis=0)
    return cells.caught.sum(axis=0) / expected


def _with_second_form(
    method: Method, order: int | None, theta: Array, data: Any, weights: Array | None
) -> Terms:
    second = partial(_second_form, data if order is None else data.cells, order)
    dh = None if weights is None else differences(second, theta)
    return replace(method(theta, data, weights), h=second(theta), dh=dh, bend=None)


@dataclass(frozen=True, kw_only=True)
class HugginsModel(CaptureModel):
    order: int | None  # of the random effect's quadrature
    second_form: bool

    def uncertain_attributes(self, linear: Linearization, covariance: Array) -> dict[str, Any]:
        return {} if self.order is None else random_effect_attributes(self, covariance)

    def for_likelihood(self) -> Self:
        return replace(self, second_form=False) if self.second_form else self

    def equations(self, study: Study) -> System:
        require_complete(study)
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
        design, t = self.coding.design(self.study), self.study.n_occasions
        if (
            self.order
            or design.by_occasion
            or design.behavior
            or self.study.has_losses
            or t is None
        ):
            return self._mixture().count_probabilities()
        return binomial_counts(design.predict(self.theta), t)[:, 0]

    def redraw(self, rows: Array, rng: np.random.Generator) -> Study:
        return self._mixture().redraw(rows, rng)

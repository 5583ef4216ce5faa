"""Methods that are written as functions of the linear predictor, and not of theta.

Such a function is called a law. It gives each animal's log-likelihood and h, with their derivatives
along the predictor. ``law_terms`` turns those into derivatives along theta, by the chain rule.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from skcapture.core._conditioning import squares
from skcapture.core._system import Terms
from skcapture.data._design import Design
from skcapture.data._study import take
from skcapture.utils._typing import Array, Rows


@dataclass(frozen=True)
class Slope:
    """The derivatives of a quantity that each animal has."""

    predictor: Array  # (T, n): along each cell's linear predictor
    response: Array | float = 0.0  # along the behavioural response, which being marked adds

    def times(self, factor: Array) -> "Slope":
        return Slope(self.predictor * factor, self.response * factor)

    def plus(self, other: "Slope") -> "Slope":
        return Slope(self.predictor + other.predictor, self.response + other.response)

    def along_theta(self, design: Design) -> Array:
        """Return the (k, n) derivatives along the coefficients. Those of behaviour come last."""
        scores = design.scores(self.predictor)
        if design.marked is not None:
            scores[-design.marked.n_terms :] = design.marked.scores(np.asarray(self.response))
        return scores


@dataclass(frozen=True)
class LawValues:
    """What a law says of each animal. It gives second derivatives by ``bends`` or by ``turns``."""

    loglik: Array  # (n,)
    score: Slope  # of loglik
    h: Array  # (n,)
    dh: Slope
    # Where an animal has a single predictor: the (n,) second derivatives of loglik and of h.
    bends: tuple[Array, Array] | None = None
    # Otherwise: for a change in the predictor and one in the response, the changes in score and dh.
    turns: Callable[[Array, Array | float], tuple[Slope, Slope]] | None = None


# A law takes the predictor of a first capture, the behavioural response and the cells.
Law = Callable[[Array, Any, Any], LawValues]


@dataclass(frozen=True)
class LawData:
    """The rows that a law is evaluated on."""

    cells: Any  # whatever the law takes; it has a `design` and a `take`
    # (n,): adds this multiple of each animal's h to the likelihood, as the Lagrange multiplier of
    # a constraint on the sizes does.
    tilt: Array | None = None

    def take(self, rows: Rows) -> "LawData":
        return LawData(self.cells.take(rows), take(self.tilt, rows))


def law_terms(theta: Array, data: LawData, weights: Array | None, *, law: Law) -> Terms:
    """Evaluate a law at theta. Second derivatives are left out if ``weights`` is None."""
    design = data.cells.design
    values = law(design.predict(theta), design.response(theta), data.cells)
    psi, dh = _psi_and_dh(values.score, values.dh, data)
    terms = Terms(psi, values.h, values.loglik, dh)
    if weights is None:
        return terms

    if values.bends is not None:
        loglik_curvature, h_curvature = values.bends
        if data.tilt is not None:
            loglik_curvature = loglik_curvature + data.tilt * h_curvature
        terms.information = -squares(design.animal, weights * loglik_curvature)
        terms.bend = lambda factors: squares(design.animal, factors * h_curvature)
        return terms

    # Every animal-level term shifts all of an animal's predictors alike, so the derivatives along
    # the intercept serve for them all. Each other term needs a pass of its own.
    assert values.turns is not None
    directions = np.eye(len(theta))[[0, *range(len(design.animal), len(theta))]]
    changes = []
    for direction in directions:
        score_change, dh_change = values.turns(
            design.predict(direction), design.response(direction)
        )
        changes.append(_psi_and_dh(score_change, dh_change, data))
    derivatives: Array = np.array(changes)  # (directions, 2, k, n)
    terms.information = -_summed_hessian(design, derivatives[:, 0], weights)
    terms.bend = partial(_summed_hessian, design, derivatives[:, 1])
    return terms


def _psi_and_dh(score: Slope, dh: Slope, data: LawData) -> tuple[Array, Array]:
    """Take both slopes to theta, each of shape (k, n), and add any tilt to the score."""
    design = data.cells.design
    h_gradient = dh.along_theta(design)
    from_tilt = 0 if data.tilt is None else data.tilt * h_gradient
    return score.along_theta(design) + from_tilt, h_gradient


def _summed_hessian(design: Design, derivatives: Array, factors: Array) -> Array:
    """Sum the animals' (k, k) second derivatives, each times its factor.

    ``derivatives`` has shape (directions, k, n). It holds the change in each animal's gradient
    along the intercept, and then along each term that is not animal-level.
    """
    along_animal_terms = (derivatives[0] * factors) @ design.animal.T
    along_other_terms = (derivatives[1:] @ factors).T
    hessian = np.hstack([along_animal_terms, along_other_terms])
    return (hessian + hessian.T) / 2

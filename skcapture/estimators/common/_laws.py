"""Methods written as functions of the linear predictor, with derivatives by the chain rule."""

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
    """A derivative along each cell's predictor (T, n), and along what being marked adds to it."""

    predictor: Array
    response: Array | float = 0.0

    def times(self, factor: Array) -> "Slope":
        return Slope(self.predictor * factor, self.response * factor)

    def plus(self, other: "Slope") -> "Slope":
        return Slope(self.predictor + other.predictor, self.response + other.response)

    def by_term(self, design: Design) -> Array:
        scores = design.scores(self.predictor)
        if design.marked is not None:
            scores[-design.marked.n_terms :] = design.marked.scores(np.asarray(self.response))
        return scores


@dataclass(frozen=True)
class Pointwise:
    loglik: Array
    score: Slope
    h: Array
    dh: Slope
    # Where an animal has one predictor: the derivatives of the score and of dh along it.
    bends: tuple[Array, Array] | None = None
    # Otherwise: how the two change with given changes in the predictor and in the response.
    turns: Callable[[Array, Array | float], tuple[Slope, Slope]] | None = None


# (the predictor of a first capture, what being marked adds, the cells) -> their values.
Law = Callable[[Array, Any, Any], Pointwise]


@dataclass(frozen=True)
class LawData:
    cells: Any  # whatever the law takes; it has a `design` and a `take`
    # Adds so many times each animal's h to the likelihood, as a constraint's multiplier does.
    tilt: Array | None = None

    def take(self, rows: Rows) -> "LawData":
        return LawData(self.cells.take(rows), take(self.tilt, rows))


def law_terms(theta: Array, data: LawData, weights: Array | None, *, law: Law) -> Terms:
    design = data.cells.design

    def by_term(score: Slope, dh: Slope) -> tuple[Array, Array]:
        of_h = dh.by_term(design)
        return score.by_term(design) + (0 if data.tilt is None else data.tilt * of_h), of_h

    values = law(design.predict(theta), design.response(theta), data.cells)
    psi, dh = by_term(values.score, values.dh)
    terms = Terms(psi, values.h, values.loglik, dh)
    if weights is None:
        return terms
    if values.bends is not None:
        of_score, of_h = values.bends
        of_score = of_score if data.tilt is None else of_score + data.tilt * of_h
        terms.information = -squares(design.animal, weights * of_score)
        terms.bend = lambda factors: squares(design.animal, factors * of_h)
        return terms

    def summed(slopes: Array, factors: Array) -> Array:
        hessian = np.hstack([(slopes[0] * factors) @ design.animal.T, (slopes[1:] @ factors).T])
        return (hessian + hessian.T) / 2

    # Every animal-level term shifts an animal's predictors alike, so the intercept serves them all.
    assert values.turns is not None
    units = np.eye(len(theta))[[0, *range(len(design.animal), len(theta))]]
    turns = (values.turns(design.predict(unit), design.response(unit)) for unit in units)
    slopes = np.array([by_term(*turn) for turn in turns])
    terms.information = -summed(slopes[:, 0], weights)
    terms.bend = partial(summed, slopes[:, 1])
    return terms

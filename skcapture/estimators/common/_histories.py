"""The probability of capture histories under a logistic model."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from skcapture.checks._requirements import refuse_losses
from skcapture.core._conditioning import squares
from skcapture.core._counts import count_distribution, draw_category, draw_histories, log_binomial
from skcapture.core._quadrature import WIDEST_SD, quadrature_order
from skcapture.core._solver import Root, UnboundedError
from skcapture.core._special import at_least_once, logistic, softmax
from skcapture.core._system import Terms
from skcapture.data._design import JUST_CAUGHT, MARKED, Cells, Design, over_occasions
from skcapture.data._study import Study
from skcapture.results._model import CaptureModel
from skcapture.utils._typing import Array

_MOST_AT_ONCE = 2**21


@dataclass(frozen=True)
class Histories:
    """Cells' probabilities at a linear predictor of shape (..., T, n)."""

    first: Array  # the chance of a first capture
    actual: Array  # the chance given the animal's past
    log_probability: Array  # of the history, of shape (..., n)
    hazard: Array  # -log of the chance of never being caught, of shape (..., n)

    @classmethod
    def at(cls, eta: Array, response: Array | float, cells: Cells) -> "Histories":
        """``response`` is what each cell's state adds."""
        first, first_hazard = logistic(eta)
        actual, hazard = first, first_hazard
        if cells.marked is not None:
            eta = eta + response
            actual, hazard = logistic(eta)
        return cls(
            first,
            actual,
            over_occasions(cells.caught * eta - cells.trials * hazard),
            over_occasions(cells.exposure * first_hazard),
        )

    def residual(self, cells: Cells) -> Array:
        return cells.caught - cells.trials * self.actual

    def information(self, cells: Cells, seen: Array, unseen: Array) -> Array:
        """The logistic information of weighted histories, plus that of weighted empty ones."""
        observed = (seen * cells.trials) * (self.actual * (1 - self.actual))
        empty = (unseen * cells.exposure) * (self.first * (1 - self.first))
        if cells.marked is None:
            return cells.design.gram(observed + empty)
        return cells.design.gram(observed, cells.marked) + cells.design.gram(empty)


def conditional_likelihood(theta: Array, cells: Cells, weights: Array | None) -> Terms:
    """Huggins's likelihood: each history's probability, given at least one capture."""
    design = cells.design
    if design.n_terms == len(design.animal) and len(cells.caught) == 1:
        return _binomial_likelihood(theta, cells, weights)
    model = Histories.at(design.predict(theta), design.response(theta, cells.marked), cells)
    caught, unseen = at_least_once(model.hazard)
    hazard_slope = design.scores(cells.exposure * model.first)
    missed = unseen * hazard_slope
    terms = Terms(
        psi=design.scores(model.residual(cells), cells.marked) - missed,
        h=1 + unseen,
        loglik=model.log_probability - np.log(caught),
    )
    if weights is not None:
        terms.dh = missed * -terms.h
        terms.information = model.information(cells, weights, weights * unseen)
        terms.information += (terms.dh * weights) @ hazard_slope.T

        def bend(factors: Array) -> Array:
            factors = factors * unseen * terms.h
            variance = factors * cells.exposure * (model.first * (1 - model.first))
            return squares(hazard_slope, factors * (terms.h + unseen)) - design.gram(variance)

        terms.bend = bend
    return terms


def _binomial_likelihood(theta: Array, cells: Cells, weights: Array | None) -> Terms:
    """The same where each animal is one cell, in half the work."""
    x, y, t, eta = (
        cells.design.animal,
        cells.caught[0],
        cells.trials[0],
        cells.design.predict(theta)[0],
    )
    p, hazard = logistic(eta)
    hazard *= t
    caught, unseen = at_least_once(hazard)
    mean = t * p / caught
    terms = Terms(x * (y - mean), 1 + unseen)
    if theta.ndim == 1:
        terms.loglik = y * eta - hazard - np.log(caught)
    if weights is not None:
        falls, spare = unseen * mean, 1 - p
        terms.dh = x * -falls
        terms.information = squares(x, weights * (mean * spare - falls * t * p))
        terms.bend = lambda factors: squares(x, factors * falls * (mean + t * p * unseen - spare))
    return terms


def with_enough_nodes(
    solve: Callable[[Array, int], Root], start: Array, sd: Callable[[Array], float], t: float
) -> tuple[Root, int]:
    """Solve again with a finer quadrature, until it suits the spread ``sd(theta)`` it finds."""
    order = quadrature_order(1.25 * sd(start), t)
    while True:
        root = solve(start, order)
        if sd(root.theta) > WIDEST_SD:
            raise UnboundedError(root.theta - start)
        if quadrature_order(sd(root.theta), t) <= order:
            return root, order
        start, order = root.theta, quadrature_order(1.25 * sd(root.theta), t)


def binomial_counts(eta: Array, t: Array) -> Array:
    """For (Q, n) logits, the (K, Q, n) chances of 1, 2, ... captures, given at least one."""
    most = int(t.max())
    ways = log_binomial(t if t.min() < most else t[:1], most)[1:, None]
    return softmax(ways + np.arange(1, most + 1)[:, None, None] * eta)[0]


def sampled_cells(study: Study) -> Array:
    """The (t, n) cells on which an animal could be caught, for counts too."""
    if study.sampled is not None:
        return study.sampled
    assert study.n_occasions is not None
    return np.arange(int(study.n_occasions.max()))[:, None] < study.n_occasions


@dataclass(frozen=True)
class Mixture:
    """Animals' first-capture logits (T, n), shifted by one of several (Q, n) values."""

    study: Study
    design: Design
    theta: Array
    shifts: Array
    # Each shift's probability for an animal known to have been caught, up to a factor.
    weights: Array

    @classmethod
    def of(cls, model: CaptureModel, shifts: Array, prior: Array) -> "Mixture":
        """Where the population has the (Q,) shifts in those proportions."""
        refuse_losses(model.study, "Simulating or checking the fit")
        weights = prior[:, None] * cls.chances_of_capture(model, model.theta, shifts)
        by_animal = np.broadcast_to(shifts[:, None], weights.shape)
        return cls(model.study, model.coding.design(model.study), model.theta, by_animal, weights)

    @staticmethod
    def chances_of_capture(model: CaptureModel, theta: Array, shifts: Array) -> Array:
        """Each animal's chance of being caught at all, at each shift."""
        design = model.coding.design(model.study)
        eta = design.predict(theta) + shifts[:, None, None]
        return -np.expm1(-Histories.at(eta, 0.0, Cells.of(model.study, design)).hazard)

    def _chances(self, shift: Array) -> list[Array]:
        """In each state that the design tells apart."""
        eta, sampled = self.design.predict(self.theta) + shift, sampled_cells(self.study)
        states = range(1 + (MARKED if self.design.previous is None else JUST_CAUGHT))
        return [logistic(eta + self.design.response(self.theta, s))[0] * sampled for s in states]

    def count_probabilities(self) -> Array:
        design, t, total = self.design, self.study.n_occasions, np.zeros(1)
        if (
            t is not None
            and not (design.by_occasion or design.behavior)
            and self.shifts.size * t.max() < _MOST_AT_ONCE
        ):
            pmf = binomial_counts(design.predict(self.theta) + self.shifts, t)
            total = np.einsum("kqn,qn->kn", pmf, self.weights)
            return total / total.sum(axis=0)
        for shift, weight in zip(self.shifts, self.weights, strict=True):
            pmf = count_distribution(*self._chances(shift))[1:]
            total = total + weight * pmf / pmf.sum(axis=0)
        return total / total.sum(axis=0)

    def redraw(self, rows: Array, rng: np.random.Generator) -> Study:
        chosen = replace(self, study=self.study.take(rows), design=self.design.take(rows))
        shift = self.shifts[draw_category(self.weights[:, rows], rng), rows]
        return chosen.study.with_histories(draw_histories(rng, *chosen._chances(shift)))

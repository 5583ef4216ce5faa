"""The probability of capture histories under a logistic model.

There are n animals with T cells each. A cell is an occasion, or several that the model cannot tell
apart. In a cell, eta is the logit of the capture probability p. An animal's hazard H is the sum of
-log(1 - p) over its occasions, so that it is caught at least once with the probability
1 - exp(-H), and stands for h = 1 / (1 - exp(-H)) animals.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skcapture.checks._requirements import refuse_losses
from skcapture.core._conditioning import squares
from skcapture.core._counts import count_distribution, draw_category, draw_histories, log_binomial
from skcapture.core._quadrature import MAX_RANDOM_EFFECT_SD, quadrature_order
from skcapture.core._solver import Root, UnboundedError
from skcapture.core._special import at_least_once, logistic, softmax
from skcapture.core._system import Terms
from skcapture.data._design import JUST_CAUGHT, MARKED, Cells, Design, over_occasions
from skcapture.data._study import Study
from skcapture.results._model import CaptureModel
from skcapture.utils._typing import Array

# Count probabilities are computed for all shifts at once only if that takes fewer entries.
_MAX_ENTRIES = 2**21
# A quadrature is chosen for this multiple of the current SD, so that the SD has room to grow.
_SD_MARGIN = 1.25


@dataclass(frozen=True)
class Histories:
    """The cells' probabilities at a linear predictor of shape (..., T, n).

    Each is computed when it is first asked for, since a sum over nodes needs only half of them.
    """

    eta: Array  # the logit of a first capture
    response: Array | float  # what behaviour adds to that
    cells: Cells

    @cached_property
    def _unmarked(self) -> tuple[Array, Array]:
        return logistic(self.eta)

    @cached_property
    def _given_past(self) -> tuple[Array, Array, Array]:
        """The logit, the probability and the hazard in each cell's own state."""
        if self.cells.marked is None:
            return self.eta, *self._unmarked
        eta = self.eta + self.response
        return eta, *logistic(eta)

    @property
    def first(self) -> Array:
        """The (..., T, n) capture probabilities of an animal that is not yet marked."""
        return self._unmarked[0]

    @property
    def actual(self) -> Array:
        """The (..., T, n) capture probabilities, given each animal's past."""
        return self._given_past[1]

    @property
    def log_probability(self) -> Array:
        """The (..., n) log probabilities of the histories, not conditional on capture."""
        eta, _, hazard = self._given_past
        # y log p + (t - y) log(1 - p) = y eta + t log(1 - p), for y captures in t trials.
        return over_occasions(self.cells.caught * eta - self.cells.trials * hazard)

    @property
    def hazard(self) -> Array:
        """H, or -log of the probability of never being caught, of shape (..., n)."""
        return over_occasions(self.cells.exposure * self._unmarked[1])

    def residual(self, cells: Cells) -> Array:
        """Return each cell's captures less the number expected."""
        return cells.caught - cells.trials * self.actual

    def information(self, cells: Cells, seen: Array, unseen: Array) -> Array:
        """Return the (k, k) information of a logistic regression on the whole population.

        Each animal's history has the weight ``seen``, and an empty history with its covariates has
        the weight ``unseen``.
        """
        of_seen = (seen * cells.trials) * (self.actual * (1 - self.actual))
        of_unseen = (unseen * cells.exposure) * (self.first * (1 - self.first))
        if cells.marked is None:
            return cells.first_terms.gram(of_seen + of_unseen)
        return cells.actual_terms.gram(of_seen) + cells.first_terms.gram(of_unseen)


def conditional_likelihood(theta: Array, cells: Cells, weights: Array | None) -> Terms:
    """Evaluate Huggins's (1989) likelihood: each history's probability, given any capture.

    With H' for the gradient of the hazard,

        loglik = log P(history) - log(1 - exp(-H))
        psi = sum x (y - t p) - (h - 1) H'
        dh = -h (h - 1) H'

    Derivatives are left out if ``weights`` is None.
    """
    design = cells.design
    has_only_animal_terms = design.n_terms == len(design.animal)
    if has_only_animal_terms and len(cells.caught) == 1:
        return _binomial_likelihood(theta, cells, weights)

    histories = Histories(design.predict(theta), design.response(theta, cells.marked), cells)
    p_caught, unseen = at_least_once(histories.hazard)  # unseen is h - 1
    hazard_slope = cells.first_terms.scores(cells.exposure * histories.first)
    log_caught_slope = unseen * hazard_slope
    terms = Terms(
        psi=cells.actual_terms.scores(histories.residual(cells)) - log_caught_slope,
        h=1 + unseen,
        loglik=histories.log_probability - np.log(p_caught),
    )
    if weights is None:
        return terms

    terms.dh = log_caught_slope * -terms.h
    terms.information = histories.information(cells, weights, weights * unseen)
    terms.information += (terms.dh * weights) @ hazard_slope.T

    def h_curvature(factors: Array) -> Array:
        # The second derivatives of h are h (h - 1) [(2h - 1) H' H'^T - H''].
        factors = factors * unseen * terms.h
        variance = factors * cells.exposure * (histories.first * (1 - histories.first))
        outer_products = squares(hazard_slope, factors * (terms.h + unseen))
        return outer_products - cells.first_terms.gram(variance)

    terms.bend = h_curvature
    return terms


def _binomial_likelihood(theta: Array, cells: Cells, weights: Array | None) -> Terms:
    """Evaluate the same where each animal is one cell, which takes half the work.

    The y captures in t occasions are then a zero-truncated binomial, whose mean is t p h.
    """
    x = cells.design.animal
    y = cells.caught[0]
    t = cells.trials[0]
    eta = cells.design.predict(theta)[0]
    p, hazard = logistic(eta)
    hazard *= t
    p_caught, unseen = at_least_once(hazard)
    mean = t * p / p_caught
    terms = Terms(x * (y - mean), 1 + unseen)
    if theta.ndim == 1:  # batched refits have a theta for each row, and need no likelihood
        terms.loglik = y * eta - hazard - np.log(p_caught)
    if weights is not None:
        q = 1 - p
        h_decline = unseen * mean  # -dh / d eta
        terms.dh = x * -h_decline
        # The information is the variance of y, which is the derivative of its mean along eta.
        terms.information = squares(x, weights * (mean * q - h_decline * t * p))
        terms.bend = lambda factors: squares(x, factors * h_decline * (mean + t * p * unseen - q))
    return terms


def with_enough_nodes(
    solve: Callable[[Array, int], Root], start: Array, sd: Callable[[Array], float], t: float
) -> tuple[Root, int]:
    """Solve with ever finer quadratures, until one suits the standard deviation that it finds.

    ``solve(start, order)`` finds the root, ``sd(theta)`` is the SD of the normal term on the logit,
    and ``t`` is the number of occasions. Returns the root and the quadrature's order.
    """
    order = quadrature_order(_SD_MARGIN * sd(start), t)
    while True:
        root = solve(start, order)
        fitted_sd = sd(root.theta)
        if fitted_sd > MAX_RANDOM_EFFECT_SD:
            raise UnboundedError(root.theta - start)
        if quadrature_order(fitted_sd, t) <= order:
            return root, order
        start = root.theta
        order = quadrature_order(_SD_MARGIN * fitted_sd, t)


def binomial_count_probabilities(eta: Array, t: Array) -> Array:
    """For (Q, n) logits, return the (K, Q, n) probabilities of 1 to K captures, given any.

    ``t`` has each animal's number of occasions, and K is the largest.
    """
    max_count = int(t.max())
    occasions = t if t.min() < max_count else t[:1]  # one column serves all if they are equal
    log_orders = log_binomial(occasions, max_count)[1:, None]
    # P(y) is proportional to choose(t, y) exp(y eta).
    probabilities, _ = softmax(log_orders + np.arange(1, max_count + 1)[:, None, None] * eta)
    return probabilities


def _sampled_occasions(study: Study) -> Array:
    """Flag the (t, n) occasions on which each animal could be caught, for counts too."""
    if study.sampled is not None:
        return study.sampled
    assert study.n_occasions is not None
    return np.arange(int(study.n_occasions.max()))[:, None] < study.n_occasions


@dataclass(frozen=True)
class Mixture:
    """A fitted logistic model in which each animal's logits are shifted by one of Q values.

    It predicts the animals' capture counts, and simulates new histories for them.
    """

    study: Study
    design: Design
    theta: Array
    shifts: Array  # (Q, n)
    # (Q, n): each shift's probability for an animal known to have been caught, up to a factor.
    weights: Array

    @classmethod
    def of(cls, model: CaptureModel, shifts: Array, prior: Array) -> "Mixture":
        """Build it for a population that has the (Q,) shifts in the proportions ``prior``."""
        refuse_losses(model.study, "Simulating or checking the fit")
        weights = prior[:, None] * cls.probabilities_of_capture(model, model.theta, shifts)
        by_animal = np.broadcast_to(shifts[:, None], weights.shape)
        return cls(model.study, model.coding.design(model.study), model.theta, by_animal, weights)

    @staticmethod
    def probabilities_of_capture(model: CaptureModel, theta: Array, shifts: Array) -> Array:
        """Return the (Q, n) probabilities of being caught at least once, at the (Q,) shifts."""
        design = model.coding.design(model.study)
        eta = design.predict(theta) + shifts[:, None, None]
        return -np.expm1(-Histories(eta, 0.0, Cells.of(model.study, design)).hazard)

    def _probabilities_by_state(self, shift: Array) -> list[Array]:
        """Return the (t, n) capture probabilities in each behavioural state, unmarked first."""
        eta = self.design.predict(self.theta) + shift
        sampled = _sampled_occasions(self.study)
        last_state = MARKED if self.design.previous is None else JUST_CAUGHT
        by_state = []
        for state in range(last_state + 1):
            p, _ = logistic(eta + self.design.response(self.theta, state))
            by_state.append(p * sampled)
        return by_state

    def count_probabilities(self) -> Array:
        """Return each animal's (K, n) probabilities of 1 to K captures, given at least one."""
        t = self.study.n_occasions
        is_binomial = not (self.design.by_occasion or self.design.behavior)
        if t is not None and is_binomial and self.shifts.size * t.max() < _MAX_ENTRIES:
            pmf = binomial_count_probabilities(self.design.predict(self.theta) + self.shifts, t)
            mixed = np.einsum("kqn,qn->kn", pmf, self.weights)
        else:
            mixed = np.zeros(1)
            for shift, weight in zip(self.shifts, self.weights, strict=True):
                pmf = count_distribution(*self._probabilities_by_state(shift))[1:]
                mixed = mixed + weight * pmf / pmf.sum(axis=0)
        return mixed / mixed.sum(axis=0)

    def redraw(self, rows: Array, rng: np.random.Generator) -> Study:
        """Return those rows of the study, each with a new shift and a new history."""
        subset = replace(self, study=self.study.take(rows), design=self.design.take(rows))
        shift = self.shifts[draw_category(self.weights[:, rows], rng), rows]
        histories = draw_histories(rng, *subset._probabilities_by_state(shift))
        return subset.study.with_histories(histories)

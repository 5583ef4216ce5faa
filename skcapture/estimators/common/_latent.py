"""The probability of capture histories, summed over the values of a latent variable.

That may be a random effect, a class or a true covariate. At each of its Q values, the nodes, the
model is an ordinary logistic one. With pi_q for a node's probability and H_q for the hazard there,

    P(record) = sum_q pi_q P(history | q)
    P(caught) = sum_q pi_q (1 - exp(-H_q))

and the likelihood is their ratio. Theta holds the coefficients, then the parameters that shift the
logit by node, and last the r parameters of the nodes' probabilities.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from skcapture.core._conditioning import Log, given_capture, squares
from skcapture.core._quadrature import normal_nodes, quadrature_order
from skcapture.core._special import softmax
from skcapture.core._system import Terms
from skcapture.data._design import Cells, CellTerms
from skcapture.estimators.common._histories import Histories
from skcapture.utils._typing import Array, Rows

# A layout by node is cached only if it has at most this many cells. A study that is solved in
# several blocks has more in each, and would otherwise hold them all in memory.
_MAX_CACHED_CELLS = 2**15


@dataclass(frozen=True)
class Prior:
    """The nodes' log probabilities. The last axis has an entry for each animal, or one for all."""

    log: Array  # (Q, n)
    slope: Array | None = None  # (r, Q, n): the derivatives along the last r parameters
    # For (Q, n) masses, the (r, r) sum of the masses times the second derivatives.
    curvature: Callable[[Array], Array] | None = None


@dataclass(frozen=True)
class NodeCells:
    """Every animal's cells at the first node, then at the second, and so on: Q n rows in all."""

    cells: Cells
    n_nodes: int
    # For each parameter, its column of the design. The design has the shifts first, among the
    # animal-level terms, whereas theta has them after the coefficients.
    columns: Array

    @classmethod
    def of(cls, cells: Cells, loadings: Array) -> "NodeCells":
        """Repeat the cells by node. The (m, Q) ``loadings`` multiply the m shift parameters."""
        n_shifts, n_nodes = loadings.shape
        n_animals = cells.caught.shape[1]
        cells = cells.take(np.tile(np.arange(n_animals), n_nodes))
        if n_shifts == 0:
            return cls(cells, n_nodes, np.arange(cells.design.n_terms))
        shift_terms = np.repeat(loadings, n_animals, axis=1)
        design = replace(cells.design, animal=np.vstack([shift_terms, cells.design.animal]))
        columns = np.roll(np.arange(design.n_terms), -n_shifts)
        return cls(replace(cells, design=design), n_nodes, columns)

    def by_node(self, values: Array) -> Array:
        """Reshape (..., Q n) values to (..., Q, n)."""
        return values.reshape(*values.shape[:-1], self.n_nodes, -1)

    def scores(self, terms: CellTerms, residual: Array) -> Array:
        """Return the design's scores in the order of theta, of shape (parameters, Q, n)."""
        return self.by_node(terms.scores(residual)[self.columns])

    def gram(self, terms: CellTerms, weight: Array) -> Array:
        """Return the design's weighted cross-products, in the order of theta."""
        return terms.gram(weight)[self.columns[:, None], self.columns]


@dataclass(frozen=True)
class Summed:
    """The sums over the nodes at one theta, with their derivatives."""

    theta: Array
    nodes: NodeCells
    prior: Prior

    @cached_property
    def _histories(self) -> Histories:
        """The logistic model at every node."""
        cells = self.nodes.cells
        coefficients = np.empty(len(self.nodes.columns))
        coefficients[self.nodes.columns] = self.theta[: len(coefficients)]
        eta = cells.design.predict(coefficients)
        return Histories(eta, cells.design.response(coefficients, cells.marked), cells)

    def record(self) -> Log:
        """Return log P(record) for each animal.

        Its gradient is the posterior mean of the nodes' scores. Its second derivatives are the
        posterior mean of theirs, plus the posterior covariance of the scores.
        """
        nodes = self.nodes
        cells = nodes.cells
        prior = self.prior
        histories = self._histories
        k = len(nodes.columns)  # the parameters of the logit, which precede the prior's

        posterior, log_record = softmax(nodes.by_node(histories.log_probability) + prior.log)
        scores = nodes.scores(cells.actual_terms, histories.residual(cells))
        if prior.slope is not None:
            prior_scores = np.broadcast_to(prior.slope, (len(prior.slope), *posterior.shape))
            scores = np.concatenate([scores, prior_scores])
        slope = np.einsum("kqn,qn->kn", scores, posterior)

        def curvature(factors: Array) -> Array:
            mass = posterior * factors
            hessian = squares(scores.reshape(len(scores), -1), mass.ravel())
            hessian -= squares(slope, factors)
            variance = histories.actual * (1 - histories.actual) * cells.trials
            hessian[:k, :k] -= nodes.gram(cells.actual_terms, variance * mass.ravel())
            if prior.curvature is not None:
                hessian[k:, k:] += prior.curvature(mass)
            return hessian

        return Log(log_record, slope, curvature)

    def caught(self) -> Log:
        """Return log P(caught) for each animal.

        Along the logit's parameters, P' = sum_q pi_q exp(-H_q) H_q'. Along the prior's,
        P' = sum_q pi_q (1 - exp(-H_q)) (log pi_q)'. The log then has the gradient P' / P, and the
        second derivatives P'' / P less the square of that gradient.
        """
        nodes = self.nodes
        cells = nodes.cells
        prior = self.prior
        histories = self._histories
        k = len(nodes.columns)  # the parameters of the logit, which precede the prior's

        hazard = nodes.by_node(histories.hazard)
        node_probabilities = np.exp(prior.log)
        caught_at_node = node_probabilities * -np.expm1(-hazard)
        p_caught = np.maximum(caught_at_node.sum(axis=0), 1e-150)
        # For each animal caught, how many at each node are caught, and how many are missed.
        seen = caught_at_node / p_caught
        unseen = node_probabilities * np.exp(-hazard) / p_caught

        hazard_slopes = nodes.scores(cells.first_terms, cells.exposure * histories.first)
        slope = np.einsum("kqn,qn->kn", hazard_slopes, unseen)
        if prior.slope is not None:
            prior_scores = np.broadcast_to(prior.slope, (len(prior.slope), *hazard.shape))
            slope = np.concatenate([slope, np.einsum("kqn,qn->kn", prior_scores, seen)])

        def curvature(factors: Array) -> Array:
            hessian = -squares(slope, factors)
            unseen_mass = (unseen * factors).ravel()
            flat_slopes = hazard_slopes.reshape(k, -1)
            weighted_slopes = flat_slopes * unseen_mass
            variance = histories.first * (1 - histories.first) * cells.exposure
            hessian[:k, :k] += nodes.gram(cells.first_terms, variance * unseen_mass)
            hessian[:k, :k] -= weighted_slopes @ flat_slopes.T
            if prior.slope is not None and prior.curvature is not None:
                flat_scores = prior_scores.reshape(len(prior_scores), -1)
                seen_mass = seen * factors
                hessian[:k, k:] += weighted_slopes @ flat_scores.T
                hessian[k:, :k] = hessian[:k, k:].T
                hessian[k:, k:] += squares(flat_scores, seen_mass.ravel())
                hessian[k:, k:] += prior.curvature(seen_mass)
            return hessian

        return Log(np.log(np.minimum(p_caught, 1.0)), slope, curvature)

    def terms(self, weights: Array | None) -> Terms:
        """Return the terms of the likelihood conditional on capture."""
        return given_capture(self.record(), self.caught(), weights)


@dataclass(frozen=True)
class ShiftableCells:
    """Cells that remember their last layout by node, so that each evaluation need not repeat it."""

    cells: Cells
    _layouts: dict[bytes, NodeCells] = field(default_factory=dict)

    def take(self, rows: Rows) -> "ShiftableCells":
        return ShiftableCells(self.cells.take(rows))

    @cached_property
    def n_occasions(self) -> float:
        """The largest number of occasions that any animal had."""
        return float(self.cells.exposure.sum(axis=0).max())

    def nodes(self, loadings: Array) -> NodeCells:
        """Lay the cells out by node, for (m, Q) multipliers of the m shift parameters."""
        if self.cells.caught.size * loadings.shape[1] > _MAX_CACHED_CELLS:
            return NodeCells.of(self.cells, loadings)
        key = loadings.tobytes()
        if key not in self._layouts:
            self._layouts.clear()
            self._layouts[key] = NodeCells.of(self.cells, loadings)
        return self._layouts[key]


@dataclass(frozen=True)
class Hidden:
    """A normal random effect on each animal's logit, whose standard deviation ends theta."""

    # The order of the Gauss-Hermite quadrature. None means that there is no random effect.
    order: int | None = None
    # A profile goes to larger SDs than the fit had. So the quadrature always has at least the
    # order that this share of the current SD would get.
    share: float = 0.6

    def shifts(self, theta: Array) -> tuple[Array, Array]:
        """Return the random effect's (Q,) values, and their probabilities."""
        if self.order is None:
            return np.zeros(1), np.ones(1)
        nodes, log_prior = normal_nodes(self.order)
        return theta[-1] * nodes, np.exp(log_prior)

    def summed(self, theta: Array, data: ShiftableCells) -> Summed:
        """Integrate the histories' probabilities over the random effect."""
        if self.order is None:  # a single node, which shifts nothing and is certain
            return Summed(theta, data.nodes(np.zeros((0, 1))), Prior(np.zeros((1, 1))))
        order = max(self.order, quadrature_order(self.share * theta[-1], data.n_occasions))
        nodes, log_prior = normal_nodes(order)
        return Summed(theta, data.nodes(nodes[None]), Prior(log_prior[:, None]))


def random_effect_likelihood(
    theta: Array, data: ShiftableCells, weights: Array | None, *, random_effect: Hidden
) -> Terms:
    """Evaluate the likelihood conditional on capture, with a normal random effect on the logit."""
    return random_effect.summed(theta, data).terms(weights)

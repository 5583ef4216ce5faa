"""Expectations over normal true covariates given a capture history, and their derivatives.

Before the history is known, X is normal with the mean m and the covariance V. The history's
probability L depends on X only through u = b'X, which is normal too. So quadrature in one dimension
serves any number of covariates. With L' and L'' the derivatives along u, let

    slope = E[L' / L | history]   and   bend = E[L'' / L | history].

Stein's identity then gives

    E[X | history]          = m + V b slope,
    Var(X | history)        = V + (V b)(V b)' (bend - slope^2),
    E[X L' / L | history]   = m slope + V b bend,    which is the expected score for b.

Shapes use Q for the nodes of u and T for an animal's cells: its occasions, or sets of like ones. A
name that starts with ``d_`` is a derivative along theta, and has a first axis of length k.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skcapture.core._conditioning import squares
from skcapture.core._quadrature import normal_nodes
from skcapture.core._special import at_least_once, softmax
from skcapture.data._design import Cells, over_occasions
from skcapture.estimators.common._histories import Histories
from skcapture.estimators.measurement_error._correction import noisy_terms
from skcapture.utils._typing import Array


class Posterior:
    """The distribution of each animal's true covariates given its history.

    Parameters
    ----------
    theta : ndarray of shape (k,)
    cells : Cells
        The histories, with a design that has zeros in place of the noisy terms.
    prior_mean : ndarray of shape (s, n)
    prior_covariance : ndarray of shape (s, s, n) or (s, s, 1)
        The moments of X before the history is known.
    order : int
        That of the quadrature.

    Attributes
    ----------
    mean, covariance : ndarray of shape (s, n) and (s, s, n)
        The moments of X given the history.
    score : ndarray of shape (coefficients, n)
        The expected score of the history's probability.
    loglik : ndarray of shape (n,)
        The log probability of the history.
    u, weights, hazard : ndarray of shape (Q, n)
        At each node: b'X, its probability given the history, and -log P(never caught).
    """

    def __init__(
        self, theta: Array, cells: Cells, prior_mean: Array, prior_covariance: Array, order: int
    ) -> None:
        design = cells.design
        self.cells = cells
        self.prior_mean = prior_mean
        self.prior_covariance = prior_covariance
        self.noisy = noisy_terms(len(prior_mean))
        self.b = theta[self.noisy]

        # Place the nodes along u, and weight them by the history's probability.
        nodes, log_prior = normal_nodes(order)
        self.nodes = nodes[:, None]
        self.cov_with_u = np.einsum("abn,b->an", prior_covariance, self.b)  # V b
        self.u_sd = np.sqrt(np.maximum(self.b @ self.cov_with_u, 0.0))
        self.u = self.b @ prior_mean + self.nodes * self.u_sd
        eta = design.predict(theta) + self.u[:, None]
        self.histories = Histories(eta, design.response(theta, cells.marked), cells)
        self.hazard = self.histories.hazard
        self.weights, self.loglik = softmax(self.histories.log_probability + log_prior[:, None])

        # The (Q, T, n) binomial residuals and variances give L' / L and L'' / L at each node.
        p = self.histories.actual
        self.residual = self.histories.residual(cells)
        self.variance = cells.trials * p * (1 - p)
        self.node_slopes = over_occasions(self.residual)
        self.node_bends = self.node_slopes**2 - over_occasions(self.variance)
        mean_residual = self.cell_means(self.residual)
        self.slope = over_occasions(mean_residual)
        self.bend = self.mean_of(self.node_bends)

        # Stein's identity, as in the module's docstring.
        cov_with_u = self.cov_with_u
        self.score = design.scores(mean_residual, cells.marked)
        self.score[self.noisy] = prior_mean * self.slope + cov_with_u * self.bend
        self.mean = prior_mean + cov_with_u * self.slope
        outer = cov_with_u[:, None] * cov_with_u
        self.covariance = prior_covariance + outer * (self.bend - self.slope**2)

    def mean_of(self, values: Array) -> Array:
        """Return the expectation of (Q, n) values given the history, of shape (n,)."""
        return np.einsum("qn,qn->n", self.weights, values)

    def cell_means(self, values: Array) -> Array:
        """Return the expectation of (Q, T, n) values given the history, of shape (T, n)."""
        return np.einsum("qn,qtn->tn", self.weights, values)

    @property
    def odds_unseen(self) -> Array:
        """The odds against being caught at all, at each node."""
        return at_least_once(self.hazard)[1]


@dataclass(frozen=True)
class ExpectationSlopes:
    """Differentiates a posterior's expectations along theta.

    Theta moves a cell's logit at a node directly, through the exact terms, and by moving the node.
    """

    posterior: Posterior
    d_u_mean: Array  # (k, n): of the mean of u before the history is known
    d_u_sd: Array  # (k, n): of its standard deviation

    def _through_logits(self, values: Array, marked: Array | None) -> Array:
        """Return the expected sum of (Q, T, n) values times the derivatives of their logits."""
        posterior = self.posterior
        direct = posterior.cells.design.scores(posterior.cell_means(values), marked)
        along_u_mean = direct[0]  # which acts as the intercept does
        along_u_sd = posterior.mean_of(posterior.nodes * over_occasions(values))
        total = self.d_u_mean * along_u_mean + self.d_u_sd * along_u_sd
        total[: len(direct)] += direct
        return total

    def _d_expectation(self, values: Array, along_logits: Array | float) -> Array:
        """Differentiate the mean of (Q, n) values, given their derivatives along each cell's logit.

        The nodes' weights move too, which adds the values' covariance with the residuals.
        """
        posterior = self.posterior
        through_weights = (values - posterior.mean_of(values))[:, None] * posterior.residual
        return self._through_logits(through_weights + along_logits, posterior.cells.marked)

    def d_odds_unseen(self) -> Array:
        """Return the derivatives of the expected odds against being caught, of shape (k, n)."""
        posterior = self.posterior
        odds = posterior.odds_unseen
        # The odds depend on the logits of a first capture, whatever the animal's real past.
        fall = (odds * (1 + odds))[:, None] * posterior.cells.exposure * posterior.histories.first
        return self._d_expectation(odds, 0.0) - self._through_logits(fall, None)

    def d_slope(self) -> Array:
        """Return the derivatives of the posterior's ``slope``, of shape (k, n)."""
        return self._d_expectation(self.posterior.node_slopes, -self.posterior.variance)

    def d_bend(self) -> Array:
        """Return the derivatives of the posterior's ``bend``, of shape (k, n)."""
        posterior = self.posterior
        p = posterior.histories.actual
        fall = posterior.variance * (2 * posterior.node_slopes[:, None] + 1 - 2 * p)
        return self._d_expectation(posterior.node_bends, -fall)

    def d_exact_scores(self, weights: Array) -> Array:
        """Return the derivatives of the weighted sum of the scores, as (k, coefficients).

        Only the columns of the terms that are not noisy are meaningful.
        """
        posterior = self.posterior
        design, marked = posterior.cells.design, posterior.cells.marked

        def along_nodes(node_moves: Array) -> Array:
            """Differentiate each animal's score, where the nodes move by those (Q, 1) amounts."""
            d_log_weights = node_moves * posterior.node_slopes
            d_log_weights = d_log_weights - posterior.mean_of(d_log_weights)
            through_weights = d_log_weights[:, None] * posterior.residual
            change = through_weights - node_moves[:, None] * posterior.variance
            return design.scores(posterior.cell_means(change), marked)

        total = (self.d_u_mean * weights) @ along_nodes(np.ones_like(posterior.nodes)).T
        total += (self.d_u_sd * weights) @ along_nodes(posterior.nodes).T

        # With the nodes held still: minus the expected information, plus the score's variance.
        direct = -design.gram(posterior.cell_means(posterior.variance) * weights, marked)
        centred = posterior.residual - posterior.cell_means(posterior.residual)
        has_one_cell = centred.shape[1] == 1
        if has_one_cell:
            direct += design.gram(posterior.cell_means(centred**2) * weights, marked)
        else:
            for residual, node_weights in zip(centred, posterior.weights * weights, strict=True):
                direct += squares(design.scores(residual, marked), node_weights)
        total[: len(direct)] += direct
        return total


class PosteriorDerivatives(NamedTuple):
    """The derivatives along theta of what a ``Posterior`` holds."""

    expectations: ExpectationSlopes  # for any further ones
    d_total_score: Array  # (k, coefficients): of the weighted sum of the animals' scores
    d_mean: Array  # (k, s, n)
    d_covariance: Array  # (k, s, s, n)


def differentiate(
    posterior: Posterior, d_prior_mean: Array, d_prior_covariance: Array, weights: Array
) -> PosteriorDerivatives:
    """Differentiate a posterior, given the derivatives of the moments that it started from.

    This is the product rule, applied to the three identities in the module's docstring.
    """
    b, cov_with_u = posterior.b, posterior.cov_with_u
    slope, bend = posterior.slope, posterior.bend
    d_b = np.eye(len(d_prior_mean))[:, posterior.noisy]

    # u has the mean b'm and the variance b'V b.
    d_cov_with_u = np.einsum("kabn,b->kan", d_prior_covariance, b) + np.tensordot(
        d_b, posterior.prior_covariance, axes=1
    )
    d_u_mean = d_b @ posterior.prior_mean + b @ d_prior_mean
    d_u_variance = d_b @ cov_with_u + b @ d_cov_with_u
    d_u_sd = d_u_variance / np.where(posterior.u_sd > 0, 2 * posterior.u_sd, np.inf)
    expectations = ExpectationSlopes(posterior, d_u_mean, d_u_sd)
    d_slope = expectations.d_slope()[:, None]
    d_bend = expectations.d_bend()[:, None]

    d_total_score = expectations.d_exact_scores(weights)
    d_noisy_score = (
        d_prior_mean * slope
        + posterior.prior_mean * d_slope
        + d_cov_with_u * bend
        + cov_with_u * d_bend
    )
    d_total_score[:, posterior.noisy] = d_noisy_score @ weights

    d_mean = d_prior_mean + d_cov_with_u * slope + cov_with_u * d_slope
    # What the history adds to the covariance is symmetric: differentiate half, and transpose it.
    d_half_factor = d_cov_with_u * (bend - slope**2) + cov_with_u * (d_bend / 2 - slope * d_slope)
    d_half = d_half_factor[:, :, None] * cov_with_u
    d_covariance = d_prior_covariance + d_half + d_half.swapaxes(1, 2)
    return PosteriorDerivatives(expectations, d_total_score, d_mean, d_covariance)

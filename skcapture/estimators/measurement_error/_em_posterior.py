"""Expectations over normal true covariates given a history, and their derivatives.

A history depends on the true covariates X only through b'X, which is normal too. So quadrature in
one dimension serves any number of covariates, and the moments of X follow by Stein's identity.
"""

from dataclasses import dataclass

import numpy as np

from skcapture.core._conditioning import squares
from skcapture.core._quadrature import normal_nodes
from skcapture.core._special import at_least_once, softmax
from skcapture.data._design import Cells, over_occasions
from skcapture.estimators.common._histories import Histories
from skcapture.utils._typing import Array


class Posterior:
    """For X normal with (s, n) means and (s, s, n) covariances."""

    def __init__(
        self, theta: Array, cells: Cells, mean: Array, covariance: Array, order: int
    ) -> None:
        design, noisy = cells.design, slice(1, 1 + len(mean))
        nodes, log_prior = normal_nodes(order)
        self.cells, self.noisy, self.before = cells, noisy, (mean, covariance)
        self.b, self.nodes = theta[noisy], nodes[:, None]
        self.with_logit = with_logit = np.einsum("abn,b->an", covariance, self.b)
        self.sd = np.sqrt(np.maximum(self.b @ with_logit, 0.0))
        self.shifts = self.b @ mean + self.nodes * self.sd
        eta = design.predict(theta) + self.shifts[:, None]
        self.model = model = Histories.at(eta, design.response(theta, cells.marked), cells)
        self.hazard = model.hazard
        self.weights, self.loglik = softmax(model.log_probability + log_prior[:, None])

        self.residual = model.residual(cells)
        self.variance = cells.trials * model.actual * (1 - model.actual)
        # The first two derivatives of the history's probability along the logit, over it.
        self.slopes = over_occasions(self.residual)
        self.bends = self.slopes**2 - over_occasions(self.variance)
        self.bend, residual = self.mean_of(self.bends), self.cell_means(self.residual)
        self.slope = slope = over_occasions(residual)
        self.score = design.scores(residual, cells.marked)
        self.score[noisy] = mean * slope + with_logit * self.bend
        self.mean = mean + with_logit * slope
        self.covariance = covariance + with_logit[:, None] * with_logit * (self.bend - slope**2)

    def mean_of(self, values: Array) -> Array:
        return np.einsum("qn,qn->n", self.weights, values)

    def cell_means(self, values: Array) -> Array:
        return np.einsum("qn,qtn->tn", self.weights, values)

    @property
    def odds(self) -> Array:
        """Against being caught at all, at each node."""
        return at_least_once(self.hazard)[1]


@dataclass(frozen=True)
class Slopes:
    """A posterior's derivatives. Each has a first axis more, along theta."""

    at: Posterior
    logit: Array  # of the mean of b'X before the history is known
    sd: Array  # and of its standard deviation

    def _along(self, values: Array, marked: Array | None) -> Array:
        """The mean of the sum of (Q, T, n) values times the derivatives of their logits."""
        at = self.at
        own = at.cells.design.scores(at.cell_means(values), marked)
        total = self.logit * own[0] + self.sd * at.mean_of(at.nodes * over_occasions(values))
        total[: len(own)] += own
        return total

    def _of_mean(self, values: Array, along_cells: Array | float) -> Array:
        """Of the mean of (Q, n) values, given their derivatives along each cell's logit."""
        at = self.at
        reweighted = (values - at.mean_of(values))[:, None] * at.residual
        return self._along(reweighted + along_cells, at.cells.marked)

    def of_odds(self) -> Array:
        at, odds = self.at, self.at.odds
        falls = (odds * (1 + odds))[:, None] * at.cells.exposure * at.model.first
        return self._of_mean(odds, 0.0) - self._along(falls, None)

    def of_slope_and_bend(self) -> tuple[Array, Array]:
        at = self.at
        falls = at.variance * (2 * at.slopes[:, None] + 1 - 2 * at.model.actual)
        return self._of_mean(at.slopes, -at.variance), self._of_mean(at.bends, -falls)

    def of_exact_scores(self, factors: Array) -> Array:
        """Of the sum of the factors times the scores, for the terms that are not noisy."""
        at, design, marked = self.at, self.at.cells.design, self.at.cells.marked

        def along(loads: Array) -> Array:
            rises = loads * at.slopes
            turns = (rises - at.mean_of(rises))[:, None] * at.residual
            return design.scores(at.cell_means(turns - loads[:, None] * at.variance), marked)

        total = (self.logit * factors) @ along(np.ones_like(at.nodes)).T
        total += (self.sd * factors) @ along(at.nodes).T
        own = -design.gram(at.cell_means(at.variance) * factors, marked)
        centred = at.residual - at.cell_means(at.residual)
        if len(centred[0]) == 1:
            own += design.gram(at.cell_means(centred**2) * factors, marked)
        else:
            for residual, weights in zip(centred, at.weights * factors, strict=True):
                own += squares(design.scores(residual, marked), weights)
        total[: len(own)] += own
        return total


def moved(
    at: Posterior, d_mean: Array, d_covariance: Array, factors: Array
) -> tuple[Slopes, Array, Array, Array]:
    """From the slopes of X's moments: those of the summed scores, and of the moments after."""
    (mean, covariance), with_logit = at.before, at.with_logit
    d_b = np.eye(len(d_mean))[:, at.noisy]
    d_with = np.einsum("kabn,b->kan", d_covariance, at.b) + np.tensordot(d_b, covariance, axes=1)
    d_sd = (d_b @ with_logit + at.b @ d_with) / np.where(at.sd > 0, 2 * at.sd, np.inf)
    slopes = Slopes(at, d_b @ mean + at.b @ d_mean, d_sd)
    d_slope, d_bend = (own[:, None] for own in slopes.of_slope_and_bend())
    scores = slopes.of_exact_scores(factors)
    noisy = d_mean * at.slope + mean * d_slope + d_with * at.bend + with_logit * d_bend
    scores[:, at.noisy] = noisy @ factors
    half = d_with * (at.bend - at.slope**2) + with_logit * (d_bend / 2 - at.slope * d_slope)
    products = half[:, :, None] * with_logit
    return (
        slopes,
        scores,
        d_mean + d_with * at.slope + with_logit * d_slope,
        d_covariance + products + products.swapaxes(1, 2),
    )

"""The distribution of a count given the sufficient statistic, and the score that follows from it.

For a reading W, the statistic D = W + y S b is sufficient for the true covariate, so the count y
given D has a distribution that is free of it (Hwang, Huang and Wang 2007). With

    eta = a + b'W + g'Z   and   q = b'S b,

the probability of k captures is proportional to c_k, where

    log c_k = log e_k + k eta + q (k y - k^2 / 2).

Here e_k is choose(t, k). With terms that differ by occasion it is the k-th elementary symmetric
polynomial of their exponentials, and for a register it is 1 / k!. For Chao's bound only k = 1 and 2
enter. Since c_0 = 1, a reading gives

    psi = (1, D, Z) (y - E[y | D])   and   h = 1 + 1 / (c_1 + c_2 + ...).

The *centered* form of psi has D - E[y | D] S b in place of D.

Shapes use R for reading rows, K for the largest count and Q for the nodes of a random effect.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from skcapture.core._counts import HistoriesGivenCount
from skcapture.core._distinct import sums_by
from skcapture.core._quadrature import normal_nodes
from skcapture.core._special import safe_exp, softmax
from skcapture.estimators.measurement_error._correction import noisy_terms
from skcapture.estimators.measurement_error._score_data import ScoreData
from skcapture.utils._typing import Array


class _RandomEffect(NamedTuple):
    """The count's distribution at each node of a standard normal random effect."""

    z: Array  # (Q, 1): the nodes
    prior: Array  # (Q, 1): their probabilities
    pmf: Array  # (K + 1, Q, R): of the counts from 0
    posterior: Array  # (Q, R): the nodes' probabilities given the count
    score_weights: Array  # (Q, R): the weight of each node's expected count in the score
    sd_score: Array  # (R,): the estimating function for the effect's standard deviation


class _Slopes(NamedTuple):
    """Derivatives along eta, along q and along any random effect's standard deviation.

    So each is of shape (2, R) or (3, R).
    """

    expected_count: Array  # of the expected count in the score's residual
    mean: Array
    n_unseen: Array
    sd_score: Array | None


class CountDistribution:
    """The distribution of each reading row's count given D, at one theta.

    Parameters
    ----------
    theta : ndarray of shape (k,)
        The coefficients, and then any random effect's standard deviation.
    data : ScoreData
    error : ndarray
        The error model's covariance, or a share of it.
    order : int or None
        That of the random effect's quadrature, or None for no random effect.

    Attributes
    ----------
    k : ndarray of shape (K,)
        The counts 1, 2, ...
    pmf : ndarray of shape (K, R)
        Their probabilities, given D and at least one capture.
    mean, n_unseen, loglik : ndarray of shape (R,)
        E[y | D], h - 1, and the log probability of the observed history.
    shift : ndarray of shape (s, R) or (s, 1)
        S b, which each capture adds to D.
    symmetric : HistoriesGivenCount or None
        The polynomials e_k, where terms differ by occasion.
    """

    def __init__(self, theta: Array, data: ScoreData, error: Array, order: int | None) -> None:
        self.data = data
        self.error = data.row_error(error)
        self.noisy = noisy_terms(len(self.error))
        y = data.rows.counts
        n_animal_terms = len(data.rows.terms)

        self.shift = theta[self.noisy] @ self.error
        q = theta[self.noisy] @ self.shift
        logit_at_d = theta[:n_animal_terms] @ data.rows.terms + q * y  # eta + q y = a + b'D + g'Z

        # The log-likelihood starts as the observed history's own term of c_y.
        self.loglik = y * (logit_at_d - q * y / 2)
        self.symmetric: HistoriesGivenCount | None = None
        if data.design.by_occasion:
            occasion_coefficients = theta[n_animal_terms : data.design.n_terms]
            self.symmetric, log_e = _occasion_polynomials(occasion_coefficients, data)
            self.loglik += occasion_coefficients @ data.occasions.observed
        else:
            log_e = data.log_base
            if data.count_range.is_poisson:
                self.loglik -= gammaln(y + 1)

        self.k = np.arange(1.0, len(log_e) + 1)
        log_c = self.k[:, None] * logit_at_d
        log_c += log_e - self.k[:, None] ** 2 / 2 * q

        self._random_effect: _RandomEffect | None = None
        if order is None:
            self.pmf, log_total = softmax(log_c)
            self.n_unseen = safe_exp(-log_total)
            self.loglik -= log_total
            # The derivative of the log-likelihood along log c_k is [y = k] less this.
            self._score_pmf = self.pmf
        else:
            self._integrate_random_effect(log_c, theta[-1], order)
        self.mean = self.k @ self.pmf

    def _integrate_random_effect(self, log_c: Array, sd: float, order: int) -> None:
        """Normalise over 0..t at each node, integrate the effect out, and condition on capture."""
        y = self.data.rows.counts
        nodes, log_weights = normal_nodes(order)
        z = nodes[:, None]
        log_prior = log_weights[:, None]
        prior = np.exp(log_prior)

        # The effect adds sd z to the logit, and so k sd z to log c_k.
        log_c_by_node = np.zeros((len(log_c) + 1, len(z), len(y)))
        log_c_by_node[1:] = log_c[:, None] + self.k[:, None, None] * sd * z
        node_pmf, log_total = softmax(log_c_by_node)
        posterior, log_marginal = softmax(log_prior + y * sd * z - log_total)

        marginal_pmf = np.einsum("q,kqr->kr", prior[:, 0], node_pmf[1:])
        p_caught = marginal_pmf.sum(axis=0)
        self.pmf = marginal_pmf / p_caught
        self.n_unseen = 1 / p_caught - 1
        self.loglik += log_marginal - np.log(p_caught)

        # In the score a node counts for the animal itself, and for the unseen that it stands for.
        score_weights = posterior + prior * node_pmf[0] / p_caught
        self._score_pmf = np.einsum("qr,kqr->kr", score_weights, node_pmf[1:])
        node_means = np.tensordot(self.k, node_pmf[1:], axes=1)
        sd_score = (z * (posterior * y - score_weights * node_means)).sum(axis=0)
        self._random_effect = _RandomEffect(z, prior, node_pmf, posterior, score_weights, sd_score)

    def _residual(self) -> Array:
        """Return y - E[y | D], as it stands in the score."""
        return self.data.rows.counts - self.k @ self._score_pmf

    def _n_shifts(self, centered: bool) -> Array:
        """Return how many times S b is added to W in psi's first factor."""
        y = self.data.rows.counts
        return y - self.mean if centered else y

    def psi(self, centered: bool) -> Array:
        """Return each reading row's estimating function, of shape (k, R)."""
        residual = self._residual()
        psi = self.data.rows.terms * residual
        psi[self.noisy] += self.shift * (self._n_shifts(centered) * residual)
        parts = [psi]
        if self.symmetric is not None:
            parts.append(self.data.occasions.observed - self._sum_occasion_terms(self._score_pmf))
        if self._random_effect is not None:
            parts.append(self._random_effect.sd_score[None])
        return psi if len(parts) == 1 else np.concatenate(parts)

    @cached_property
    def _occasion_terms_given_count(self) -> Array:
        """The mean, given k captures, of the occasion terms' sum over them; of shape (r, K, G)."""
        assert self.symmetric is not None
        return self.symmetric.means(self.data.occasions.terms)[:, 1:]

    def _sum_occasion_terms(self, count_weights: Array) -> Array:
        """Sum those means over k with (K, R) weights, giving (r, R)."""
        means = self._occasion_terms_given_count
        has_one_pattern = means.shape[2] == 1
        if has_one_pattern:
            return means[:, :, 0] @ count_weights
        return np.einsum("pkr,kr->pr", means[:, :, self.data.occasions.pattern], count_weights)

    def _slopes(self) -> _Slopes:
        """Differentiate along eta and q, which in log c_k multiply k and k y - k^2 / 2.

        As in any exponential family, the derivative of the log of the total is the mean of that
        statistic, and the derivative of the mean count is its covariance with the statistic.
        """
        y = self.data.rows.counts
        effect = self._random_effect
        pmf = self.pmf if effect is None else effect.pmf[1:]
        powers = self.k ** np.arange(1, 4)[:, None]
        mean, mean_square, mean_cube = np.tensordot(powers, pmf, axes=1)
        variance = mean_square - mean**2
        d_log_total = np.array([mean, y * mean - mean_square / 2])
        d_mean = np.array([variance, y * variance - (mean_cube - mean * mean_square) / 2])
        if effect is None:
            return _Slopes(d_mean, d_mean, d_log_total * -self.n_unseen, None)
        return self._slopes_over_nodes(effect, mean, d_log_total, d_mean)

    def _slopes_over_nodes(
        self, effect: _RandomEffect, node_mean: Array, d_log_total: Array, d_node_mean: Array
    ) -> _Slopes:
        """Integrate the (2, Q, R) derivatives at each node over the random effect."""
        y = self.data.rows.counts
        h = 1 + self.n_unseen
        # At a node z, the derivative along the standard deviation is z times that along eta.
        d_log_total = np.concatenate([d_log_total, effect.z * d_log_total[:1]])
        d_node_mean = np.concatenate([d_node_mean, effect.z * d_node_mean[:1]])

        # Of the log probability of y at a node, only what differs by node moves the posterior.
        d_log_node = -d_log_total
        d_log_node[2] += y * effect.z
        d_log_marginal = (effect.posterior * d_log_node).sum(axis=1, keepdims=True)
        d_posterior = effect.posterior * (d_log_node - d_log_marginal)

        # A node's score weight is its posterior probability plus the number unseen at it.
        node_unseen = effect.prior * effect.pmf[0] * h
        d_log_caught = (node_unseen * d_log_total).sum(axis=1)
        d_score_weights = d_posterior - node_unseen * (d_log_total + d_log_caught[:, None])
        d_expected = d_score_weights * node_mean
        d_expected += effect.score_weights * d_node_mean
        return _Slopes(
            expected_count=d_expected.sum(axis=1),
            mean=(effect.prior * d_node_mean).sum(axis=1) * h - self.mean * d_log_caught,
            n_unseen=-h * d_log_caught,
            sd_score=(effect.z * (d_posterior * y - d_expected)).sum(axis=1),
        )

    def _along_theta(self, slopes: Array) -> Array:
        """Apply the chain rule to a field of ``_Slopes``: eta has the terms, and q has 2 S b."""
        along_eta, along_q, along_sd = slopes[0], slopes[1], slopes[2:]
        along_coefficients = self.data.rows.terms * along_eta
        along_coefficients[self.noisy] += self.shift * (2 * along_q)
        return np.concatenate([along_coefficients, along_sd])

    def row_derivatives(self, centered: bool) -> tuple[Array, Array]:
        """Return the derivatives of each row's psi, as (k, k, R), and of its h, as (k, R).

        The first axis of each is along theta. This is only for occasions that are alike.
        """
        noisy = self.noisy
        slopes = self._slopes()
        residual = self._residual()
        n_shifts = self._n_shifts(centered)

        # psi is (terms + n_shifts S b) times the residual, and each of those may move with theta.
        d_expected = self._along_theta(slopes.expected_count)[:, None]
        d_psi = -d_expected * self.data.rows.terms
        fall_per_shift = n_shifts * d_expected
        if centered:
            fall_per_shift = fall_per_shift + residual * self._along_theta(slopes.mean)[:, None]
        d_psi[:, noisy] -= self.shift * fall_per_shift
        d_psi[noisy, noisy] += self.error * (n_shifts * residual)

        if slopes.sd_score is not None:
            d_psi = np.concatenate([d_psi, self._along_theta(slopes.sd_score)[:, None]], axis=1)
        return d_psi, self._along_theta(slopes.n_unseen)

    def derivatives(self, centered: bool, weights: Array) -> tuple[Array, Array]:
        """Return the derivatives of each row's h, as (k, R), and the (k, k) information.

        The information is minus the derivative of psi, summed with the (R,) weights. This is
        quicker than ``row_derivatives`` and takes terms by occasion, but no random effect.
        """
        noisy = self.noisy
        y = self.data.rows.counts
        residual = y - self.mean
        slopes = self._slopes()
        dh = self._along_theta(slopes.n_unseen)

        # Minus the derivative of psi along E[y | D], which the centered form has in both factors.
        along_mean = self.data.rows.terms.copy()
        along_mean[noisy] += self.shift * (2 * residual if centered else y)
        along_mean *= weights
        information = along_mean @ self._along_theta(slopes.mean).T
        # psi also depends on b directly, through S b.
        along_shift = weights * residual * self._n_shifts(centered)
        information[noisy, noisy] -= (self.error * along_shift).sum(axis=2)
        if self.symmetric is None:
            return dh, information
        return self._with_occasion_terms(dh, information, along_mean, weights)

    def _with_occasion_terms(
        self, dh: Array, information: Array, along_mean: Array, weights: Array
    ) -> tuple[Array, Array]:
        """Extend the results of ``derivatives`` by the coefficients that differ by occasion.

        With T the sum of their terms over the captures, their psi is T - E[T | D]. The derivatives
        of E[T | D] are the covariances of T with k, with k y - k^2 / 2, and with itself.
        """
        assert self.symmetric is not None
        rows, occasions = self.data.rows, self.data.occasions
        k, y = self.k, rows.counts
        expected = self._sum_occasion_terms(self.pmf)
        mean_square = k**2 @ self.pmf
        cov_with_k = self._sum_occasion_terms(self.pmf * k[:, None]) - expected * self.mean
        cov_with_k2 = self._sum_occasion_terms(self.pmf * k[:, None] ** 2) - expected * mean_square

        occasion_by_animal = (cov_with_k * weights) @ rows.terms.T
        shift = np.broadcast_to(self.shift, (len(self.shift), len(y)))
        twice_along_q = 2 * y * cov_with_k - cov_with_k2
        occasion_by_animal[:, self.noisy] += (twice_along_q * weights) @ shift.T

        # E[T T'] given k depends only on the pattern, so add up the weights by pattern first.
        n_patterns = occasions.sampled.shape[1]
        mass = np.zeros((len(k) + 1, n_patterns))
        mass[1:] = sums_by(occasions.pattern, self.pmf * weights, n_patterns)
        second_moment = self.symmetric.second_moment(occasions.terms, mass)
        occasion_by_occasion = second_moment - (expected * weights) @ expected.T

        animal_by_occasion = along_mean @ cov_with_k.T
        information = np.block(
            [[information, animal_by_occasion], [occasion_by_animal, occasion_by_occasion]]
        )
        return np.concatenate([dh, expected * -self.n_unseen]), information


def _occasion_polynomials(
    coefficients: Array, data: ScoreData
) -> tuple[HistoriesGivenCount, Array]:
    """Return the symmetric polynomials of the occasions' effects, and each row's log e_k."""
    occasions = data.occasions
    offsets = np.tensordot(coefficients, occasions.terms, axes=1)
    offsets = np.where(occasions.sampled, offsets, -np.inf)
    symmetric = HistoriesGivenCount.of(offsets, data.count_range.largest)
    log_e = symmetric.log_polynomials[1:]
    has_one_pattern = log_e.shape[1] == 1
    return symmetric, log_e if has_one_pattern else log_e[:, occasions.pattern]

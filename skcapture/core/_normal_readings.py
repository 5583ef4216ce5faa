"""What readings with normal errors say about normal true covariates.

An animal's s true covariates X are normal, with the mean mu and the covariance V. Its mean
readings are W = X + error, with the error covariance E. Given W, X is normal too:

    mean = mu + K (W - mu),    covariance = V - K V,    with the gain K = V (V + E)^-1.

E depends only on how many readings the animal has, so the matrices are worked out once for each
of the g distinct patterns of readings.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skcapture.core._distinct import distinct
from skcapture.utils._typing import Array, Rows


def shares_of_means(together: Array) -> Array:
    """Return the (s, s, n) share of one reading's error covariance that the mean readings have.

    ``together[a, b]`` is the number of times that covariates a and b were read together, so its
    diagonal has the numbers of readings m. The share is together[a, b] / (m_a m_b), which is 1 / m
    on the diagonal. A covariate with no readings counts as having one.
    """
    n_readings = np.maximum(together.diagonal().T, 1)
    n_pairs = np.maximum(together, np.eye(len(n_readings))[..., None])
    return n_pairs / (n_readings[:, None] * n_readings)


def matrix_root(covariance: Array) -> Array:
    """Return the symmetric square root, which a singular matrix has too."""
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    return (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))) @ eigenvectors.T


@dataclass(frozen=True)
class MeanReadings:
    """Each animal's mean readings, grouped by how many readings and pairs of them it has.

    In the methods, ``prior_mean`` is mu, ``prior`` is V, and ``error`` is the (s, s) error
    covariance of one reading.
    """

    means: Array  # (s, n), zero where there are no readings
    patterns: Array  # (s, s, g): the distinct numbers of pairs, with the readings on the diagonal
    pattern: Array  # (n,): which of them each animal has
    # (g, s, s): each pattern's E, where the readings differ in precision. The ``error`` that goes
    # with them is then all ones.
    error_covariances: Array | None = None

    @classmethod
    def of(cls, means: Array, together: Array) -> "MeanReadings":
        """Group (s, n) means by their (s, s, n) numbers of pairs, as for ``shares_of_means``."""
        representatives, pattern = distinct(together[np.triu_indices(len(means))])
        is_measured = together.diagonal().T > 0
        return cls(np.where(is_measured, means, 0.0), together[..., representatives], pattern)

    @classmethod
    def with_errors(cls, means: Array, covariance: Array) -> "MeanReadings":
        """Group (s, n) means, NaN where there are none, by their (s, s, n) error covariances."""
        is_measured = ~np.isnan(means)
        upper_triangle = covariance[np.triu_indices(len(means))]
        representatives, pattern = distinct([*is_measured, *upper_triangle])
        # Each mean counts as one reading, since its covariance already allows for their number.
        patterns = (is_measured[:, None] & is_measured)[..., representatives].astype(float)
        error_covariances = covariance[..., representatives].transpose(2, 0, 1)
        return cls(np.nan_to_num(means), patterns, pattern, error_covariances)

    @property
    def number(self) -> Array:
        """Each animal's number of readings of each covariate, as (s, n)."""
        return self.patterns.diagonal().T[:, self.pattern]

    @cached_property
    def shares(self) -> Array:
        """The (g, s, s) factors that turn ``error`` into each pattern's E, entry by entry."""
        if self.error_covariances is not None:
            return self.error_covariances
        return shares_of_means(self.patterns).transpose(2, 0, 1)

    def take(self, rows: Rows) -> "MeanReadings":
        means = self.means[:, rows]
        if self.error_covariances is None:
            return MeanReadings(means, self.patterns, self.pattern[rows])
        # Every animal may have a pattern of its own, so only those in use are kept.
        used, pattern = np.unique(self.pattern[rows], return_inverse=True)
        return MeanReadings(means, self.patterns[..., used], pattern, self.error_covariances[used])

    def _precision(self, prior: Array, error: Array) -> Array:
        """Return (V + E)^-1 as (g, s, s), among the measured covariates. The others have zeros."""
        is_measured = self.patterns.diagonal() > 0
        both_measured = is_measured[:, :, None] & is_measured[:, None, :]
        covariance = np.where(both_measured, prior + error * self.shares, np.eye(len(prior)))
        return np.linalg.inv(covariance) * both_measured

    def posterior(self, prior_mean: Array, prior: Array, error: Array) -> tuple[Array, Array]:
        """Return the (s, n) means and the (g, s, s) covariances of X, given the readings."""
        gain = prior @ self._precision(prior, error)
        shift = np.einsum("nab,bn->an", gain[self.pattern], self.means - prior_mean)
        return prior_mean + shift, prior - gain @ prior

    def posterior_slopes(
        self, at: tuple[Array, Array, Array], slopes: tuple[Array, Array, Array]
    ) -> tuple[Array, Array]:
        """Return the derivatives of ``posterior`` along k parameters: (k, s, n) and (k, g, s, s).

        ``at`` holds its three arguments, and ``slopes`` their derivatives, with k as a first axis.
        """
        prior_mean, prior, error = at
        d_prior_mean, d_prior, d_error = slopes
        d_prior = d_prior[:, None]  # the same for every pattern
        precision = self._precision(prior, error)
        gain = prior @ precision
        # dK = (dV - K (dV + dE)) (V + E)^-1.
        d_gain = (d_prior - gain @ (d_prior + d_error[:, None] * self.shares)) @ precision
        # The shift K (W - mu) changes by dK (W - mu) - K d mu.
        d_shift = np.einsum("knab,bn->kan", d_gain[:, self.pattern], self.means - prior_mean)
        d_shift -= np.einsum("nab,kbn->kan", gain[self.pattern], d_prior_mean)
        d_covariance = d_prior - d_gain @ prior - gain @ d_prior
        return d_prior_mean + d_shift, d_covariance

"""What readings with normal errors say about normal true covariates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skcapture.core._distinct import distinct
from skcapture.utils._typing import Array, Rows


def shares_of_means(together: Array) -> Array:
    """The share of one reading's error covariance that means have, from (s, s, n) numbers of pairs.

    A covariate with no readings counts as having one.
    """
    number = np.maximum(together.diagonal().T, 1)
    return np.maximum(together, np.eye(len(number))[..., None]) / (number[:, None] * number)


def matrix_root(covariance: Array) -> Array:
    """The symmetric square root, which a singular matrix has too."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


@dataclass(frozen=True)
class MeanReadings:
    """Each animal's mean readings, grouped by how many readings and pairs of them it has."""

    means: Array  # (s, n), zero where there are none
    patterns: Array  # (s, s, g): the distinct numbers of pairs, with the readings on the diagonal
    pattern: Array  # (n,): which of them each animal has
    # (g, s, s): the means' own error covariances, where the readings' errors are uneven. The
    # `error` that goes with them is then all ones.
    own: Array | None = None

    @classmethod
    def of(cls, means: Array, together: Array) -> "MeanReadings":
        first, pattern = distinct(together[np.triu_indices(len(means))])
        return cls(np.where(together.diagonal().T > 0, means, 0.0), together[..., first], pattern)

    @classmethod
    def with_errors(cls, means: Array, covariance: Array) -> "MeanReadings":
        """From (s, n) means, NaN where there are none, and their (s, s, n) error covariances."""
        seen = ~np.isnan(means)
        first, pattern = distinct([*seen, *covariance[np.triu_indices(len(means))]])
        patterns = (seen[:, None] & seen)[..., first].astype(float)
        return cls(
            np.nan_to_num(means), patterns, pattern, covariance[..., first].transpose(2, 0, 1)
        )

    @property
    def number(self) -> Array:
        return self.patterns.diagonal().T[:, self.pattern]

    @cached_property
    def shares(self) -> Array:
        """Of one reading's error covariance, as (g, s, s)."""
        if self.own is not None:
            return self.own
        return shares_of_means(self.patterns).transpose(2, 0, 1)

    def take(self, rows: Rows) -> "MeanReadings":
        if self.own is None:
            return MeanReadings(self.means[:, rows], self.patterns, self.pattern[rows])
        kept, pattern = np.unique(self.pattern[rows], return_inverse=True)
        return MeanReadings(self.means[:, rows], self.patterns[..., kept], pattern, self.own[kept])

    def _precision(self, prior: Array, error: Array) -> Array:
        """Of the means that each pattern has, as (g, s, s)."""
        seen = self.patterns.diagonal() > 0
        both = seen[:, :, None] & seen[:, None, :]
        return np.linalg.inv(np.where(both, prior + error * self.shares, np.eye(len(prior)))) * both

    def posterior(self, prior_mean: Array, prior: Array, error: Array) -> tuple[Array, Array]:
        """The true covariates' means (s, n) given the readings, and their covariances (g, s, s)."""
        gain = prior @ self._precision(prior, error)
        shift = np.einsum("nab,bn->an", gain[self.pattern], self.means - prior_mean)
        return prior_mean + shift, prior - gain @ prior

    def posterior_slopes(
        self, at: tuple[Array, Array, Array], slopes: tuple[Array, Array, Array]
    ) -> tuple[Array, Array]:
        """From its arguments and their slopes, which like the results' have a first axis more."""
        (prior_mean, prior, error), (d_mean, d_prior, d_error) = at, slopes
        precision, d_prior = self._precision(prior, error), d_prior[:, None]
        gain = prior @ precision
        d_gain = (d_prior - gain @ (d_prior + d_error[:, None] * self.shares)) @ precision
        d_shift = np.einsum("knab,bn->kan", d_gain[:, self.pattern], self.means - prior_mean)
        d_shift -= np.einsum("nab,kbn->kan", gain[self.pattern], d_mean)
        return d_mean + d_shift, d_prior - d_gain @ prior - gain @ d_prior

"""Build a likelihood given capture, from the probabilities of a record and of any capture.

Only animals that were caught have records, so each contributes P(record) / P(caught), and stands
for h = 1 / P(caught) animals (Huggins 1989).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from skcapture.core._special import safe_exp
from skcapture.core._system import Terms
from skcapture.utils._typing import Array

# A complement is at least this, so that one over its square is finite.
_MIN_PROBABILITY = 1e-150


@dataclass(frozen=True)
class Log:
    """The log of a probability for each row, with its derivatives along theta."""

    value: Array  # (n,)
    slope: Array  # (k, n)
    # From (n,) factors, the (k, k) sum of the factors times the second derivatives. Only such
    # sums are ever needed, so no (k, k, n) array is stored.
    curvature: Callable[[Array], Array]

    def beside(self, other: "Log") -> "Log":
        """Add another log probability that has parameters of its own, which follow these."""
        k = len(self.slope)
        n_parameters = k + len(other.slope)

        def curvature(factors: Array) -> Array:
            block_diagonal = np.zeros((n_parameters, n_parameters))
            block_diagonal[:k, :k] = self.curvature(factors)
            block_diagonal[k:, k:] = other.curvature(factors)
            return block_diagonal

        return Log(self.value + other.value, np.concatenate([self.slope, other.slope]), curvature)

    def for_rows(self, kind: Array) -> "Log":
        """Expand from an entry for each kind of row to one for each row, given the rows' kinds."""

        def curvature(factors: Array) -> Array:
            return self.curvature(np.bincount(kind, factors, len(self.value)))

        return Log(self.value[kind], self.slope[:, kind], curvature)


def squares(values: Array, weights: Array) -> Array:
    """Return the (k, k) weighted cross-products of (k, n) values."""
    return (values * weights) @ values.T


def through_predictors(
    value: Array, slopes: Sequence[Array], bends: Sequence[Sequence[Array]], terms: Sequence[Array]
) -> Log:
    """Turn derivatives along several linear predictors into those along their coefficients.

    Predictor a has the (k_a, n) design ``terms[a]``. ``slopes[a]`` is the (n,) first derivative of
    ``value`` along it, and ``bends[a][b]`` the second derivative along predictors a and b.
    """

    def curvature(factors: Array) -> Array:
        blocks = []
        for left, second_derivatives in zip(terms, bends, strict=True):
            pairs = zip(terms, second_derivatives, strict=True)
            blocks.append([(left * (factors * second)) @ right.T for right, second in pairs])
        return np.block(blocks)

    slope = np.concatenate([design * first for design, first in zip(terms, slopes, strict=True)])
    return Log(value, slope, curvature)


def complement(log: Log) -> Log:
    """Return log(1 - p), from log p."""
    q = np.maximum(-np.expm1(log.value), _MIN_PROBABILITY)
    # Along log p, log q has the first derivative -p / q, and the second -p / q^2.
    odds = np.exp(log.value) / q

    def curvature(factors: Array) -> Array:
        return -log.curvature(factors * odds) - squares(log.slope, factors * odds / q)

    return Log(np.log(q), log.slope * -odds, curvature)


def given_capture(record: Log, caught: Log, weights: Array | None) -> Terms:
    """Return the terms of log P(record) - log P(caught).

    Weights of None leave out the second derivatives.
    """
    h = safe_exp(-caught.value)
    terms = Terms(
        psi=record.slope - caught.slope,
        h=h,
        loglik=record.value - caught.value,
        dh=caught.slope * -h,
    )

    def bend(factors: Array) -> Array:
        # With c = log P(caught), h = exp(-c) has the second derivatives h (dc dc' - d^2 c).
        return squares(caught.slope, factors * h) - caught.curvature(factors * h)

    if weights is not None:
        terms.information = caught.curvature(weights) - record.curvature(weights)
        terms.bend = bend
    return terms

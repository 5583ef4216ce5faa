"""Zero-truncated counts, with or without too many ones, as singleRcapture has them.

There are up to three linear predictors, in this order: the log of the mean, the logit of the
inflation, and the log of the dispersion. Each is a ``Jet``, which carries its derivatives.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from skcapture.core._conditioning import given_capture
from skcapture.core._jets import Jet
from skcapture.core._system import Terms
from skcapture.data._study import take
from skcapture.estimators.registers._poisson_lognormal import poisson_lognormal_log_pmf
from skcapture.utils._typing import Array, Rows

# The log of the dispersion is kept within this of zero, so that its exponential is finite.
_MAX_LOG_DISPERSION = 100


@dataclass(frozen=True)
class CountData:
    """The counts of n individuals, and what their predictors are made from."""

    counts: Array
    # What is added to the log of each individual's mean.
    offset: Array
    # For each predictor, its (k, n) terms, of which the first is the intercept's.
    terms: tuple[Array, ...]

    def take(self, rows: Rows) -> "CountData":
        terms = tuple(take(block, rows) for block in self.terms)
        return CountData(take(self.counts, rows), take(self.offset, rows), terms)

    def keys(self) -> list[Array]:
        """The values in which two rows must agree to have the same equations."""
        keys = [self.counts, self.offset]
        for block in self.terms:
            keys.extend(block[1:])
        return keys

    def predictors(self, theta: Array) -> list[Jet]:
        """The linear predictors. Theta holds the coefficients of one after another."""
        boundaries = np.cumsum([len(block) for block in self.terms[:-1]])
        coefficients = np.split(theta, boundaries)
        values = [coef @ block for coef, block in zip(coefficients, self.terms, strict=True)]
        return Jet.predictors(values[0] + self.offset, *values[1:])


class LogProbabilities(NamedTuple):
    """The two parts of a zero-truncated likelihood, for each individual."""

    of_count: Jet
    of_being_seen: Jet


@dataclass(frozen=True)
class CountDistribution:
    """A family of counts, and how it allows for too many ones: ``TruncatedCount``'s arguments."""

    family: str
    one_inflation: str | None

    @property
    def has_inflation(self) -> bool:
        """Whether the extra ones have a probability of their own, and so a predictor."""
        return self.one_inflation in ("observed", "population")

    @property
    def has_dispersion(self) -> bool:
        return self.family in ("negative_binomial", "poisson_lognormal")

    @property
    def truncates_ones(self) -> bool:
        """Whether the individuals seen once are left out of the likelihood."""
        return self.one_inflation == "truncate"

    def log_pmf(self, predictors: list[Jet], y: Array) -> Jet:
        """The log of f(y), the probability of the count y before any truncation or inflation."""
        log_mean = predictors[0]
        if self.family == "poisson":
            # f(y) = m^y exp(-m) / y!
            return log_mean * y - log_mean.exp() - gammaln(y + 1)
        if self.family == "geometric":
            # f(y) = m^y / (1 + m)^(y + 1)
            return log_mean * y - log_mean.softplus() * (y + 1)
        if self.family == "poisson_lognormal":
            return poisson_lognormal_log_pmf(log_mean, predictors[-1], y)
        # With the dispersion a: f(y) = prod_{j < y} (1 + j a) m^y / (1 + a m)^(1 / a + y) / y!
        log_dispersion = predictors[-1]
        log_denominator = (log_mean + log_dispersion).softplus() * ((-log_dispersion).exp() + y)
        log_numerator = _log_rising_product(log_dispersion, y) + log_mean * y
        return log_numerator - log_denominator - gammaln(y + 1)

    def log_probabilities(self, predictors: list[Jet], y: Array) -> LogProbabilities:
        """The logs of the probabilities of the count y, and of being seen at all.

        Under "truncate" both leave the ones aside, and are zero for an individual seen once.
        """
        log_count = self.log_pmf(predictors, y)
        log_zero = self.log_pmf(predictors, np.zeros_like(y))
        log_seen = log_zero.complement()
        if self.truncates_ones:
            # Given Y != 1, they are f(y) / (1 - f(1)) and (1 - f(0) - f(1)) / (1 - f(1)).
            log_one = self.log_pmf(predictors, np.ones_like(y))
            log_not_one = log_one.complement()
            log_above_one = log_seen + (log_one - log_seen).complement()
            is_fitted = y > 1
            return LogProbabilities(
                (log_count - log_not_one) * is_fitted, (log_above_one - log_not_one) * is_fitted
            )
        if not self.has_inflation:
            return LogProbabilities(log_count, log_seen)

        # With the inflation w, a count has the probability (1 - w) f(y), and a one has more.
        inflation_logit = predictors[1]
        log_inflated = -(-inflation_logit).softplus()
        log_not_inflated = -inflation_logit.softplus()
        if self.one_inflation == "observed":
            # The extra ones, w (1 - f(0)), come from those who are seen anyway.
            log_extra_ones = log_inflated + log_seen
        else:
            # The extra ones, w, come from everyone. So P(seen) = 1 - (1 - w) f(0).
            log_extra_ones = log_inflated
            log_seen = (log_not_inflated + log_zero).complement()
        log_ordinary = log_not_inflated + log_count
        log_with_extra = log_extra_ones.either(log_ordinary)
        return LogProbabilities(log_with_extra.where(y == 1, log_ordinary), log_seen)


def _log_rising_product(log_dispersion: Jet, y: Array) -> Jet:
    """The sum of log(1 + j a) over j < y, which unlike the log-gammas is exact as a falls to 0."""
    # All individuals share the dispersion a, so one table of running sums serves them all.
    a = np.exp(np.clip(log_dispersion.value[0], -_MAX_LOG_DISPERSION, _MAX_LOG_DISPERSION))
    ja = np.arange(y.max()) * a

    def sum_below_y(terms: Array) -> Array:
        return np.append(0.0, np.cumsum(terms))[y.astype(int)]

    # The sum, and its first and second derivatives along log(a).
    return log_dispersion.through(
        sum_below_y(np.log1p(ja)), sum_below_y(ja / (1 + ja)), sum_below_y(ja / (1 + ja) ** 2)
    )


def count_likelihood(
    theta: Array, data: CountData, weights: Array | None, *, distribution: CountDistribution
) -> Terms:
    """The likelihood of each individual's count, given that it was seen at all."""
    log_count, log_seen = distribution.log_probabilities(data.predictors(theta), data.counts)
    terms = list(data.terms)
    return given_capture(log_count.along(terms), log_seen.along(terms), weights)

"""Distributions of capture counts and histories, built up one occasion at a time.

In shapes, t is the number of occasions.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from skcapture.utils._typing import Array


def log_binomial(n_occasions: Array, largest: int) -> Array:
    """Return log choose(t, k) for k = 0..largest, as (largest + 1, len(t)); -inf where k > t."""
    n_captures = np.arange(largest + 1)[:, None]
    n_misses = n_occasions - n_captures
    logs = gammaln(n_occasions + 1) - gammaln(n_captures + 1) - gammaln(np.maximum(n_misses, 0) + 1)
    return np.where(n_misses >= 0, logs, -np.inf)


def draw_category(weights: Array, rng: np.random.Generator) -> Array:
    """Draw a position along the first axis, in proportion to the weights."""
    cumulative = np.cumsum(weights, axis=0)
    thresholds = rng.random(weights.shape[1:]) * cumulative[-1]
    return (cumulative <= thresholds).sum(axis=0)


def count_distribution(first: Array, again: Array, at_once: Array | None = None) -> Array:
    """Return P(k captures) for k = 0..t, as (t + 1, n).

    The arguments are (t, n) capture probabilities: ``first`` before any capture, ``again`` after
    one, and ``at_once`` on the occasion straight after one, where that differs.
    """
    pmf = np.zeros((len(first) + 1, first.shape[1]))
    pmf[0] = 1
    # Row k is the probability of a capture on the latest occasion, after k earlier ones.
    caught = pmf[:0]
    for j, (p_first, p_again) in enumerate(zip(first, again, strict=True)):
        # Those who were caught on the last occasion have ``at_once`` in place of ``again``.
        extra = 0.0 if at_once is None else caught * (at_once[j] - p_again)
        caught = pmf[: j + 1] * p_again
        caught[0] = pmf[0] * p_first
        caught[1:] += extra
        # A capture moves an animal from k captures to k + 1.
        pmf[: j + 1] -= caught
        pmf[1 : j + 2] += caught
    return pmf


def draw_histories(
    rng: np.random.Generator, first: Array, again: Array, at_once: Array | None = None
) -> Array:
    """Draw (t, n) histories with at least one capture each.

    The probabilities are as for ``count_distribution``.
    """
    # Drawing the occasion of the first capture, and then the rest, needs no rejection.
    still_unseen = np.cumprod(np.vstack([np.ones(first.shape[1]), 1 - first[:-1]]), axis=0)
    first_capture = draw_category(still_unseen * first, rng)
    occasions = np.arange(len(first))[:, None]
    uniform = rng.random(first.shape)
    is_recapture = (occasions > first_capture) & (uniform < again)
    histories = (occasions == first_capture) | is_recapture
    if at_once is not None:
        for j in range(1, len(first)):
            histories[j] = np.where(histories[j - 1], uniform[j] < at_once[j], histories[j])
    return histories


@dataclass(frozen=True)
class HistoriesGivenCount:
    """The distribution of a history given its number of captures, for independent occasions.

    Given k captures, a history's probability is the product of the odds on its occasions of
    capture, divided by the sum e_k of all such products. That sum is the k-th elementary symmetric
    polynomial of the odds. There are g sets of odds, along the last axis.

    ``last_capture[j, s]`` is the probability of a capture on occasion j, given s captures up to
    and including it. All moments given the total follow from these, which cannot overflow.
    """

    log_polynomials: Array  # (largest + 1, g): log e_k
    last_capture: Array  # (t, largest + 1, g)

    @classmethod
    def of(cls, offsets: Array, largest: int | None = None) -> "HistoriesGivenCount":
        """Build it from (t, g) log odds, where -inf marks an occasion that was not sampled.

        ``largest`` is the highest count that is wanted; by default, t.
        """
        n_occasions, n_sets = offsets.shape
        if not largest:
            largest = n_occasions
        log_polynomials = np.full((largest + 1, n_sets), -np.inf)
        log_polynomials[0] = 0
        last_capture = np.zeros((n_occasions, largest + 1, n_sets))
        for j in range(n_occasions):
            # One more occasion turns e_s into e_s + odds_j e_(s - 1).
            max_count = min(j + 1, largest)
            counts = slice(1, max_count + 1)
            with_capture = offsets[j] + log_polynomials[:max_count]
            total = np.logaddexp(log_polynomials[counts], with_capture)
            # An impossible count has a total of -inf, and gets a probability of 0 and not NaN.
            last_capture[j, counts] = np.exp(with_capture - np.where(np.isinf(total), 0, total))
            log_polynomials[counts] = total
        return cls(log_polynomials, last_capture)

    def _running_means(self, terms: Array) -> Iterator[Array]:
        """Yield E[sum of terms so far | s captures so far] before each occasion, and at the end.

        The one (p, largest + 1, g) array is updated in place.
        """
        means = np.zeros((len(terms), *self.log_polynomials.shape))
        for j, probabilities in enumerate(self.last_capture):
            yield means
            # With a capture on occasion j, the mean for s is that for s - 1 plus the j-th term.
            # Without one it stays as it is.
            max_count = min(j + 1, len(probabilities) - 1)
            counts = slice(1, max_count + 1)
            change_if_caught = means[:, :max_count] + terms[:, j, None] - means[:, counts]
            means[:, counts] += probabilities[counts] * change_if_caught
        yield means

    def means(self, terms: Array) -> Array:
        """Return E[S | k captures] as (p, largest + 1, g).

        S is the sum of the (p, t, g) terms over the occasions of capture.
        """
        *_, final_means = self._running_means(terms)
        return final_means

    def second_moment(self, terms: Array, mass: Array) -> Array:
        """Return the (p, p) sum over k and g of ``mass[k, g]`` times E[S S' | k captures]."""
        n_occasions = len(self.last_capture)
        # Backwards from the end: captured[j, s] is the mass whose s-th capture is on occasion j.
        captured = np.empty_like(self.last_capture)
        for j in reversed(range(n_occasions)):
            captured[j] = mass * self.last_capture[j]
            mass = mass - captured[j]
            mass[:-1] += captured[j, 1:]

        # S S' sums over pairs of captures. Pair each capture with the earlier ones and with half
        # of itself, and the transpose supplies the rest.
        half = np.zeros((len(terms), len(terms)))
        for j, means in zip(range(n_occasions), self._running_means(terms), strict=False):
            max_count = min(j + 1, len(mass) - 1)
            earlier = np.einsum("psg,sg->pg", means[:, :max_count], captured[j, 1 : max_count + 1])
            itself = terms[:, j] * captured[j].sum(axis=0) / 2
            half += (earlier + itself) @ terms[:, j].T
        return half + half.T

    def draw(self, counts: Array, column: Array, rng: np.random.Generator) -> Array:
        """Draw (t, n) histories with the given counts; ``column`` says whose odds each has."""
        n_occasions = len(self.last_capture)
        histories = np.zeros((n_occasions, len(counts)), dtype=bool)
        remaining = counts.copy()
        for j in reversed(range(n_occasions)):
            histories[j] = rng.random(len(counts)) < self.last_capture[j, remaining, column]
            remaining -= histories[j]
        return histories

"""The likelihoods of Chao's family.

With E the chance of one or two captures over the chance of none, an animal caught once or twice
stands for 1 + 1/E. For Poisson counts the predictor is the log of the mean count L, and
E = L + L^2/2.
"""

import numpy as np
from scipy.special import gammaln

from skcapture._typing import Array
from skcapture.core._counts import draw_category
from skcapture.core._links import LINKS
from skcapture.core._special import at_least_once, safe_exp, softmax
from skcapture.data._design import Cells, over_occasions
from skcapture.estimators._laws import Pointwise, Slope


def _once_or_twice(log_history: Array, history: Slope, log_total: Array, total: Slope) -> Pointwise:
    """From the logs of a history's odds against none and of E, with their slopes."""
    unseen = safe_exp(-log_total)
    score = history.plus(total.times(-np.ones(1)))
    return Pointwise(log_history - log_total, score, 1 + unseen, total.times(-unseen))


def poisson_mean(eta: Array, cells: Cells) -> Array:
    """``exposure`` holds each animal's share of the occasions."""
    return safe_exp(eta[0]) * cells.exposure[0]


def poisson_law(eta: Array, response: float, cells: Cells) -> Pointwise:
    mean, twice = poisson_mean(eta, cells), cells.caught[0] - 1
    # Both logs leave out log L, which cancels in the likelihood.
    second, log_total = mean / (2 + mean), np.log1p(mean / 2)
    unseen = 1 / (mean * (1 + mean / 2))
    return Pointwise(
        twice * np.log(mean / 2) - log_total,
        Slope((twice - second)[None]),
        1 + unseen,
        Slope((-unseen * (1 + second))[None]),
    )


def truncated_poisson_law(eta: Array, response: float, cells: Cells) -> Pointwise:
    mean, y = poisson_mean(eta, cells), cells.caught[0]
    caught, unseen = at_least_once(mean)
    return Pointwise(
        y * np.log(mean) - mean - np.log(caught) - gammaln(y + 1),
        Slope((y - mean / caught)[None]),
        1 + unseen,
        Slope((-unseen * mean / caught)[None]),
    )


def zelterman_law(eta: Array, response: float, cells: Cells) -> Pointwise:
    """Fitted to the animals caught once or twice, and applied to all."""
    rare = cells.caught[0] <= 2
    fitted, applied = poisson_law(eta, response, cells), truncated_poisson_law(eta, response, cells)
    return Pointwise(fitted.loglik * rare, fitted.score.times(rare), applied.h, applied.dh)


def approximate_law(eta: Array, response: float, cells: Cells, *, link: str) -> Pointwise:
    """The history's probability over a Poisson approximation to that of one or two captures."""
    marked = 0.0 if cells.marked is None else cells.marked
    log_p, log_q, d_log_p, d_log_q = LINKS[link].chances(eta + response * marked)
    expected, misses = cells.trials * safe_exp(log_p), cells.trials * 1.0 - cells.caught
    mean, mean_slope = over_occasions(expected), expected * d_log_p

    def slope(along_cells: Array) -> Slope:
        return Slope(along_cells, over_occasions(along_cells * marked))

    return _once_or_twice(
        over_occasions(cells.caught * log_p + misses * log_q) + mean,
        slope(cells.caught * d_log_p + misses * d_log_q + mean_slope),
        np.log(mean) + np.log1p(mean / 2),
        slope(mean_slope * (1 / mean + 1 / (2 + mean))),
    )


def exact_law(eta: Array, response: float, cells: Cells, *, link: str) -> Pointwise:
    if len(cells.caught) > 1:
        return RunningSums(eta, response, cells, link).pointwise()
    log_p, log_q, d_log_p, d_log_q = (values[0] for values in LINKS[link].chances(eta))
    y, t, log_odds, d_log_odds = (
        cells.caught[0],
        cells.exposure[0],
        log_p - log_q,
        d_log_p - d_log_q,
    )
    ratio = (t - 1) / 2 * safe_exp(log_odds)  # of two captures to one
    return _once_or_twice(
        y * log_odds,
        Slope((y * d_log_odds)[None]),
        np.log(t) + log_odds + np.log1p(ratio),
        Slope(((1 + ratio / (1 + ratio)) * d_log_odds)[None]),
    )


def _before(values: Array) -> Array:
    """For each occasion, the sum over the earlier ones."""
    sums = np.empty_like(values)
    sums[0] = 0
    np.cumsum(values[:-1], axis=0, out=sums[1:])
    return sums


def _after(values: Array) -> Array:
    return _before(values[::-1])[::-1]


class RunningSums:
    """E as a sum over the occasion of the first capture, in time linear in the occasions."""

    def __init__(self, eta: Array, response: float, cells: Cells, link: str) -> None:
        self.cells, sampled = cells, cells.exposure
        self.first = first = LINKS[link].chances(eta)
        self.again = again = LINKS[link].chances(eta + response) if response else first
        # How being marked changes the log chance of a miss.
        self.change = sampled * (again.log_q - first.log_q)
        self.recapture_odds = sampled * safe_exp(again.log_p - again.log_q)
        self.later = _after(self.recapture_odds)
        logs = first.log_p - first.log_q + _after(self.change) + np.log1p(self.later)
        # The chance that the first capture fell on each occasion.
        self.start, self.log_total = softmax(np.where(sampled, logs, -np.inf))

    @property
    def twice(self) -> Array:
        """The chance of two captures, given one or two."""
        return (self.start * self.later / (1 + self.later)).sum(axis=0)

    def pointwise(self) -> Pointwise:
        cells, first, again = self.cells, self.first, self.again
        marked = cells.marked if cells.marked is not None else np.zeros(cells.caught.shape, bool)
        recaptured, newly = cells.caught & marked, cells.caught & ~marked
        d_first, d_again = first.d_log_p - first.d_log_q, again.d_log_p - again.d_log_q

        def slope(starts: Array, is_marked: Array, recaptures: Array) -> Slope:
            at_risk = is_marked * cells.exposure
            through_again = recaptures * d_again + at_risk * again.d_log_q
            through_first = starts * d_first - at_risk * first.d_log_q
            return Slope(through_first + through_again, through_again.sum(axis=0))

        logs = newly * (first.log_p - first.log_q) + recaptured * (again.log_p - again.log_q)
        seconds = self.recapture_odds * _before(self.start / (1 + self.later))
        return _once_or_twice(
            (logs + marked * self.change).sum(axis=0),
            slope(newly, marked, recaptured),
            self.log_total,
            slope(self.start, _before(self.start), seconds),
        )

    def draw(self, rng: np.random.Generator) -> Array:
        """Histories with one or two captures."""
        occasions = np.arange(len(self.start))[:, None]
        start = draw_category(self.start, rng)
        # Choosing the first occasion again stands for no second capture.
        odds = (occasions > start) * self.recapture_odds + (occasions == start)
        return (occasions == start) | (occasions == draw_category(odds, rng))

"""Each animal's terms under the likelihoods of Chao's family.

With E the chance of one or two captures over the chance of none, an animal caught once or twice
stands for 1 + 1/E. For Poisson counts the predictor is the log of the mean count L, and
E = L + L^2/2.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import gammaln

from skcapture.core._links import LINKS
from skcapture.core._special import at_least_once, safe_exp
from skcapture.data._design import Cells, over_occasions
from skcapture.estimators.chao._running_sums import RunningSums, Sequences
from skcapture.estimators.common._laws import Pointwise, Slope
from skcapture.utils._typing import Array

# Changes in the predictor and the response -> those in the history's slope, in log E and in its
# slope.
Turns = Callable[[Array, Array | float], tuple[Slope, Array, Slope]]


def _once_or_twice(
    log_history: Array, history: Slope, log_total: Array, total: Slope, turns: Turns | None = None
) -> Pointwise:
    """From the logs of a history's odds against none and of E, with their slopes."""
    unseen, minus = safe_exp(-log_total), -np.ones(1)

    def own_turns(eta: Array, response: Array | float) -> tuple[Slope, Slope]:
        assert turns is not None
        of_history, rise, of_total = turns(eta, response)
        of_h = of_total.plus(total.times(-rise)).times(-unseen)
        return of_history.plus(of_total.times(minus)), of_h

    score, dh = history.plus(total.times(minus)), total.times(-unseen)
    return Pointwise(log_history - log_total, score, 1 + unseen, dh, turns=own_turns)


def poisson_mean(eta: Array, cells: Cells) -> Array:
    """``exposure`` holds each animal's share of the occasions."""
    return safe_exp(eta[0]) * cells.exposure[0]


def poisson_law(eta: Array, response: Array | float, cells: Cells) -> Pointwise:
    mean, twice = poisson_mean(eta, cells), cells.caught[0] - 1
    # Both logs leave out log L, which cancels in the likelihood.
    second, log_total = mean / (2 + mean), np.log1p(mean / 2)
    unseen = 1 / (mean * (1 + mean / 2))
    return Pointwise(
        twice * np.log(mean / 2) - log_total,
        Slope((twice - second)[None]),
        1 + unseen,
        Slope((-unseen * (1 + second))[None]),
        (-second * (1 - second), unseen * (1 + second + 2 * second**2)),
    )


def truncated_poisson_law(eta: Array, response: Array | float, cells: Cells) -> Pointwise:
    mean, y = poisson_mean(eta, cells), cells.caught[0]
    caught, unseen = at_least_once(mean)
    return Pointwise(
        y * np.log(mean) - mean - np.log(caught) - gammaln(y + 1),
        Slope((y - mean / caught)[None]),
        1 + unseen,
        Slope((-unseen * mean / caught)[None]),
        (
            mean / caught * (mean * unseen - 1),
            unseen * mean / caught * (mean * (1 + 2 * unseen) - 1),
        ),
    )


def zelterman_law(eta: Array, response: Array | float, cells: Cells) -> Pointwise:
    """Fitted to the animals caught once or twice, and applied to all."""
    rare = cells.caught[0] <= 2
    fitted, applied = poisson_law(eta, response, cells), truncated_poisson_law(eta, response, cells)
    bends = fitted.bends and applied.bends and (fitted.bends[0] * rare, applied.bends[1])
    return Pointwise(fitted.loglik * rare, fitted.score.times(rare), applied.h, applied.dh, bends)


def approximate_law(eta: Array, response: Array | float, cells: Cells, *, link: str) -> Pointwise:
    """The history's probability over a Poisson approximation to that of one or two captures."""
    marked = 0.0 if cells.marked is None else cells.marked
    eta = eta + response * marked
    log_p, log_q, d_log_p, d_log_q = LINKS[link].chances(eta)
    expected, misses = cells.trials * safe_exp(log_p), cells.trials * 1.0 - cells.caught
    mean, mean_slope = over_occasions(expected), expected * d_log_p
    of_mean = 1 / mean + 1 / (2 + mean)

    def slope(along_cells: Array) -> Slope:
        return Slope(along_cells, along_cells * marked)

    def turns(first: Array, added: Array | float) -> tuple[Slope, Array, Slope]:
        step, (bend_p, bend_q) = first + added * marked, LINKS[link].bends(eta, d_log_p, d_log_q)
        mean_bend, rise = expected * (d_log_p**2 + bend_p) * step, over_occasions(mean_slope * step)
        return (
            slope((cells.caught * bend_p + misses * bend_q) * step + mean_bend),
            rise * of_mean,
            slope(mean_bend * of_mean - mean_slope * (rise * (mean**-2 + (2 + mean) ** -2))),
        )

    return _once_or_twice(
        over_occasions(cells.caught * log_p + misses * log_q) + mean,
        slope(cells.caught * d_log_p + misses * d_log_q + mean_slope),
        np.log(mean) + np.log1p(mean / 2),
        slope(mean_slope * of_mean),
        turns,
    )


def exact_law(
    eta: Array, response: Array | float, cells: Cells | Sequences, *, link: str
) -> Pointwise:
    if isinstance(cells, Sequences):
        sums = RunningSums(eta, response, cells, link)
        return _once_or_twice(*sums.history(), *sums.total(), sums.turns)
    log_p, log_q, d_log_p, d_log_q = (values[0] for values in LINKS[link].chances(eta))
    y, t, log_odds, d_log_odds = (
        cells.caught[0],
        cells.exposure[0],
        log_p - log_q,
        d_log_p - d_log_q,
    )
    ratio = (t - 1) / 2 * safe_exp(log_odds)  # of two captures to one
    twice = ratio / (1 + ratio)
    values = _once_or_twice(
        y * log_odds,
        Slope((y * d_log_odds)[None]),
        np.log(t) + log_odds + np.log1p(ratio),
        Slope(((1 + twice) * d_log_odds)[None]),
    )
    bend = np.subtract(*LINKS[link].bends(eta[0], d_log_p, d_log_q))
    of_total = twice * (1 - twice) * d_log_odds**2 + (1 + twice) * bend
    of_h = (values.h - 1) * (((1 + twice) * d_log_odds) ** 2 - of_total)
    return replace(values, bends=(y * bend - of_total, of_h))

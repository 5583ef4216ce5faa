"""Each animal's terms under the likelihoods of Chao's family.

With E the probability of one or two captures over that of none, an animal caught once or twice
stands for h = 1 + 1/E animals. For Poisson counts the predictor is the log of the mean count L, and
E = L + L^2/2.

Every law takes the predictor of a first capture ``eta``, of shape (cells, n), the behavioural
``response`` that is added to it once an animal is marked, and the animals' cells. Derivatives are
along the predictor, and their names begin with ``d_`` or ``d2_``.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import gammaln

from skcapture.core._links import LINKS
from skcapture.core._special import at_least_once, safe_exp
from skcapture.data._design import Cells, over_occasions
from skcapture.estimators.chao._running_sums import Changes, RunningSums, Sequences
from skcapture.estimators.common._laws import LawValues, Slope
from skcapture.utils._typing import Array


def _given_once_or_twice(
    log_history: Array,
    d_log_history: Slope,
    log_total: Array,
    d_log_total: Slope,
    changes_along: Callable[[Array, Array | float], Changes] | None = None,
) -> LawValues:
    """The terms of the likelihood of a history, given that it has one or two captures.

    ``log_history`` is the log odds of the observed history against no capture, and ``log_total``
    is log E. ``changes_along`` gives their second derivatives, along a change in the predictor and
    in the response. Without it, the caller must supply the second derivatives of the result.
    """
    n_unseen = safe_exp(-log_total)
    minus_one = -np.ones(1)

    def second_derivatives(eta_step: Array, response_step: Array | float) -> tuple[Slope, Slope]:
        assert changes_along is not None
        changes = changes_along(eta_step, response_step)
        score_change = changes.d_log_history.plus(changes.d_log_total.times(minus_one))
        # dh = -d log E / E, so it changes through both the slope of log E and E itself.
        through_total = d_log_total.times(-changes.log_total)
        dh_change = changes.d_log_total.plus(through_total).times(-n_unseen)
        return score_change, dh_change

    return LawValues(
        loglik=log_history - log_total,
        score=d_log_history.plus(d_log_total.times(minus_one)),
        h=1 + n_unseen,
        dh=d_log_total.times(-n_unseen),
        turns=second_derivatives,
    )


def poisson_mean(eta: Array, cells: Cells) -> Array:
    """Each animal's mean count L. The cells' exposure is its share of the occasions."""
    return safe_exp(eta[0]) * cells.exposure[0]


def poisson_law(eta: Array, response: Array | float, cells: Cells) -> LawValues:
    """Poisson counts, given one or two captures: a logistic regression with the odds L / 2."""
    mean = poisson_mean(eta, cells)
    n_recaptures = cells.caught[0] - 1
    p_twice = mean / (2 + mean)
    n_unseen = 1 / (mean * (1 + mean / 2))
    d2_loglik = -p_twice * (1 - p_twice)
    d2_h = n_unseen * (1 + p_twice + 2 * p_twice**2)
    return LawValues(
        loglik=n_recaptures * np.log(mean / 2) - np.log1p(mean / 2),
        score=Slope((n_recaptures - p_twice)[None]),
        h=1 + n_unseen,
        dh=Slope((-n_unseen * (1 + p_twice))[None]),
        bends=(d2_loglik, d2_h),
    )


def truncated_poisson_law(eta: Array, response: Array | float, cells: Cells) -> LawValues:
    """Poisson counts, given at least one capture. An animal stands for 1 / (1 - exp(-L))."""
    mean = poisson_mean(eta, cells)
    counts = cells.caught[0]
    p_caught, n_unseen = at_least_once(mean)
    d2_loglik = mean / p_caught * (mean * n_unseen - 1)
    d2_h = n_unseen * mean / p_caught * (mean * (1 + 2 * n_unseen) - 1)
    return LawValues(
        loglik=counts * np.log(mean) - mean - np.log(p_caught) - gammaln(counts + 1),
        score=Slope((counts - mean / p_caught)[None]),
        h=1 + n_unseen,
        dh=Slope((-n_unseen * mean / p_caught)[None]),
        bends=(d2_loglik, d2_h),
    )


def zelterman_law(eta: Array, response: Array | float, cells: Cells) -> LawValues:
    """The likelihood of animals caught once or twice, with the truncated Poisson's h for all."""
    is_rare = cells.caught[0] <= 2
    fitted = poisson_law(eta, response, cells)
    applied = truncated_poisson_law(eta, response, cells)
    assert fitted.bends is not None
    assert applied.bends is not None
    d2_loglik, _ = fitted.bends
    _, d2_h = applied.bends
    return LawValues(
        loglik=fitted.loglik * is_rare,
        score=fitted.score.times(is_rare),
        h=applied.h,
        dh=applied.dh,
        bends=(d2_loglik * is_rare, d2_h),
    )


def approximate_law(eta: Array, response: Array | float, cells: Cells, *, link: str) -> LawValues:
    """The history's probability over a Poisson approximation to that of one or two captures.

    The Poisson mean L is the sum of the capture probabilities over the occasions, and the
    probability of no capture is taken to be exp(-L).
    """
    marked = 0.0 if cells.marked is None else cells.marked
    eta = eta + response * marked
    log_p, log_q, d_log_p, d_log_q = LINKS[link].chances(eta)
    misses = cells.trials * 1.0 - cells.caught
    expected = cells.trials * safe_exp(log_p)
    d_expected = expected * d_log_p
    mean = over_occasions(expected)
    log_total_by_mean = 1 / mean + 1 / (2 + mean)  # d log E / d L

    def as_slope(along_cells: Array) -> Slope:
        return Slope(along_cells, along_cells * marked)

    def changes_along(eta_step: Array, response_step: Array | float) -> Changes:
        step = eta_step + response_step * marked
        d2_log_p, d2_log_q = LINKS[link].bends(eta, d_log_p, d_log_q)
        d_expected_change = expected * (d_log_p**2 + d2_log_p) * step
        mean_change = over_occasions(d_expected * step)
        # How far d log E / d L falls with that change in L.
        fall = mean_change * (mean**-2 + (2 + mean) ** -2)
        d2_log_probability = cells.caught * d2_log_p + misses * d2_log_q
        return Changes(
            d_log_history=as_slope(d2_log_probability * step + d_expected_change),
            log_total=mean_change * log_total_by_mean,
            d_log_total=as_slope(d_expected_change * log_total_by_mean - d_expected * fall),
        )

    return _given_once_or_twice(
        log_history=over_occasions(cells.caught * log_p + misses * log_q) + mean,
        d_log_history=as_slope(cells.caught * d_log_p + misses * d_log_q + d_expected),
        log_total=np.log(mean) + np.log1p(mean / 2),
        d_log_total=as_slope(d_expected * log_total_by_mean),
        changes_along=changes_along,
    )


def exact_law(
    eta: Array, response: Array | float, cells: Cells | Sequences, *, link: str
) -> LawValues:
    """The exact probability of the history, given one or two captures."""
    if not isinstance(cells, Sequences):
        return _binomial_law(eta, cells, link)
    sums = RunningSums(eta, response, cells, link)
    log_history, d_log_history = sums.observed_log_odds()
    log_total, d_log_total = sums.total_log_odds()
    return _given_once_or_twice(
        log_history, d_log_history, log_total, d_log_total, sums.changes_along
    )


def _binomial_law(eta: Array, cells: Cells, link: str) -> LawValues:
    """The exact law where all t occasions are alike: E = t o (1 + (t - 1) o / 2), with o = p/q."""
    log_p, log_q, d_log_p, d_log_q = (values[0] for values in LINKS[link].chances(eta))
    d2_log_p, d2_log_q = LINKS[link].bends(eta[0], d_log_p, d_log_q)
    log_odds = log_p - log_q
    d_log_odds = d_log_p - d_log_q
    d2_log_odds = d2_log_p - d2_log_q

    counts = cells.caught[0]
    n_occasions = cells.exposure[0]
    odds_twice = (n_occasions - 1) / 2 * safe_exp(log_odds)
    p_twice = odds_twice / (1 + odds_twice)
    d_log_total = (1 + p_twice) * d_log_odds
    terms = _given_once_or_twice(
        log_history=counts * log_odds,
        d_log_history=Slope((counts * d_log_odds)[None]),
        log_total=np.log(n_occasions) + log_odds + np.log1p(odds_twice),
        d_log_total=Slope(d_log_total[None]),
    )
    d2_log_total = p_twice * (1 - p_twice) * d_log_odds**2 + (1 + p_twice) * d2_log_odds
    d2_loglik = counts * d2_log_odds - d2_log_total
    d2_h = (terms.h - 1) * (d_log_total**2 - d2_log_total)
    return replace(terms, bends=(d2_loglik, d2_h))

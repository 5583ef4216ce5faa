"""Tests that no animals entered or left."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, digamma, ndtr

from skcapture.checks._requirements import refuse_lists
from skcapture.core._distinct import distinct
from skcapture.data._study import Study
from skcapture.data._validate import read_study
from skcapture.utils._arguments import check_choice
from skcapture.utils._test_result import TestResult
from skcapture.utils._typing import Array, UserData

# A two-by-two table that expects fewer in a cell is left out of Stanley and Burnham's test.
_SMALLEST_EXPECTED = 2


def closure_test(
    histories: UserData, sample_weight: UserData = None, *, method: str = "span"
) -> TestResult:
    """Test that the population was closed.

    In a closed population an animal's captures fall anywhere among its occasions, whatever its own
    capture probability. Arrivals and departures bunch them. So do a behavioural response and a
    trend in time, which the tests by span cannot tell from an open population.

    Parameters
    ----------
    histories : array-like or capture frame
        Full histories, as for any estimator's ``fit``.
    sample_weight : array-like of shape (n,), optional
    method : {"span", "otis", "stanley_burnham"}, default="span"
        ``"span"`` sums, over the animals, the time from first capture to last less its mean.
        ``"otis"`` is the test of Otis and others (1978), as secr computes it. It sums the same over
        the classes of animals caught k times, so a rare class counts as much as a common one and it
        has less power. Both allow for heterogeneity, and leave out animals lost on capture.
        ``"stanley_burnham"`` (Stanley and Burnham 1999) sets Mt against an open model. It allows
        for time effects, but not for heterogeneity, behaviour, losses or unsampled animals.

    Returns
    -------
    TestResult
        For the first two the statistic is standard normal under closure, and negative where the
        spans are short; the p-value is one-sided. For the third it is chi-square on ``df``.
    """
    check_choice("method", method, ("span", "otis", "stanley_burnham"))
    study = read_study(histories, sample_weight=sample_weight)
    study = study.reweighted(study.weights)
    refuse_lists(study, "closure_test")
    if study.histories is None:
        raise ValueError("closure_test needs the occasions of the captures, not only their counts.")
    if method == "stanley_burnham":
        return _stanley_burnham(study, study.histories)
    return _by_span(study, study.histories, by_class=method == "otis")


def _by_span(study: Study, histories: Array, *, by_class: bool) -> TestResult:
    assert study.n_occasions is not None
    rank = np.cumsum(np.ones_like(histories) if study.sampled is None else study.sampled, axis=0)
    span = (rank * histories).max(axis=0) - np.where(histories, rank, np.inf).min(axis=0)
    k, t = study.counts, study.n_occasions
    weights = study.weights if study.lost is None else study.weights * ~study.lost
    share = np.ones(study.n_rows)
    if by_class:
        kind = distinct([k, t])[1]
        share /= np.maximum(np.bincount(kind, weights), 1e-100)[kind]
    variance = weights @ (share**2 * 2 * (t - k) * (k - 1) * (t + 1) / ((k + 2) * (k + 1) ** 2))
    if not variance:
        raise ValueError(
            "closure_test needs animals caught more than once but not on every occasion, and there "
            "are none."
        )
    statistic = float(weights @ (share * (span - (k - 1) * (t + 1) / (k + 1))) / np.sqrt(variance))
    return TestResult(statistic, float(ndtr(statistic)))


def _stanley_burnham(study: Study, histories: Array) -> TestResult:
    """Mt against a model with no recruitment, plus that model against Jolly and Seber's."""
    used = histories.any(axis=1)  # an occasion with no captures says nothing
    if study.has_losses or (study.sampled is not None and not study.sampled[used].all()):
        raise ValueError(
            "Stanley and Burnham's test needs every animal to be catchable on every occasion, so "
            'no losses and no NaN. Use method="span".'
        )
    histories, weights, t = histories[used], study.weights, int(used.sum())
    if t < 3 or study.counts.max() < 2:
        raise ValueError("Stanley and Burnham's test needs three occasions, and recaptures.")
    occasion = np.arange(t)[:, None]
    before = occasion > histories.argmax(axis=0)
    after = occasion < t - 1 - histories[::-1].argmax(axis=0)
    caught, marked = histories @ weights, (histories & before) @ weights
    seen_later, missed = (histories & after) @ weights, (~histories & before & after) @ weights
    new = caught - marked
    still_new = np.cumsum(new[::-1])[::-1]

    statistic, df = 0.0, t - 2
    for j in range(1, t - 1):
        table = np.array([[marked[j], missed[j]], [new[j], still_new[j] - new[j]]])
        expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
        if expected.min() >= _SMALLEST_EXPECTED:
            statistic, df = statistic + ((table - expected) ** 2 / expected).sum(), df + 1

    p = caught / _full_likelihood_size(caught, study.n_observed)
    from_here = 1 - np.cumprod(1 - p[::-1])[::-1]
    for hits, trials, chance in [
        (seen_later[:-1], caught[:-1], from_here[1:]),
        (caught[:-1], (marked + missed + still_new)[:-1], (p / from_here)[:-1]),
    ]:
        variance = np.maximum(trials * chance * (1 - chance), 1e-12)
        statistic += ((hits - trials * chance) ** 2 / variance).sum()
    return TestResult(float(statistic), float(chdtrc(df, statistic)), df=df)


def _full_likelihood_size(caught: Array, seen: float) -> float:
    """Mt's size, with the size itself a parameter of the likelihood."""

    def slope(size: float) -> float:
        misses = np.log(np.maximum(1 - caught / size, 1e-300)).sum()
        return digamma(size + 1) - digamma(size - seen + 1) + misses

    high = 2 * seen
    while slope(high) > 0:
        high *= 2
    return seen if slope(seen) <= 0 else brentq(slope, seen, high)

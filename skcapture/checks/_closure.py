"""Test that the population was closed: that no animals entered or left during the study.

In a closed population an animal's captures fall anywhere among its occasions. Where animals come
and go, each one's captures lie close together, so its span from first to last capture is short.
Given an animal's number of captures, its own capture probability drops out of the span. The tests
differ in what else they allow for:

=======================  =============  ====  =========
Test                     Heterogeneity  Time  Behaviour
=======================  =============  ====  =========
``span_test``            yes            no    no
``simulated_span_test``  yes            yes   on request
``stanley_burnham_test`` no             yes   no
=======================  =============  ====  =========
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, digamma, ndtr, softmax

from skcapture.core._counts import HistoriesGivenCount
from skcapture.core._distinct import distinct
from skcapture.data._design import at_risk
from skcapture.data._study import Study
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Effect
from skcapture.utils._plurals import p_value_text
from skcapture.utils._test_result import TestResult
from skcapture.utils._typing import Array

# The p-value below which closure is rejected.
_SIGNIFICANCE = 0.002
# The simulated test draws so many studies, of at most so many recaptured animals.
_N_DRAWS = 400
_MAX_ANIMALS = 500
# It has no power with fewer recaptured animals or occasions, and is slow with more occasions.
_MIN_ANIMALS = 10
_MIN_OCCASIONS = 4
_MAX_OCCASIONS = 60
# A brief response to capture is sought up to this size, on the logit.
_MAX_RESPONSE = 6.0
# Iterative scaling fits the occasions' effects well enough in this many rounds.
_N_SCALING_ROUNDS = 8
# A two-by-two table that expects fewer in a cell is left out of Stanley and Burnham's test.
_MIN_EXPECTED = 2


def closure_findings(
    study: Study, *, has_behavior: bool, has_brief_response: bool
) -> list[Finding]:
    """A finding if the simulated test rejects closure."""
    p_value = simulated_span_test(study, given_first=has_behavior, given_runs=has_brief_response)
    if p_value is None or p_value >= _SIGNIFICANCE:
        return []
    return [
        Finding(
            "Each animal's captures lie closer together in time than in a closed population "
            f"({p_value_text(p_value)}), so animals may have come or gone and ",
            Effect("the size is too high for any one moment"),
            ". Analyse a shorter run of occasions.",
            code="closure",
            direction="high",
        )
    ]


def _first_and_last(histories: Array) -> tuple[Array, Array]:
    """The positions of each history's first and last capture. The occasions are the first axis."""
    return histories.argmax(axis=0), len(histories) - 1 - histories[::-1].argmax(axis=0)


def span_test(study: Study, *, by_class: bool) -> TestResult:
    """Compare the sum of the spans with its mean and variance where the occasions are alike.

    For k captures placed at random among t occasions, the span has

        mean = (k - 1)(t + 1) / (k + 1),
        variance = 2 (t - k)(k - 1)(t + 1) / ((k + 2)(k + 1)^2).

    With ``by_class``, the mean span of each class of equal k and t counts once (Otis and others
    1978). Otherwise each animal does. Animals lost on capture are left out.
    """
    assert study.histories is not None
    assert study.n_occasions is not None
    first, last = _first_and_last(study.histories)
    if study.sampled is None:
        span = last - first
    else:  # only the occasions on which the animal could be caught count
        position = np.cumsum(study.sampled, axis=0)
        animals = np.arange(study.n_rows)
        span = position[last, animals] - position[first, animals]

    k, t = study.counts, study.n_occasions
    weights = study.weights if study.lost is None else study.weights * ~study.lost
    share = np.ones(study.n_rows)
    if by_class:
        _, classes = distinct([k, t])
        share /= np.maximum(np.bincount(classes, weights), 1e-100)[classes]
    variance = weights @ (share**2 * 2 * (t - k) * (k - 1) * (t + 1) / ((k + 2) * (k + 1) ** 2))
    if not variance:
        raise ValueError(
            "closure_test needs animals caught more than once but not on every occasion, and there "
            "are none."
        )
    excess = weights @ (share * (span - (k - 1) * (t + 1) / (k + 1)))
    statistic = float(excess / np.sqrt(variance))
    return TestResult(statistic, float(ndtr(statistic)))


def simulated_span_test(study: Study, *, given_first: bool, given_runs: bool) -> float | None:
    """The one-sided p-value for spans that are too short; None where the data allow no test.

    The occasions' effects are fitted, and the sum of the spans is compared with those of studies
    drawn under them, in which each animal keeps its number of captures. With ``given_first`` each
    also keeps its first capture, so that a behavioural response drops out. With ``given_runs``
    the studies have as many captures on consecutive occasions, so that a brief response does.
    """
    if not can_check_closure(study):
        return None
    sample = _recaptured_sample(study)
    observed = np.asarray(sample.histories)
    # Of shape (t, 1 + draws, n): the real study, and then the simulated ones.
    simulated = _simulated_histories(sample, given_first)
    if given_runs:
        simulated = _with_as_many_repeats(simulated, _repeats(observed).sum())
    studies = np.concatenate([observed[:, None], simulated], axis=1)
    first, last = _first_and_last(studies)
    spans = (last - first).sum(axis=1)

    # The effects were fitted to the real catches by occasion. So what the catches explain of the
    # spans is estimated from the simulated studies, and taken out.
    catches = studies.sum(axis=2).T.astype(float)
    if given_runs:
        catches = np.column_stack([catches, _repeats(studies).sum(axis=1)])
    slopes, _, rank, _ = np.linalg.lstsq(catches[1:], spans[1:], rcond=1e-9)
    residuals = spans - catches @ slopes
    standard_deviation = np.sqrt(residuals[1:] @ residuals[1:] / (_N_DRAWS - rank))
    if not standard_deviation > 1e-6:
        return None
    continuity_correction = 0.5
    return float(ndtr((residuals[0] + continuity_correction) / standard_deviation))


def _repeats(histories: Array) -> Array:
    """Each history's number of captures that directly follow another."""
    return (histories[1:] & histories[:-1]).sum(axis=0)


def _with_as_many_repeats(simulated: Array, n_repeats: float) -> Array:
    """Resample each animal's (t, draws, n) histories, so that a study averages that many repeats.

    A response that adds g to the next occasion's logit makes a history exp(g * repeats) times as
    likely, given its count. So g is solved for, and the draws are resampled with those weights.
    """
    repeats = _repeats(simulated)  # (draws, n)

    def weights(response: float) -> Array:
        return softmax(response * repeats, axis=0)

    def excess(response: float) -> float:
        return (weights(response) * repeats).sum() - n_repeats

    if excess(-_MAX_RESPONSE) * excess(_MAX_RESPONSE) >= 0:
        return simulated
    cumulative = np.cumsum(
        weights(brentq(excess, -_MAX_RESPONSE, _MAX_RESPONSE, xtol=1e-3)), axis=0
    )
    uniform = np.random.default_rng(1).random(repeats.shape) * cumulative[-1]
    resampled = np.empty_like(simulated)
    for animal in range(repeats.shape[1]):
        chosen = np.searchsorted(cumulative[:, animal], uniform[:, animal])
        resampled[:, :, animal] = simulated[:, chosen, animal]
    return resampled


def _has_span(study: Study) -> Array:
    """The animals that were recaptured, and that were not lost."""
    was_recaptured = study.counts > 1
    return was_recaptured if study.lost is None else was_recaptured & ~study.lost


def can_check_closure(study: Study) -> bool:
    """Whether the study has enough ordered occasions and recaptures for the simulated test."""
    if study.histories is None or study.lists or study.seems_unordered or study.from_totals:
        return False
    if not _MIN_OCCASIONS <= len(study.histories) <= _MAX_OCCASIONS:
        return False
    return bool(study.weights @ _has_span(study) >= _MIN_ANIMALS)


def _recaptured_sample(study: Study) -> Study:
    """A row for each animal that has a span, or for an even sample of many."""
    study, _ = study.without_covariates().collapsed()
    running_total = np.cumsum(study.weights * _has_span(study))
    n_recaptured = running_total[-1]
    n_sampled = int(min(n_recaptured, _MAX_ANIMALS))
    midpoints = (np.arange(n_sampled) + 0.5) * n_recaptured / n_sampled
    return study.take(np.searchsorted(running_total, midpoints))


def _simulated_histories(study: Study, given_first: bool) -> Array:
    """Histories of shape (t, draws, n) for a closed population, with the study's own counts."""
    histories = np.asarray(study.histories)
    n_occasions, n_animals = histories.shape
    is_free = at_risk(study)
    is_fixed = np.zeros(histories.shape, dtype=bool)
    if given_first:
        occasion = np.arange(n_occasions)[:, None]
        first = histories.argmax(axis=0)
        is_fixed = occasion == first
        is_free = is_free & (occasion > first)
    free_captures = histories & is_free
    counts = free_captures.sum(axis=0)
    # Animals with the same free occasions share a pattern, and so one law of their histories.
    one_of_each, pattern = distinct(list(is_free))
    law = _fitted_law(free_captures.sum(axis=1), counts, pattern, is_free[:, one_of_each])
    drawn = law.draw(
        np.tile(counts, _N_DRAWS), np.tile(pattern, _N_DRAWS), np.random.default_rng(0)
    )
    return drawn.reshape(n_occasions, _N_DRAWS, n_animals) | is_fixed[:, None]


def _fitted_law(
    catches: Array, counts: Array, pattern: Array, is_free: Array
) -> HistoriesGivenCount:
    """The law of a history given its count, with effects that reproduce the catches by occasion.

    ``is_free`` has the shape (t, patterns). Each round of iterative scaling multiplies an
    occasion's odds by its catch over its expected catch.
    """
    n_occasions, n_patterns = is_free.shape
    effects = np.zeros(n_occasions)
    indicators = np.broadcast_to(
        np.eye(n_occasions)[..., None], (n_occasions, n_occasions, n_patterns)
    )
    for _ in range(_N_SCALING_ROUNDS):
        law = HistoriesGivenCount.of(
            np.where(is_free, effects[:, None], -np.inf), int(counts.max())
        )
        expected = law.means(indicators)[:, counts, pattern].sum(axis=1)
        effects += np.log((catches + 0.01) / (expected + 0.01))
    return law


def stanley_burnham_test(study: Study) -> TestResult:
    """Mt against a model with no recruitment, plus that model against Jolly and Seber's.

    Both parts are chi-square statistics, and so is their sum (Stanley and Burnham 1999).
    """
    assert study.histories is not None
    has_captures = study.histories.any(axis=1)  # an occasion with none says nothing
    if study.has_losses or (study.sampled is not None and not study.sampled[has_captures].all()):
        raise ValueError(
            "Stanley and Burnham's test needs every animal to be catchable on every occasion, so "
            'no losses and no NaN. Use method="span" instead.'
        )
    histories = study.histories[has_captures]
    n_occasions = len(histories)
    if n_occasions < 3 or study.counts.max() < 2:
        raise ValueError(
            "Stanley and Burnham's test needs at least three occasions and some recaptures."
        )

    first, last = _first_and_last(histories)
    occasion = np.arange(n_occasions)[:, None]
    seen_before = occasion > first
    seen_after = occasion < last
    # Each of these has a number for each occasion.
    caught = histories @ study.weights
    recaptured = (histories & seen_before) @ study.weights
    caught_and_seen_later = (histories & seen_after) @ study.weights
    marked_and_missed = (~histories & seen_before & seen_after) @ study.weights
    new = caught - recaptured
    new_from_here = np.cumsum(new[::-1])[::-1]

    # With no recruitment, marked and unmarked animals that are known to be alive are caught alike.
    statistic = 0.0
    df = n_occasions - 2
    for j in range(1, n_occasions - 1):
        table = np.array(
            [[recaptured[j], marked_and_missed[j]], [new[j], new_from_here[j] - new[j]]]
        )
        expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
        if expected.min() >= _MIN_EXPECTED:
            statistic += ((table - expected) ** 2 / expected).sum()
            df += 1

    # Under Mt, two binomial counts on each occasion have known probabilities: those of the caught
    # that are seen later, and those of the animals seen from here on that are caught now.
    p = caught / _full_likelihood_size(caught, study.n_observed)
    p_from_here = 1 - np.cumprod(1 - p[::-1])[::-1]
    seen_from_here = recaptured + marked_and_missed + new_from_here
    statistic += _pearson(caught_and_seen_later[:-1], caught[:-1], p_from_here[1:])
    statistic += _pearson(caught[:-1], seen_from_here[:-1], (p / p_from_here)[:-1])
    return TestResult(float(statistic), float(chdtrc(df, statistic)), df=df)


def _pearson(successes: Array, trials: Array, probabilities: Array) -> float:
    """Pearson's statistic for independent binomial counts."""
    variances = np.maximum(trials * probabilities * (1 - probabilities), 1e-12)
    return ((successes - trials * probabilities) ** 2 / variances).sum()


def _full_likelihood_size(caught: Array, n_observed: float) -> float:
    """Mt's size, with the size itself a parameter of the likelihood."""

    def slope(size: float) -> float:
        # The derivative of log N! - log (N - n)! + sum (N - n_j) log(1 - p_j), at p_j = n_j / N.
        log_missed = np.log(np.maximum(1 - caught / size, 1e-300)).sum()
        return digamma(size + 1) - digamma(size - n_observed + 1) + log_missed

    if slope(n_observed) <= 0:
        return n_observed
    too_high = 2 * n_observed
    while slope(too_high) > 0:
        too_high *= 2
    return brentq(slope, n_observed, too_high)

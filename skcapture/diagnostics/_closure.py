"""Tests that no animals entered or left."""

from skcapture.checks._closure import span_test, stanley_burnham_test
from skcapture.checks._requirements import refuse_lists
from skcapture.data._validate import read_study
from skcapture.utils._arguments import check_choice
from skcapture.utils._test_result import TestResult
from skcapture.utils._typing import UserData


def closure_test(
    histories: UserData, sample_weight: UserData = None, *, method: str = "span"
) -> TestResult:
    """Test that the population was closed, so that no animals entered or left during the study.

    In a closed population an animal's captures fall anywhere among its occasions, whatever its own
    capture probability. Arrivals and departures bunch the captures together in time. So do a
    behavioural response and a trend in time, which ``"span"`` and ``"otis"`` cannot tell from an
    open population.

    Parameters
    ----------
    histories : array-like or capture frame
        Full histories, as for any estimator's ``fit``.
    sample_weight : array-like of shape (n,), optional
        How many individuals each row stands for.
    method : {"span", "otis", "stanley_burnham"}, default="span"
        Which test to use. ``"span"`` sums, over the animals, the time from first capture to last
        minus its expected value. ``"otis"`` is the test of Otis and others (1978), as secr computes
        it. It sums the same over the classes of animals caught k times, so a rare class counts as
        much as a common one and it has less power. Both allow for heterogeneity, and leave out
        animals lost on capture. ``"stanley_burnham"`` (Stanley and Burnham 1999) compares model Mt,
        in which capture probability varies by occasion, with an open-population model. It allows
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
        return stanley_burnham_test(study)
    return span_test(study, by_class=method == "otis")

"""The penalty for small studies."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import fsolve, minimize_scalar
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skcapture as sk
from skcapture.base._check_estimator import assert_same
from skcapture.core._system import differences
from skcapture.datasets import make_study
from tests.registry import CASES, each_case

pytestmark = pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")
weighted = sk.InverseProbabilityWeighting


@pytest.mark.parametrize("strength", [0, 1, 2.5])
def test_against_a_plain_maximum(strength):
    counts = np.repeat([1, 2, 3], [30, 6, 1])

    def size(p):
        return len(counts) / (1 - (1 - p) ** 5)

    def loss(p):
        loglik = (counts * np.log(p) + (5 - counts) * np.log(1 - p) + np.log(size(p))).sum()
        return strength * np.log(size(p) - len(counts) + 1) - loglik

    best = minimize_scalar(loss, bounds=(0.01, 0.9), options={"xatol": 1e-10}).x
    plain = sk.Huggins(n_occasions=5)
    fit = sk.Penalized(plain, strength=strength).fit(counts)
    assert_allclose(fit.population_size_, size(best), rtol=1e-6)
    assert_allclose(fit.unpenalized_size_, plain.fit(counts).population_size_)
    assert_allclose(fit.confidence_interval(), plain.confidence_interval(method="profile"), 1e-6)
    assert not hasattr(fit, "aic_")


def test_the_score_against_a_plain_root():
    frame = make_study(150, intercept=-1.5, error_variance=0.5, random_state=1).frame
    model = sk.ConditionalScore().fit(frame)._result.model
    system = model.equations(model.study)

    def unseen(theta):
        return (system.terms(theta, False).h - 1).sum()

    root = fsolve(
        lambda at: system.score(at) - differences(unseen, at) / (unseen(at) + 1), model.theta
    )
    fit = sk.Penalized(sk.ConditionalScore()).fit(frame)
    assert_allclose(fit.population_size_, len(frame) + unseen(root), rtol=1e-6)
    assert fit.error_variance_ == sk.ConditionalScore().fit(frame).error_variance_


@each_case(
    [
        *("Mtbh", "Mh-random", "score", "score-gmm", "score-random", "calibration"),
        *("em", "weighted", "imputed", "complete", "zelterman", "chao-exact", "chao-constrained"),
        *(
            "custom",
            "custom-likelihood",
            "mixture",
            "beta",
            "joint",
            "corrected-chao",
            "corrected-chao-ratio",
        ),
    ]
)
def test_it_lowers_every_method_a_little(case):
    plain, fit = case.estimator.fit(case.frame), sk.Penalized(case.estimator).fit(case.frame)
    # To first order the fall is the variance from the coefficients over the number unseen.
    expected = plain.population_size_se_**2 / (plain.population_size_ - plain.n_observed_)
    assert 0.1 * expected < plain.population_size_ - fit.population_size_ < 1.3 * expected
    low, high = fit.confidence_interval()
    assert low < fit.population_size_ < plain.population_size_ < high
    assert_allclose(np.nansum(fit.contributions_), fit.population_size_)


def test_it_goes_inside_or_outside_a_wrapper_for_gaps():
    frame, scale = CASES["weighted"].frame, sk.OnCovariates(StandardScaler())
    outside = sk.Penalized(weighted(make_pipeline(scale, sk.Huggins()))).fit(frame)
    assert_same(outside, weighted(sk.Penalized(make_pipeline(scale, sk.Huggins()))).fit(frame))
    assert isinstance(outside.estimator_.estimator_[-1], sk.Huggins)


def test_simex_applies_it_once():
    frame, settings = CASES["weighted"].frame, {"n_simulations": 2, "random_state": 0}
    outside = sk.SIMEX(sk.Penalized(weighted(sk.Huggins())), **settings).fit(frame)
    assert_same(outside, sk.SIMEX(weighted(sk.Penalized(sk.Huggins())), **settings).fit(frame))


def test_it_gives_an_estimate_where_the_plain_fit_has_none_and_says_so():
    rising, plain = (
        ["100"] * 10 + ["010"] * 12 + ["001"] * 14 + ["110", "011"],
        sk.Huggins(behavior=True),
    )
    with pytest.raises(sk.EstimationError) as error:
        plain.fit(rising)
    with pytest.warns(sk.UnstableEstimateWarning, match="rests on the penalty"):
        fit = sk.Penalized(plain).fit(rising)
    assert fit.unpenalized_size_ == np.inf
    assert "rests_on_penalty" in [finding.code for finding in fit.findings_]
    assert_allclose(fit.confidence_interval(), [error.value.lower_bound, np.inf], rtol=1e-5)


@pytest.mark.parametrize(
    ("estimator", "words"),
    [
        (sk.Penalized(sk.Jackknife()), "model of capture"),
        (sk.Penalized(sk.SIMEX(sk.Huggins())), r"SIMEX\(Penalized"),
        (sk.Penalized(sk.FullLikelihood(sk.Huggins())), "keep one"),
        (sk.Penalized(sk.Huggins(), strength=-1), "strength must"),
        (sk.FullLikelihood(sk.ConditionalScore()), "needs a likelihood"),
        (sk.FullLikelihood(sk.Huggins(horvitz_thompson="second")), "needs a likelihood"),
        (sk.FullLikelihood(weighted(sk.Huggins())), "by itself"),
        (weighted(sk.FullLikelihood(sk.Huggins())), "by itself"),
        (sk.FullLikelihood(sk.Huggins(), penalty="ridge"), "penalty must"),
    ],
    ids=repr,
)
def test_what_has_no_theory_is_refused(estimator, words):
    with pytest.raises(ValueError, match=words):
        estimator.fit(CASES["Mh"].frame)


def test_the_second_form_is_lowered_too():
    plain = sk.Huggins(horvitz_thompson="second").fit(CASES["Mh"].frame)
    fall = plain.population_size_ - sk.Penalized(plain).fit(CASES["Mh"].frame).population_size_
    assert 0 < fall < plain.population_size_se_ / 2

"""Huggins against a plain implementation that loops over animals and occasions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import expit
from scipy.stats import norm

import skcapture as sk
from skcapture.core._system import differences
from skcapture.datasets import load_deer_mice, make_study

WEATHER = np.array([0.0, 1.0, 3.0, 1.0, 2.0])


@pytest.fixture(scope="module")
def messy():
    """A study with unsampled occasions, losses, and an animal-by-occasion covariate."""
    rng = np.random.default_rng(5)
    frame = make_study(120, n_readings=1, behavior=-0.3, intercept=-0.3, random_state=5).frame
    histories = frame.filter(like="capture").to_numpy(dtype=float, copy=True)
    histories[(histories == 0) & (rng.random(histories.shape) < 0.15)] = np.nan
    effort = np.where(np.isnan(histories), np.nan, rng.normal(size=histories.shape))
    return histories, frame["x[1]"].to_numpy(), effort, rng.random(len(frame)) < 0.15


def plain_terms(theta, histories, x, effort, lost):
    a, b, g, w, c = theta
    loglik, h = [], []
    for i, history in enumerate(histories):
        marked, never, total = False, 1.0, 0.0
        for j, y in enumerate(history):
            if np.isnan(y):
                continue
            eta = a + b * x[i] + g * effort[i, j] + w * WEATHER[j]
            never *= 1 - expit(eta)
            if not lost[i] or j <= np.flatnonzero(history == 1)[-1]:
                p = expit(eta + c * marked)
                total += np.log(p if y else 1 - p)
            marked = marked or y == 1
        loglik.append(total - np.log(1 - never))
        h.append(1 / (1 - never))
    return np.array(loglik), np.array(h)


@pytest.mark.parametrize("variance", ["model", "sandwich"])
def test_every_term_against_the_plain_likelihood(messy, variance):
    histories, x, effort, lost = messy
    fit = sk.Huggins(behavior=True, occasion_covariates={"weather": WEATHER}, variance=variance)
    fit.fit(histories, x, {"effort": effort, "lost_on_capture": lost})
    assert list(fit.coef_names_) == ["w", "effort", "weather", "behavior"]
    theta = np.array([fit.intercept_, *fit.coef_])
    loglik, h = plain_terms(theta, *messy)

    def scores(at):
        return differences(lambda moved: plain_terms(moved, *messy)[0], at, 1e-4)

    assert_allclose(scores(theta).sum(axis=1), 0, atol=1e-5)
    assert_allclose(fit.loglik_, loglik.sum())
    assert_allclose(fit.contributions_, h)
    cov = np.linalg.inv(-differences(lambda at: scores(at).sum(axis=1), theta, 1e-4))
    if variance == "sandwich":
        cov = cov @ scores(theta) @ scores(theta).T @ cov
    assert_allclose(fit.cov_, cov, rtol=1e-4, atol=1e-7)
    dh = differences(lambda at: plain_terms(at, *messy)[1], theta)
    for member, se in [
        (np.ones(len(x)), fit.population_size_se_),
        (x > 0, fit.subpopulation_sizes(x > 0).loc[True, "se"]),
    ]:
        slope = dh @ member
        assert_allclose(se**2, member @ (h * (h - 1)) + slope @ cov @ slope, rtol=1e-4)
    assert_allclose(fit.aic_, 10 - 2 * loglik.sum())
    assert_allclose(fit.aicc_, fit.aic_ + 60 / (histories.size - 6))
    Z = {"effort": effort, "lost_on_capture": lost}
    assert_allclose(fit.score(histories, x, Z), loglik.mean())
    assert_allclose(fit.predict_capture_probability(kind="ever"), 1 / h)


@pytest.mark.parametrize("behavior", [False, True])
def test_pooled_occasions_equal_separate_ones(messy, behavior):
    """With no occasion terms the cells are pooled; a plain likelihood does not pool them."""
    histories, x, _, lost = messy
    fit = sk.Huggins(behavior=behavior).fit(histories, x, {"lost_on_capture": lost})
    theta = np.array([fit.intercept_, fit.coef_[0], 0, 0, fit.coef_[-1] * behavior])
    slopes = differences(lambda at: plain_terms(at, *messy)[0].sum(), theta)
    assert_allclose(slopes[[0, 1, 4] if behavior else [0, 1]], 0, atol=1e-6)
    assert_allclose(fit.contributions_, plain_terms(theta, *messy)[1])


@pytest.mark.slow
def test_random_effect_against_adaptive_integration():
    frame = make_study(150, coef=[], n_occasions=12, random_effect_sd=1.5, random_state=1).frame
    counts, weights = np.unique(frame.sum(axis=1), return_counts=True)

    def mean(function, a, sd):
        return quad(lambda r: function(expit(a + sd * r)) * norm.pdf(r), -9, 9, epsabs=0)[0]

    def caught(theta):
        return mean(lambda p: 1 - (1 - p) ** 12, *theta)

    def loglik(theta):
        each = [mean(lambda p, y=y: p**y * (1 - p) ** (12 - y), *theta) for y in counts]
        return weights @ np.log(np.array(each) / caught(theta))

    fit = sk.Huggins(random_effect=True).fit(frame)
    theta = np.array([fit.intercept_, fit.random_effect_sd_])
    assert_allclose(fit.loglik_, loglik(theta), rtol=1e-8)
    assert_allclose(fit.population_size_, len(frame) / caught(theta), rtol=1e-7)
    assert_allclose(differences(loglik, theta, 1e-4), 0, atol=1e-4)
    cov = np.linalg.inv(-differences(lambda at: differences(loglik, at, 1e-3), theta, 1e-3))
    assert_allclose([fit.cov_[0, 0], fit.random_effect_sd_se_**2], np.diag(cov), rtol=1e-4)


def test_random_effect_at_zero_is_the_fixed_model():
    counts, weights = [1, 2, 3], [20, 60, 20]  # less varied than a binomial's
    fit = sk.Huggins(random_effect=True, n_occasions=5).fit(counts, sample_weight=weights)
    fixed = sk.Huggins(n_occasions=5).fit(counts, sample_weight=weights)
    assert fit.random_effect_sd_ == 0
    assert_allclose(fit.confidence_interval(), fixed.confidence_interval())
    assert_allclose(fit.aic_, fixed.aic_ + 2)


def test_second_form():
    frame = make_study(300, n_readings=1, random_state=2).frame
    fit = sk.Huggins(horvitz_thompson="second").fit(frame)
    p = expit(fit.intercept_ + fit.coef_[0] * frame["x[1]"])
    assert_allclose(fit.contributions_, frame.filter(like="capture").sum(axis=1) / (5 * p))


@pytest.mark.parametrize("form", ["first", "second"])
def test_recovers_a_known_truth(form):
    effects = [0, 0.4, -0.3, 0.2, 0.1, -0.2]
    study = make_study(
        20_000,
        n_occasions=6,
        error_variance=0,
        group_coef=-0.6,
        time_effects=effects,
        behavior=0.5,
        random_state=0,
    )
    fit = sk.Huggins(time=True, behavior=True, horvitz_thompson=form).fit(study.frame)
    table = fit.coef_table()
    truth = [study.parameters[name] for name in table.index]
    assert (abs(table["coef"] - truth) < 4 * table["se"]).all()
    assert abs(fit.population_size_ - 20_000) < 4 * fit.population_size_se_ < 3000


def test_predictions():
    mice = load_deer_mice()
    fit = sk.Huggins(behavior=True).fit(mice)
    new = {"weight": [10.0, 20.0], "sex": ["male", "female"], "age": ["adult", "adult"]}
    b = dict(zip(fit.coef_names_, fit.coef_, strict=True))
    eta = fit.intercept_ + b["weight"] * np.array([10, 20]) + [b["sex=male"], 0]
    assert_allclose(fit.predict_capture_probability(Z=new), expit(eta))
    assert_allclose(
        fit.predict_capture_probability(Z=new, kind="recapture"), expit(eta + b["behavior"])
    )
    assert_allclose(fit.predict_capture_probability(mice, kind="ever"), 1 / fit.contributions_)
    assert sk.Huggins(time=True).fit(mice).predict_capture_probability(Z=new).shape == (2, 6)
    with pytest.raises(ValueError, match="level 'other'"):
        fit.predict_capture_probability(Z=new | {"sex": ["male", "other"]})
    with pytest.raises(ValueError, match="lack 'sex', 'age'"):
        fit.predict_capture_probability(Z={"weight": [1.0]})


def test_intervals_follow_their_formulas():
    fit = sk.Huggins(behavior=True).fit(load_deer_mice())
    unseen, se, z = fit.population_size_ - 38, fit.population_size_se_, norm.ppf(0.95)
    factor = np.exp(z * np.sqrt(np.log(1 + se**2 / unseen**2)))
    assert_allclose(fit.confidence_interval(0.9), [38 + unseen / factor, 38 + unseen * factor])
    assert_allclose(fit.confidence_interval(0.9, "wald"), [38, fit.population_size_ + z * se])
    with pytest.raises(ValueError, match="level must lie"):
        fit.confidence_interval(95)


def test_labels_stay_text_in_html():
    mice = load_deer_mice().rename(columns={"sex": "<script>x</script>"})
    html = sk.Huggins().fit(mice)._repr_html_()
    assert "<script>" not in html
    assert "&lt;script&gt;" in html


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "needs n_occasions"),
        ({"n_occasions": 2}, "more than n_occasions"),
        ({"n_occasions": 4.5}, "whole number"),
        ({"n_occasions": 4, "time": True}, "only counts"),
        ({"n_occasions": 4, "time": "yes"}, "True or False"),
        ({"n_occasions": 4, "variance": "robust"}, "'model', 'sandwich'"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        sk.Huggins(**settings).fit([1, 2, 3])

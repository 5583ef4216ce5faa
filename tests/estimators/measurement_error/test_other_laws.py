"""The conditional score for registers and for Chao's bound, and a ratio that is not exact."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import fsolve, minimize
from scipy.special import comb, factorial

import skcapture as sk
from skcapture.core._system import differences
from skcapture.datasets import make_study, make_two_sex_study, make_whale_sharks

pytestmark = pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")


def register(size, variance, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1.7, 1.7, size)
    counts = rng.poisson(np.exp(0.7 * x))
    return counts[counts > 0], (x + np.sqrt(variance) * rng.normal(size=size))[counts > 0]


@pytest.mark.parametrize(
    ("estimator", "base"),
    [
        (sk.ConditionalScore(error_variance=0.3), 1 / factorial(np.arange(1, 60))),
        (sk.CorrectedChao(error_variance=0.3), np.array([1, 0.5])),
        (sk.CorrectedChao(error_variance=0.3, n_occasions=12), comb(12, [1, 2])),
    ],
)
def test_against_the_plain_equations(estimator, base):
    (counts, readings), k = register(800, 0.3), np.arange(1, len(base) + 1)[:, None]
    y, w = counts[counts <= len(base)], readings[counts <= len(base)]

    def law(theta):
        a, b = theta
        d = w + y * b * 0.3
        c = base[:, None] * np.exp(k * (a + b * d) - k**2 * b**2 * 0.3 / 2)
        residual = y - (k * c).sum(axis=0) / c.sum(axis=0)
        return [residual.sum(), d @ residual], len(counts) + (1 / c.sum(axis=0)).sum()

    fit = estimator.fit(counts, readings)
    root = fsolve(lambda theta: law(theta)[0], [fit.intercept_ - 0.1, 0.5], xtol=1e-12)
    assert_allclose(
        [fit.population_size_, fit.intercept_, *fit.coef_], [law(root)[1], *root], rtol=1e-6
    )


def test_with_no_error_each_is_its_naive_counterpart():
    frame = make_study(400, group_coef=-0.5, n_readings=1, random_state=0).frame
    counts, informed = (
        sk.make_capture_frame(*register(400, 0.3)),
        {"group": "z", "ratio": {0: 3, 1: 2}},
    )
    for corrected, naive, data in [
        (sk.ConditionalScore(), sk.TruncatedPoisson(), counts),
        (sk.CorrectedChao(), sk.GeneralizedChao(), counts),
        (sk.CorrectedChao(time=True), sk.GeneralizedChao(time=True), frame),
        (sk.CorrectedChao(**informed), sk.GeneralizedChao(**informed), frame),
        (
            sk.CorrectedChao(**informed, ratio_sd=0.2),
            sk.GeneralizedChao(**informed, ratio_sd=0.2),
            frame,
        ),
        (sk.JointLikelihood(behavior=True), sk.Huggins(behavior=True), frame),
    ]:
        a, b = corrected.set_params(error_variance=0).fit(data), naive.fit(data)
        assert_allclose(
            [a.population_size_, a.intercept_, *a.coef_],
            [b.population_size_, b.intercept_, *b.coef_],
            1e-6,
        )
        assert_allclose(a.score(data), b.score(data), rtol=1e-6)
        assert_allclose(
            a.population_size_se_, b.population_size_se_, rtol=0.15
        )  # one is a sandwich


def test_the_derivatives_with_time_terms():
    model = sk.CorrectedChao(time=True).fit(make_study(300, random_state=0).frame)._result.model
    system = model.equations(model.study)
    terms = system.terms(model.theta + 0.1)
    assert_allclose(-terms.information.T, differences(system.score, model.theta + 0.1), atol=1e-5)
    assert_allclose(
        terms.dh, differences(lambda at: system.terms(at).h, model.theta + 0.1), atol=1e-6
    )


def test_capture_times_count_as_a_register():
    counts, readings = register(300, 0.3)
    times = {
        f"capture_time[{k + 1}]": np.where(k < counts, k + 0.5, np.nan) for k in range(counts.max())
    }
    frame = sk.make_capture_frame(counts, readings).drop(columns="n_captures").assign(**times)
    score = sk.ConditionalScore(error_variance=0.3)
    assert score.fit(frame).population_size_ == score.fit(counts, readings).population_size_


@pytest.mark.slow
@pytest.mark.parametrize(
    ("corrected", "naive"),
    [(sk.ConditionalScore, sk.TruncatedPoisson), (sk.CorrectedChao, sk.GeneralizedChao)],
)
def test_a_large_register(corrected, naive):
    data = register(100_000, 0.5)
    assert abs(corrected(error_variance=0.5).fit(*data).population_size_ / 1e5 - 1) < 0.015
    assert naive().fit(*data).population_size_ < 0.97e5


def test_the_whale_sharks_in_one_fit():
    sharks = make_whale_sharks(random_state=1)
    cloud = {"cloud": sharks.parameters["cloud"]}
    fit = sk.CorrectedChao(occasion_covariates=cloud, group="sex", ratio={"m": 1.02, "f": 1}).fit(
        sharks.frame
    )
    assert fit.group_sizes_["m"] / fit.group_sizes_["f"] == pytest.approx(1.02)
    assert fit.error_variance_["length[eye]"] > fit.error_variance_["length[laser]"]
    with pytest.raises(ValueError, match="SIMEX with GeneralizedChao"):
        sk.CorrectedChao(formula="length + behavior").fit(sharks.frame)


def test_the_soft_constraint_against_a_plain_maximum():
    once, twice, more = np.array([[60, 50], [8, 30], [1, 12]])

    def sizes(log_means):
        mean = np.exp(log_means)
        return more + (once + twice) * (1 + 1 / (mean + mean**2 / 2))

    def loss(log_means):
        half = np.exp(log_means) / 2
        loglik = twice @ np.log(half) - (once + twice) @ np.log1p(half)
        return np.log(np.divide(*sizes(log_means)) / 1.1) ** 2 / (2 * 0.15**2) - loglik

    fit = sk.GeneralizedChao(group="g", ratio={"f": 1.1, "m": 1}, ratio_sd=0.15)
    fit.fit([1, 1, 2, 2, 3, 3], Z={"g": ["f", "m"] * 3}, sample_weight=[*once, *twice, *more])
    assert_allclose(
        list(fit.group_sizes_.values()), sizes(minimize(loss, [0, 0], tol=1e-12).x), 1e-5
    )


@pytest.mark.parametrize("method", [sk.GeneralizedChao, sk.CorrectedChao])
def test_the_interval_widens_from_the_exact_fit_to_the_free_one(method):
    frame = make_two_sex_study(
        1000, error_variance=0.1, random_effect_sd=0, sex_coef=1, random_state=0
    ).frame
    given = {"group": "sex"} | ({"error_variance": 0.1} if method is sk.CorrectedChao else {})
    fits = [
        method(**given, ratio={"m": 1.02, "f": 1}, ratio_sd=sd).fit(frame)
        for sd in (0, 1e-5, 0.1, 0.3, 100)
    ]
    figures = [
        (fit.population_size_, fit.population_size_se_)
        for fit in (*fits, method(**given).fit(frame))
    ]
    assert_allclose(figures[0], figures[1], rtol=1e-5)
    assert_allclose(figures[-2][0], figures[-1][0], rtol=1e-4)
    assert all(a[1] / a[0] < b[1] / b[0] for a, b in pairwise(figures[1:-2]))


@pytest.mark.slow
def test_a_ratio_with_error_is_covered():
    rng, covered = np.random.default_rng(0), []
    for _ in range(150):
        frame = make_two_sex_study(
            2000, random_effect_sd=0, coef=(0, 0), sex_coef=0.8, intercept=-3, random_state=rng
        ).frame
        ratio = {"m": 1.02 * np.exp(0.2 * rng.normal()), "f": 1}
        fits = (
            sk.GeneralizedChao(formula="1", group="sex", ratio=ratio, ratio_sd=sd).fit(frame)
            for sd in (0.2, 0)
        )
        covered.append(
            [low < 2000 < high for low, high in (fit.confidence_interval() for fit in fits)]
        )
    soft, exact = np.mean(covered, axis=0)
    assert exact < 0.85 < 0.9 < soft

"""Profile intervals, the inverted test, and lower bounds."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize
from scipy.special import expit, gammaln, softmax, xlogy

import skcapture as sk
from skcapture.datasets import make_capture_times, make_study
from skcapture.diagnostics import size_profile
from tests.registry import CASES, each_case

pytestmark = pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")
CUTOFF = 3.841459


def test_the_empirical_likelihood_against_free_masses():
    """The masses are searched for, with the coefficients and the size; some animals lack x."""
    x = np.array([-1, -1, -1, 0, 0, 0, 0, 1, 1, 1, 1, 2, 2, np.nan, np.nan, np.nan])
    y = np.array([1, 1, 2, 1, 1, 1, 2, 1, 2, 3, 1, 4, 2, 1, 1, 2])
    known, n = ~np.isnan(x), len(x)

    def loss(values):
        size, p, mass = (
            n + np.exp(values[0]),
            expit(values[1] + values[2] * x[known]),
            softmax(values[3:]),
        )
        total = gammaln(size + 1) - gammaln(size - n + 1) + np.log(mass).sum()
        total += (xlogy(y[known], p) + xlogy(5 - y[known], 1 - p)).sum()
        cells = [(size - n, 0), *((1, k) for k in y[~known])]
        return -total - sum(m * np.log(mass @ (p**k * (1 - p) ** (5 - k))) for m, k in cells)

    best = minimize(loss, np.zeros(3 + known.sum()), tol=1e-10).x
    fit = sk.FullLikelihood(sk.Huggins(n_occasions=5)).fit(y, Z=x)
    assert_allclose(
        [fit.population_size_, fit.intercept_, *fit.coef_], [n + np.exp(best[0]), *best[1:3]], 1e-4
    )
    at_limit = np.log(fit.confidence_interval()[1] - n)
    held = minimize(lambda rest: loss(np.append(at_limit, rest)), best[1:], tol=1e-10)
    assert_allclose(2 * (held.fun - loss(best)), CUTOFF, atol=1e-4)


@each_case(
    ["Mtbh", "Mh-second", "Mh-random", "chao-exact", "truncated", "custom-likelihood", "complete"]
)
def test_the_limits_are_where_the_curve_crosses(case):
    fit = case.estimator.fit(case.frame)
    ends = fit.confidence_interval(method="profile")
    assert ends[0] < fit.population_size_ < ends[1]
    assert_allclose(size_profile(fit, ends)["deviance"], CUTOFF, atol=1e-4)


@each_case(["score", "em", "calibration", "weighted", "imputed", "custom", "chao-constrained"])
def test_estimating_equations_have_an_inverted_test_and_no_profile(case):
    fit = case.estimator.fit(case.frame)
    with pytest.raises(ValueError, match="no likelihood"):
        fit.confidence_interval(method="profile")
    ends = fit.confidence_interval(method="inverted")
    assert_allclose(size_profile(fit, ends)["deviance"], CUTOFF, atol=1e-2)
    assert_allclose(
        ends, fit.confidence_interval(method="lognormal"), atol=0.7 * fit.population_size_se_
    )


def test_with_no_error_the_scores_test_is_the_profile():
    frame = make_study(200, error_variance=0, n_readings=1, random_state=0).frame
    score = sk.ConditionalScore(error_variance=0).fit(frame)
    profile = score._result.profile()
    profile.dispersion = 1.0
    assert_allclose(
        profile.interval(0.95), sk.Huggins().fit(frame).confidence_interval(method="profile"), 1e-4
    )


def mb_deviance(new, size):
    def loglik(size):
        trials, n = len(new) * size - np.cumsum(new)[:-1].sum(), sum(new)
        kept = gammaln(size + 1) - gammaln(size - n + 1)
        return kept + n * np.log(n / trials) + (trials - n) * np.log1p(-n / trials)

    return 2 * (loglik(1e7) - loglik(size))


def test_no_depletion_still_bounds_the_size():
    histories = ["100"] * 9 + ["010"] * 11 + ["001"] * 14 + ["110", "011"]
    right = brentq(lambda size: mb_deviance([10, 12, 14], size) - CUTOFF, 37, 1000)
    for estimator in (
        sk.Huggins(behavior=True),
        sk.FullLikelihood(sk.Huggins(behavior=True)),
        sk.Removal("moran"),
    ):
        with pytest.raises(sk.EstimationError, match=f"from {right:.1f} to infinity") as error:
            estimator.fit(histories)
        assert type(error.value) is sk.EstimationError
        assert_allclose(pickle.loads(pickle.dumps(error.value)).lower_bound, right, rtol=1e-4)


@pytest.mark.parametrize(
    "estimator",
    [
        sk.Huggins(),
        sk.Chao(),
        sk.Schnabel(),
        sk.FiniteMixture(),
        sk.BetaBinomial(),
        sk.GeneralizedChao(),
        sk.ConditionalScore(error_variance=0.2),
        sk.InverseProbabilityWeighting(sk.Huggins()),
        sk.Bootstrap(sk.Huggins()),
    ],
    ids=repr,
)
def test_no_recaptures_still_bound_the_size(estimator):
    """Among 40 captures on four nights, 600 pairs could have been of one animal; none was."""
    x = np.random.default_rng(0).normal(size=40)
    x[:4] = np.nan if hasattr(estimator, "propensity") else x[:4]
    with pytest.raises(sk.EstimationError, match="no recaptures") as error:
        estimator.fit(np.tile(np.eye(4, dtype=int), (10, 1)), x)
    assert 0.5 < error.value.lower_bound / (600 / (CUTOFF / 2)) < 1.5


def test_the_martingale_with_no_root_has_a_bound():
    bounds = []
    for seed in range(30):
        try:
            sk.ContinuousTimeMartingale().fit(
                make_capture_times(400, p_caught=0.3, random_state=seed).frame
            )
        except sk.EstimationError as error:
            bounds.append(error.lower_bound)
    assert len(bounds) > 3
    assert 120 < np.median(bounds) < 400


def test_a_fault_in_the_terms_has_no_bound():
    with pytest.raises(sk.EstimationError, match="collinear") as error:
        sk.Huggins().fit(CASES["Mh"].frame.assign(twice=lambda frame: 2 * frame["z"]))
    assert error.value.lower_bound is None


def test_weak_depletion_takes_the_profile_by_default():
    histories = ["1000"] * 27 + ["0100"] * 23 + ["0010"] * 20 + ["0001"] * 15 + ["1100"] * 3
    with pytest.warns(sk.UnstableEstimateWarning, match="no upper limit"):
        fit = sk.Huggins(behavior=True).fit([*histories, *["0001"] * 4])
    assert fit.confidence_interval()[1] == np.inf
    assert "to infinity (profile)" in fit.summary()
    assert sk.to_dict(fit)["upper"] is None


def test_where_all_were_caught_the_profile_still_has_width():
    low, high = sk.Huggins().fit(["1111"] * 3).confidence_interval(method="profile")
    size = 3 + np.linspace(1e-9, 2, 20001)
    curve = (
        gammaln(size + 1)
        - gammaln(size - 2)
        + 12 * np.log(3 / size)
        + 4 * xlogy(size - 3, 1 - 3 / size)
    )
    assert_allclose([low, high], [3, size[2 * (curve[0] - curve) < CUTOFF][-1]], atol=1e-3)


def test_bounds_count_in_a_simulation():
    def simulator(random_state):
        return make_study(400, coef=[], intercept=-3, random_state=random_state)

    result = sk.run_simulation(sk.Huggins(behavior=True), simulator, 20, random_state=0)
    row, fits = result.summary().iloc[0], result.replicates
    assert fits["lower_bound"].notna().equals(fits["status"] == "failed")
    extra = (fits["lower_bound"] <= 400).mean()
    assert row["coverage_with_bounds"] == pytest.approx(row["coverage"] + extra)
    assert extra > 0


def test_a_continuous_covariate_beside_gaps_is_refused():
    frame = CASES["weighted-kernel"].frame
    with pytest.raises(ValueError, match=r"discrete.*InverseProbabilityWeighting"):
        sk.FullLikelihood(sk.Huggins()).fit(frame)

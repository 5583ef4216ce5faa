"""Studies with no finite estimate, and boundaries that do have one."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import skcapture as sk
from skcapture.data._validate import read_study
from skcapture.datasets import load_deer_mice, make_study
from tests.marks import too_simple

each_method = pytest.mark.parametrize(
    "method", [sk.Huggins, sk.ConditionalScore, sk.RegressionCalibration]
)


@pytest.fixture
def frame():
    return make_study(300, group_coef=-0.5, random_state=3).frame


@each_method
@pytest.mark.parametrize("level", ["albino", "rare"], ids=["reference level", "other level"])
def test_level_with_no_recaptures(method, frame, level):
    once = frame.index[frame.filter(like="capture").sum(axis=1) == 1][:4]
    frame["coat"] = np.where(np.arange(len(frame)) % 2, "brown", "grey")
    frame.loc[once, "coat"] = level
    with pytest.raises(sk.EstimationError, match=f"none of the 4 animals with coat = '{level}'"):
        method().fit(frame)


def test_one_rare_level_is_found_among_a_million_animals():
    Z, weights = {"site": ["a", "a", "a", "b", "b"]}, np.array([6e5, 3e5, 1e5, 3, 0])
    with pytest.raises(sk.EstimationError, match="site = 'b'"):
        sk.Huggins(n_occasions=5).fit([1, 2, 3, 1, 2], Z=Z, sample_weight=weights)
    weights[-1] = 1
    fit = sk.Huggins(n_occasions=5).fit([1, 2, 3, 1, 2], Z=Z, sample_weight=weights)
    with pytest.warns(sk.UnstableEstimateWarning):
        alone = sk.Huggins(n_occasions=5).fit([1, 1, 1, 2])
    assert_allclose(fit.contributions_[3:].sum(), alone.population_size_, rtol=1e-6)


@each_method
def test_collinear_covariates(method, frame):
    frame["u"] = np.random.default_rng(0).normal(size=len(frame))
    with pytest.raises(sk.EstimationError, match="'z', 'u', 'v' are collinear"):
        method().fit(frame.assign(v=2 * frame["u"] - frame["z"] + 5))
    with pytest.raises(sk.EstimationError, match="'one' is constant"):
        method().fit(frame.assign(one=1.0))


def test_occasion_covariates_are_collinear_with_time(frame):
    with pytest.raises(sk.EstimationError, match=r"'effort'.*collinear"):
        sk.Huggins(time=True, occasion_covariates={"effort": [1, 3, 2, 2, 5]}).fit(frame)


@pytest.mark.parametrize("firsts", [(10, 8, 24), (10, 10, 10)])
def test_no_depletion(firsts):
    a, b, c = firsts
    with pytest.raises(sk.EstimationError, match=r"'behavior'.*no depletion"):
        sk.Huggins(behavior=True).fit(
            ["110", "100", "011", "010", "001"], sample_weight=[4, a - 4, 3, b - 3, c]
        )


def test_cottontails_with_trend_and_behaviour(cottontails):
    estimator = sk.Huggins(behavior=True, occasion_covariates={"trend": np.arange(18)})
    with pytest.raises(sk.EstimationError, match="'behavior'"):
        estimator.fit(cottontails)


def test_two_occasions_cannot_separate_time_from_behaviour():
    with pytest.raises(sk.EstimationError, match="'behavior'"):
        sk.Huggins(time=True, behavior=True).fit(["10", "11", "01"], sample_weight=[30, 20, 15])


def test_reliability_too_low_for_a_root(bird):
    with pytest.raises(
        sk.EstimationError, match=r"no estimate at this error variance.*'x'.*reliability is too low"
    ):
        sk.ConditionalScore(reliability=0.1, centered=True).fit(bird)
    for method in (sk.ConditionalScore, sk.RegressionCalibration):
        with pytest.raises(sk.EstimationError, match="reliability is too low"):
            method(reliability=0.01).fit(bird)
        with pytest.raises(sk.EstimationError, match="no less than the whole variance"):
            method(error_variance=2.0).fit(bird)


def test_a_root_that_error_swamps_is_flagged(bird):
    with pytest.warns(sk.UnstableEstimateWarning, match="alone moves an animal's logit"):
        sk.ConditionalScore(reliability=0.1).fit(bird)


def test_one_animal_standing_for_much_of_the_total(frame):
    row = frame.index[frame.filter(like="capture").sum(axis=1) == 1][0]
    frame.loc[row, "x[1]"] = -9
    with pytest.warns(sk.UnstableEstimateWarning) as caught:
        fit = sk.Huggins().fit(frame)
    assert f"A single animal (row {row})" in str(caught[0].message)
    assert "A single animal" in fit.summary()


@each_method
def test_everyone_caught_every_time(method):
    W = np.random.default_rng(0).normal(size=(20, 1)) + np.array([[0, 0.1]])
    fit = method().fit(np.ones((20, 4)), W)
    assert_allclose([fit.population_size_, *fit.confidence_interval()], 20, atol=1e-2)
    assert fit.population_size_ >= 20
    assert np.isnan(fit.cov_).all()
    assert "do not fix" in fit.summary()


def test_everyone_caught_on_one_occasion():
    with pytest.warns(sk.UnstableEstimateWarning, match="no animal was missed"):
        fit = sk.Huggins(time=True).fit(["110", "011", "010", "111", "010"])
    assert fit.population_size_ == pytest.approx(5)


@pytest.mark.parametrize("method", [sk.Huggins, sk.ConditionalScore])
@pytest.mark.parametrize("empty", [0, 2, 5])
def test_occasion_with_no_captures(method, frame, empty):
    histories, W = frame.filter(like="capture").to_numpy(), frame.filter(like="x")
    fit = method(time=True).fit(np.insert(histories, empty, 0, axis=1), W)
    without = method(time=True).fit(histories, W)
    assert_allclose(fit.population_size_, without.population_size_, rtol=1e-6)
    assert_allclose(fit.population_size_se_, without.population_size_se_, rtol=1e-5)
    assert fit.coef_table()["se"].isna().pipe(lambda s: list(s.index[s])) == [f"time={empty + 1}"]


def test_a_removal_study_has_no_recaptures_but_has_a_size():
    removed = np.array([40, 20, 9])

    def minus_loglik(p):
        cells = p * (1 - p) ** np.arange(3)
        return -removed @ np.log(cells / cells.sum())

    p = minimize_scalar(minus_loglik, bounds=(0.01, 0.99), options={"xatol": 1e-10}).x
    fit = sk.Huggins(behavior=True).fit(["100", "010", "001"], sample_weight=removed)
    assert_allclose(fit.population_size_, 69 / (1 - (1 - p) ** 3), rtol=1e-6)


@pytest.mark.parametrize("intercept", [-6, -3, 3])
@pytest.mark.parametrize(
    "estimator",
    [
        sk.Huggins(time=True),
        sk.Huggins(random_effect=True),
        sk.RegressionCalibration(),
        sk.ConditionalScore(),
    ],
    ids=repr,
)
def test_two_hundred_occasions(estimator, intercept):
    settings = {"coef": 0.3, "error_variance": 0.01, "n_readings": 2, "random_state": 0}
    frame = make_study(200, n_occasions=200, intercept=intercept, **settings).frame
    with np.errstate(over="raise", invalid="raise"):
        size = estimator._estimate(read_study(frame))
    assert abs(size.size - 200) <= 4 * np.sqrt(size.variance) + 1e-3


def test_two_hundred_time_effects_in_the_conditional_score():
    frame = make_study(80, n_occasions=200, intercept=-4, n_readings=2, random_state=0).frame
    fit = sk.ConditionalScore(time=True).fit(frame)
    assert abs(fit.population_size_ - 80) < 4 * fit.population_size_se_


def test_missing_covariates_name_the_wrappers():
    mice = load_deer_mice()
    mice.loc[[3, 7], "sex"] = None
    with pytest.raises(ValueError, match=r"'sex' is missing in rows 3, 7.*InverseProbability"):
        sk.Huggins().fit(mice)


def test_an_id_column_is_noticed():
    mice = load_deer_mice()
    for column in ({"animal_id": np.arange(38) % 7}, {"number": np.arange(38)}):
        with pytest.warns(UserWarning, match="looks like an id"):
            sk.Huggins().fit(mice.assign(**column))
    with pytest.warns(UserWarning, match="looks like an id"), pytest.raises(sk.EstimationError):
        sk.Huggins().fit(mice.assign(name=[f"m{k}" for k in range(38)]))


@pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")
@given(st.integers(0, 10_000), st.integers(2, 12), st.integers(2, 5), st.booleans(), st.booleans())
def test_tiny_studies_give_a_sane_size_or_an_estimation_error(seed, n, t, time, behavior):
    rng = np.random.default_rng(seed)
    histories = rng.random((n, t)) < 0.3
    histories[np.arange(n), rng.integers(t, size=n)] = True
    try:
        fit = sk.Huggins(time=time, behavior=behavior).fit(
            histories, Z=pd.Series(rng.integers(2, size=n))
        )
    except sk.EstimationError:
        return
    assert n <= fit.confidence_interval()[0] <= fit.population_size_ < 1000 * n


@pytest.mark.parametrize("method", [sk.Huggins, sk.ParametricEM])
def test_losses_need_histories(method, frame):
    counts = sk.make_capture_frame(
        frame.filter(like="capture").sum(axis=1), frame.filter(like="x"), n_occasions=5
    )
    with pytest.raises(ValueError, match="counts do not say when"):
        method().fit(counts.assign(lost_on_capture=frame["z"] == 1))


def test_a_random_effect_whose_likelihood_rises_without_end():
    """Far out, the caught animals are the normal's extreme tail, which the nodes must reach."""
    with pytest.raises(sk.EstimationError, match="do not bound the random effect"):
        sk.Huggins(random_effect=True, n_occasions=5).fit([1, 2, 3, 5], sample_weight=[19, 2, 1, 2])


def test_many_levels_are_counted_against_animals_and_not_rows():
    counts, sites = np.tile([1, 2], 13), np.repeat([*"abcdefghijklm"], 2)
    weights = np.tile([30, 12], 13)
    fit = sk.TruncatedPoisson().fit(counts, Z=sites, sample_weight=weights)
    assert_allclose(
        fit.population_size_, sk.TruncatedPoisson().fit(counts.repeat(weights)).population_size_
    )


@pytest.mark.parametrize("blank", ["", " ", np.nan])
def test_blank_text_is_missing_and_not_a_level(blank):
    with pytest.raises(ValueError, match="'z' is missing in row 2"):
        sk.Zelterman().fit([1, 2, 1, 2], Z=np.array(["m", "f", blank, "f"]))


@too_simple
def test_histories_that_became_numbers_are_not_a_register():
    with (
        pytest.warns(sk.UnstableEstimateWarning, match="no individual was missed"),
        pytest.warns(UserWarning, match="histories that became numbers"),
    ):
        sk.TruncatedPoisson().fit([1, 10, 101, 1, 110])

"""Errors that covary, and replicates that contradict the model of error."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skcapture as sk
from skcapture.data._validate import read_study
from skcapture.datasets import make_study
from skcapture.estimators.measurement_error._even_error import error_model
from skcapture.estimators.measurement_error._uneven_error import source_model
from tests.simulators import assert_near, field_study, readings

ERROR = np.array([[0.5, 0.4], [0.4, 0.5]])
correlated = partial(field_study, error_variance=0.5, error_correlation=0.8, random_state=0)
Simex = partial(sk.SIMEX, n_simulations=4, random_state=0, progress=False)
CORRECTIONS = [
    sk.ConditionalScore,
    sk.RegressionCalibration,
    sk.ParametricEM,
    partial(Simex, sk.Huggins()),
]
each_correction = pytest.mark.parametrize("method", CORRECTIONS, ids=["score", "RC", "EM", "SIMEX"])


def with_blanks(frame, share):
    columns = [*readings(frame), *readings(frame, "u")]
    frame[columns] = frame[columns].mask(np.random.default_rng(0).random((len(frame), 10)) < share)
    return frame


def warned(estimator, frame):
    return sk.compare([estimator], frame, progress=False)["message"].item()


@each_correction
def test_one_blank_cell_changes_almost_nothing(method):
    frame = correlated(2000).frame
    whole = method().fit(frame)
    frame.loc[frame[["x[1]", "x[2]"]].dropna().index[0], "x[1]"] = np.nan
    fit = method().fit(frame)
    assert_allclose(fit.error_covariance_, ERROR, atol=0.06)
    # SIMEX's noise follows the rows, so it is drawn anew.
    slack = 0.5 if isinstance(fit, sk.SIMEX) else 0.05
    assert abs(fit.population_size_ - whole.population_size_) < slack * fit.population_size_se_


@pytest.mark.parametrize(
    ("estimator", "size"),
    [
        (sk.InverseProbabilityWeighting(sk.ConditionalScore()), 60_000),
        (sk.InverseProbabilityWeighting(sk.ConditionalScore(replicates="first")), 60_000),
        (sk.InverseProbabilityWeighting(sk.ConditionalScore(error_variance=ERROR)), 60_000),
        (Simex(sk.InverseProbabilityWeighting(sk.Huggins())), 20_000),
        (sk.ParametricEM(), 15_000),
    ],
    ids=repr,
)
def test_correlated_errors_with_blanks(estimator, size):
    fit = estimator.fit(with_blanks(correlated(size).frame, 0.2))
    assert_near(fit, size, 0.08)
    assert_allclose(fit.error_covariance_, ERROR, atol=0.03)
    assert (abs(fit.coef_ - 0.5**0.5) < 4 * np.sqrt(fit.cov_.diagonal()[1:])).all()


@each_correction
def test_ignoring_a_correlation_is_warned_of(method):
    frame = correlated(1000).frame
    for settings in ({"correlated_errors": False}, {"error_variance": 0.5}):
        assert "taken as independent, but" in warned(method(**settings), frame)
    assert "is False" in warned(method(error_variance=ERROR, correlated_errors=False), frame)


def test_covariates_that_were_never_read_together_twice():
    frame = make_study(400, coef=[0.5, 0.5], n_readings=2, random_state=0).frame
    fit = sk.ConditionalScore().fit(frame.rename(columns={"x2[2]": "x2[3]"}))
    assert fit.error_covariance_[0, 1] == 0
    assert "read together twice" in fit.summary()


def test_the_parametric_bootstrap_draws_correlated_errors():
    model = sk.ParametricEM().fit(correlated(1500).frame)._result.model
    drawn = model.redraw(np.arange(model.study.n_rows), np.random.default_rng(0))
    assert_allclose(error_model(drawn, None, correlated=True).covariance, ERROR, atol=0.08)


@pytest.mark.parametrize(
    "frame",
    [
        with_blanks(correlated(300).frame, 0.2),
        make_study(8000, error_variance={"a": 0.2, "b": 0.8, "c": 0.5}, random_state=0).frame,
    ],
    ids=["covariances", "instruments"],
)
def test_each_animals_influence_on_the_error_against_differences(frame):
    def model(weights):
        return source_model(read_study(frame, sample_weight=weights), None, True)

    ones = np.ones(len(frame))
    slopes = [
        (model(ones + 1e-5 * step).estimated - model(ones).estimated) / 1e-5
        for step in np.eye(40, len(frame))
    ]
    influence = model(ones).influence[:, :40]
    # The instruments' weights are held fixed, which is right only in a large study.
    assert np.linalg.norm(influence - np.transpose(slopes)) < 0.15 * np.linalg.norm(influence)


def test_a_long_file_keeps_the_readings_of_one_capture_together():
    records = pd.DataFrame(
        {
            "id": [*"aaabb"],
            "occasion": [1, 2, 3, 1, 3],
            "mass": [np.nan, 10.1, 10.3, 8.2, np.nan],
            "length": [5.1, 5.2, 5.3, 4.4, 4.6],
        }
    )
    frame = sk.io.read_captures(records, with_error=["mass", "length"])
    assert_allclose(frame.filter(like="mass"), [[np.nan, 10.1, 10.3], [8.2, np.nan, np.nan]])


def in_per_cent(frame, rng):
    values = np.exp(0.4 * frame[readings(frame)])
    return frame.assign(**values * rng.normal(1, 0.15, values.shape))


def by_observer(frame, rng):
    frame = frame.assign(observer=rng.choice(["a", "b"], len(frame)))
    sd = np.where(frame["observer"] == "a", 0.8, 0.05)[:, None] ** 0.5
    return frame.assign(**frame[readings(frame)] + sd * rng.normal(size=(len(frame), 5)))


def heavy_tailed(frame, rng):
    return frame.assign(**frame[readings(frame)] + 0.4 * rng.standard_t(4, (len(frame), 5)))


@each_correction
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (in_per_cent, "grows with its value"),
        (by_observer, "where observer = 'a'"),
        (heavy_tailed, "heavy tails"),
    ],
)
def test_replicates_that_contradict_the_model(method, fault, message):
    frame = fault(field_study(1500, random_state=0).frame, np.random.default_rng(0))
    assert message in warned(method(), frame)


def test_the_remedy_works_and_wrappers_carry_the_warning():
    frame = in_per_cent(
        field_study(3000, gaps="at random", random_state=0).frame, np.random.default_rng(0)
    )
    estimator = sk.Bootstrap(
        sk.MultipleImputation(sk.ConditionalScore()), n_resamples=5, random_state=0
    )
    assert "take their logs" in warned(estimator, frame)
    logged = frame.assign(**np.log(frame[readings(frame)]))
    assert_near(sk.InverseProbabilityWeighting(sk.ConditionalScore()).fit(logged), 3000, 0.25)


@each_correction
def test_a_standard_deviation_given_as_the_variance(method):
    frame = field_study(1000, error_variance=0.16, random_state=0).frame
    assert "against the 0.4 that was assumed" in warned(method(error_variance=0.4), frame)
    assert not warned(method(error_variance=0.16), frame)


def test_the_ems_check_of_normality():
    def message(shape, *features, **settings):
        frame = field_study(
            4000, features, shape=shape, error_variance=0.5, random_state=0, **settings
        ).frame
        return warned(sk.ParametricEM(behavior=bool(features)), frame)

    assert "to be normal, but" in message("juveniles")
    assert "skewed to the right" in message("exponential")
    two_groups = make_study(4000, distribution="mixture", coef=0.3, random_state=0).frame
    assert "too flat, or in two groups" in warned(sk.ParametricEM(), two_groups)
    # The caught are far from a normal sample here, and the measured further still.
    assert not message("normal", "behaviour", "losses", gaps="by history", coef=1.5, intercept=-2)


@pytest.mark.slow
def test_the_score_with_a_random_effect_is_too_high_and_says_so():
    settings = {"intercept": -2, "n_occasions": 6, "random_effect_sd": 1, "random_state": 0}
    frame = make_study(15_000, error_variance=0.5, **settings).frame
    with pytest.warns(sk.UnstableEstimateWarning, match="the size is too high"):
        assert sk.ConditionalScore(random_effect=True).fit(frame).population_size_ > 16_000
    exact = make_study(2000, error_variance=0, **settings).frame
    assert_near(sk.ConditionalScore(random_effect=True, error_variance=0).fit(exact), 2000, 0.5)


def test_the_gmms_weights_are_those_of_the_other_animals():
    frame = make_study(300, error_variance=0.5, n_readings=2, random_state=0).frame
    default = sk.ConditionalScore().fit(frame)
    model = sk.ConditionalScore(replicates="gmm").fit(frame)._result.model
    theta = model.coding.from_user(np.array([default.intercept_, *default.coef_]))

    def psi(study):
        plain = default._result.model
        return plain.equations(read_study(study)).terms(theta, derivatives=False).psi.T

    one, two = (psi(frame.drop(columns=name)) for name in ("x[2]", "x[1]"))
    expected = []
    for i in range(len(frame)):
        others = np.arange(len(frame)) != i
        weights = np.linalg.lstsq((two - one)[others], one[others], rcond=0.03)[0]
        expected.append(one[i] - (two - one)[i] @ weights)
    assert_allclose(model.equations(model.study).terms(theta, False).psi.T, expected, atol=1e-7)


@each_correction
def test_replicates_that_were_copied(method):
    assert "all agree exactly" in warned(method(), field_study(300, random_state=0).frame)


def test_a_correction_that_runs_off_is_an_estimation_error():
    W = [[0.61, 0.46, 0.87], [0.83, 0.56, 1.85], [-0.48, 0.11, 0.43], [0.91, 1.49, 0.34]]
    with pytest.raises(sk.EstimationError):
        sk.RegressionCalibration().fit(["111"] * 4 + ["110"], [*W, [-2.17, -1.39, np.nan]])

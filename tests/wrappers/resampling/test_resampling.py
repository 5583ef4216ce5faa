"""SIMEX and the bootstrap."""

import sys
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skcapture as sk
from skcapture.datasets import load_deer_mice, make_study
from skcapture.utils import _progress
from skcapture.wrappers.resampling._extrapolation import Extrapolant

Simex = partial(sk.SIMEX, random_state=0, progress=False)
Bootstrap = partial(sk.Bootstrap, random_state=0, progress=False)
INSTRUMENTS = {"eye": 0.8, "tape": 0.3, "laser": 0.05}


class Plain(sk.Huggins):
    """A ``fit`` of its own makes the wrappers refit it from frames, with no shortcuts."""

    def fit(self, histories, W=None, Z=None, sample_weight=None):
        return super().fit(histories, W, Z, sample_weight)


class Formula(BaseEstimator):
    """Its coefficient is a known function of the mean square of the readings, which start at 0."""

    def __init__(self, function, variance=lambda square: 1.0):
        self.function, self.variance = function, variance

    def fit(self, frame):
        square = (frame.filter(like="w[") ** 2).to_numpy().mean()
        self.population_size_, self.population_size_se_ = 1e6, np.sqrt(self.variance(square))
        self.intercept_, self.coef_, self.coef_names_ = square, [self.function(square)], ["w"]
        self.cov_ = np.eye(2)
        return self


@pytest.fixture(scope="module")
def frame():
    return make_study(300, group_coef=-0.5, error_variance=0.4, random_state=1).frame


@pytest.mark.parametrize(
    ("extrapolant", "function"),
    [
        ("linear", lambda v: 2 - 0.3 * v),
        ("quadratic", lambda v: 2 - 0.3 * v + 0.05 * v**2),
        ("rational", lambda v: 0.5 + 3 / (2.5 + v)),
    ],
)
def test_an_exact_extrapolant_recovers_the_coefficient(extrapolant, function):
    simex = Simex(Formula(function), error_variance=1, extrapolant=extrapolant, n_simulations=2)
    fit = simex.fit(np.ones(2000), np.zeros(2000))
    # The intercept reports the error variance actually added, which is close to 1.
    assert fit.intercept_ == pytest.approx(-1, abs=0.1)
    assert_allclose(fit.coef_[0], function(fit.intercept_), rtol=1e-8)


@given(st.integers(0, 1000), st.integers(1, 3), st.booleans())
def test_surfaces_are_extrapolated_exactly(seed, r, rational):
    rng = np.random.default_rng(seed)
    a, b, c = rng.normal(size=r), rng.normal(size=(r, r)), rng.uniform(0.05, 0.25, r)

    def surface(x):
        return (3 + x @ a) / (1 + x @ c) if rational else 3 + x @ a + ((x @ b) * x).sum(axis=-1)

    points = np.array(list(product([0, 0.5, 1, 2], repeat=r)))
    fitted = Extrapolant.fit(
        points, surface(points)[:, None], "rational" if rational else "quadratic"
    )
    assert_allclose(fitted.along_diagonal(np.array([-1.0])), surface(-np.ones(r)), atol=1e-7)


def test_a_rational_with_a_near_pole_falls_back():
    fit = Simex(Formula(lambda v: 1 / (0.5 + v)), error_variance=1, extrapolant="rational")
    assert (
        "a quadratic was used" in fit.set_params(n_simulations=2).fit([1] * 99, [0] * 99).summary()
    )


def test_a_negative_variance_points_to_the_bootstrap():
    estimator = Formula(lambda v: 1.0, variance=lambda v: 1 + 5 * v)
    with pytest.warns(sk.UnstableEstimateWarning, match="negative.*Bootstrap"):
        fit = Simex(estimator, error_variance=1, n_simulations=2).fit([1] * 99, [0] * 99)
    assert fit.findings_[0].code == "negative_variance"
    assert np.isnan(fit.population_size_se_)
    assert "nan" in fit.summary()


@pytest.mark.parametrize("extrapolant", ["linear", "quadratic", "rational"])
def test_zero_error_is_the_naive_fit(frame, extrapolant):
    fit = Simex(sk.Huggins(), error_variance=0, extrapolant=extrapolant).fit(frame)
    naive = sk.Huggins().fit(frame)
    assert_allclose(fit.confidence_interval(), naive.confidence_interval())
    assert_allclose(fit.coef_table(), naive.coef_table())


def test_simex_removes_much_of_the_bias():
    simulator = partial(make_study, 20_000, error_variance=0.5, n_readings=1)
    estimators = [sk.Huggins(), Simex(sk.Huggins(), error_variance=0.5, n_simulations=2)]
    result = sk.run_simulation(estimators, simulator, 12, random_state=0, progress=False)
    naive, corrected = result.summary()["bias"]
    assert naive < 0
    assert abs(corrected) < 0.6 * abs(naive)


def test_noise_is_added_before_averaging_and_the_curve_is_kept(frame):
    fit = Simex(sk.Huggins(), n_simulations=6, extrapolant="quadratic").fit(frame)
    piped = Simex(make_pipeline(sk.ReplicateAverager(), sk.Huggins()), n_simulations=6).fit(frame)
    assert_allclose(piped.curve_, fit.curve_, rtol=1e-8)
    assert fit.curve_.index.tolist() == [0, 0.5, 1, 1.5, 2]
    assert fit.curve_.loc[0, "population_size"] == fit.estimator_.population_size_
    assert_allclose(fit.extrapolate().iloc[0], [fit.population_size_, fit.intercept_, *fit.coef_])
    polynomial = np.polyfit(fit.curve_.index, fit.curve_["population_size"], 2)
    assert_allclose(fit.population_size_, np.polyval(polynomial, -1))
    assert_allclose(fit.error_variance_, sk.ConditionalScore().fit(frame).error_variance_)
    with pytest.raises(ValueError, match="ReplicateAverager"):
        make_pipeline(sk.ReplicateAverager(), Simex(sk.Huggins())).fit(frame)


def test_instruments_and_the_cheaper_design():
    frame = make_study(1500, error_variance=INSTRUMENTS, random_state=0).frame
    grid = Simex(sk.Huggins(), lambdas=[0, 1, 2], n_simulations=6).fit(frame)
    diagonal = Simex(sk.Huggins(), lambdas=[0, 1, 2], n_simulations=6, design="diagonal").fit(frame)
    assert (len(grid.curve_), len(diagonal.curve_)) == (27, 3)
    assert set(grid.curve_.index.names) == {f"lambda[{name}]" for name in INSTRUMENTS}
    assert_allclose(grid.curve_.loc[2, 2, 2], diagonal.curve_.loc[2])
    assert abs(grid.population_size_ - diagonal.population_size_) < grid.population_size_se_ / 2
    given = Simex(sk.Huggins(), error_variance=INSTRUMENTS, design="diagonal", n_simulations=2)
    assert given.fit(frame).error_variance_ == {f"x[{k}]": v for k, v in INSTRUMENTS.items()}


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (Simex(sk.ConditionalScore()), "already corrects"),
        (Simex(sk.CompleteCase(make_pipeline(sk.ParametricEM()))), "already corrects"),
        (Simex(Simex(sk.Huggins())), "already corrects"),
        (Simex(sk.Huggins(), lambdas=[0, 1]), "enough to fit"),
        (Simex(sk.Huggins(), lambdas=[-1, 0, 1, 2]), "not be negative"),
        (Simex(sk.Huggins(), error_variance={"tape": 1}), "names 'tape'"),
        (sk.InverseProbabilityWeighting(Simex(sk.Huggins())), "other way round"),
        (Bootstrap(Simex(sk.Huggins(), n_simulations=2), kind="parametric"), "no full model"),
        (Bootstrap(sk.ConditionalScore(), kind="parametric"), "one reading an animal"),
        (Bootstrap(sk.Huggins(), n_resamples=1), "at least 2"),
    ],
)
def test_refusals(frame, estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(frame)


def test_instruments_that_replicates_cannot_identify(frame):
    frame = frame.rename(columns={"x[1]": "x[tape:1]", "x[2]": "x[laser:1]"})
    with pytest.raises(ValueError, match="cannot identify"):
        Simex(sk.Huggins()).fit(frame.drop(columns=["x[3]", "x[4]", "x[5]"]))


ONE_READING = {"n_readings": 1, "error_variance": 0.2}


@pytest.mark.parametrize(
    ("kind", "estimator", "design"),
    [
        ("population", sk.Huggins(), {}),
        ("rows", sk.Huggins(), {}),
        ("parametric", sk.Huggins(time=True, behavior=True), {"error_variance": 0, "intercept": 0}),
        ("population", sk.InverseProbabilityWeighting(sk.ConditionalScore()), {"p_reading": 0.7}),
        ("parametric", sk.ConditionalScore(error_variance=0.2, time=True), ONE_READING),
        ("parametric", sk.GeneralizedChao(time=True), {"error_variance": 0}),
        (
            "parametric",
            sk.TruncatedPoisson(),
            {"error_variance": 0, "n_occasions": 40, "intercept": -3.5},
        ),
        ("population", sk.Chao(finite_sample=True), {}),
    ],
)
@pytest.mark.slow
def test_bootstrap_matches_the_analytic_standard_errors(kind, estimator, design):
    frame = make_study(3000, coef=0.6, random_state=0, **design).frame
    fit = Bootstrap(estimator, n_resamples=300, kind=kind).fit(frame)
    assert fit.population_size_ == fit.estimator_.population_size_
    assert_allclose(fit.population_size_se_, fit.estimator_.population_size_se_, rtol=0.15)
    assert_allclose(np.sqrt(np.diag(fit.cov_) / np.diag(fit.estimator_.cov_)), 1, rtol=0.15)
    assert (
        abs(fit.replicates_["population_size"].median() - fit.population_size_)
        < fit.population_size_se_ / 3
    )
    low, high = fit.confidence_interval()
    assert_allclose(high - low, np.ptp(fit.confidence_interval(method="wald")), rtol=0.15)


def test_parametric_bootstrap_of_the_em_centres_on_its_fit():
    frame = make_study(600, coef=0.6, group_coef=-0.5, p_reading=0.7, random_state=0).frame
    fit = Bootstrap(sk.ParametricEM(), n_resamples=40, kind="parametric").fit(frame)
    gaps = fit.replicates_.mean() - [fit.population_size_, fit.intercept_, *fit.coef_]
    assert (gaps.abs() < 4 * fit.replicates_.sem()).all()


def test_percentiles_and_failures():
    with pytest.warns(sk.UnstableEstimateWarning) as caught:
        fit = Bootstrap(sk.Huggins(n_occasions=4), n_resamples=200).fit([1] * 20 + [2] * 2)
    assert f"{fit.n_failures_} of the 200 refits failed" in str(caught[0].message)
    assert caught[0].message.finding.code == "failed_refits"
    sizes = fit.replicates_["population_size"]
    assert sizes.isna().sum() == fit.n_failures_ == sum(fit.failures_.values()) > 0
    assert_allclose(fit.confidence_interval(0.8), sizes.quantile([0.1, 0.9]))
    with pytest.raises(ValueError, match="whole animals"):
        fit.fit([1, 2], sample_weight=[1.5, 2])


@pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")
@pytest.mark.parametrize("settings", [{}, {"behavior": True}, {"horvitz_thompson": "second"}])
def test_the_fast_paths_equal_plain_refitting(frame, settings):
    for data in (frame, load_deer_mice().iloc[10:]):
        fast, plain = (
            Bootstrap(m(**settings), n_resamples=60).fit(data) for m in (sk.Huggins, Plain)
        )
        assert_allclose(fast.replicates_, plain.replicates_, rtol=1e-6, atol=1e-8)
        assert fast.n_failures_ == plain.n_failures_
        # Only a fit of its own pays for a lower bound.
        assert set(fast.failures_) == {text.split(" A 95% interval")[0] for text in plain.failures_}
    fast, plain = (Simex(m(**settings), n_simulations=4).fit(frame) for m in (sk.Huggins, Plain))
    assert_allclose(fast.curve_, plain.curve_, rtol=1e-7)
    assert_allclose(fast.population_size_se_, plain.population_size_se_, rtol=1e-6)


def test_results_do_not_depend_on_n_jobs():
    frame = make_study(300, p_reading=0.8, random_state=0).frame
    inner = sk.SIMEX(sk.MultipleImputation(sk.Huggins(), n_imputations=3), n_simulations=2)
    for estimator, table in [
        (Bootstrap(inner, n_resamples=6), "replicates_"),
        (Bootstrap(sk.CompleteCase(sk.Huggins()), n_resamples=80), "replicates_"),
        (Simex(sk.CompleteCase(sk.Huggins()), n_simulations=7), "curve_"),
    ]:
        serial = getattr(estimator.fit(frame), table)
        assert_array_equal(serial, getattr(estimator.set_params(n_jobs=2).fit(frame), table))


def test_progress_bar_and_interruption(frame, monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_SECONDS_BEFORE", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    sk.Bootstrap(sk.Huggins(), n_resamples=30).fit(frame)
    assert "Bootstrap:" in capsys.readouterr().err
    Bootstrap(sk.Huggins(), n_resamples=30).fit(frame)
    assert capsys.readouterr().err == ""

    def interrupt(square):
        if square:
            raise KeyboardInterrupt
        return 0.0

    simex, data = Simex(Formula(interrupt), error_variance=1), pd.Series([0.0] * 9)
    with pytest.raises(KeyboardInterrupt):
        simex.fit([1] * 9, data)
    assert not hasattr(simex, "population_size_")
    assert (data == 0).all()


def test_a_scaler_inside_simex_changes_no_prediction(frame):
    scaled = sk.CompleteCase(make_pipeline(sk.OnCovariates(StandardScaler()), sk.Huggins()))
    fits = [Simex(inner, n_simulations=4).fit(frame) for inner in (scaled, sk.Huggins())]
    assert_allclose(*(fit.predict_capture_probability() for fit in fits), rtol=1e-6)


def test_error_variances_by_name_and_beyond_reason():
    frame = make_study(300, coef=[0.5, 0.5], random_state=0).frame
    simex = Simex(sk.Huggins(), error_variance=pd.Series({"x2": 0.0, "x1": 0.25}), n_simulations=2)
    assert simex.fit(frame).error_variance_ == {"x1": 0.25, "x2": 0.0}
    with pytest.warns(
        sk.UnstableEstimateWarning,
    ) as caught:
        simex.set_params(error_variance=2).fit(frame)
    assert "no less than the whole variance" in str(caught[0].message)
    assert caught[0].message.finding.code == "excessive_error_variance"

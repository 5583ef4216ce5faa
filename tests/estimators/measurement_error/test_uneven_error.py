"""An error variance for each instrument, group or animal, in every method that corrects."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skcapture as sk
from skcapture.base._check_estimator import assert_same
from skcapture.datasets import make_study
from skcapture.io import read_captures

pytestmark = pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")


def simex(**settings):
    return sk.SIMEX(sk.Huggins(), n_simulations=4, random_state=0, **settings)


def joint(**settings):
    return sk.JointLikelihood(n_components=1, **settings)


METHODS = [
    sk.ConditionalScore,
    sk.CorrectedChao,
    sk.RegressionCalibration,
    sk.ParametricEM,
    joint,
    simex,
]
every_method = pytest.mark.parametrize("method", METHODS)


def by_group(size, seed=0):
    """Those with z = 1 are harder to catch, and read far more roughly."""
    frame = make_study(size, error_variance=0, group_coef=-0.5, random_state=seed).frame
    readings, variance = frame.filter(like="x["), np.where(frame["z"] == 1, 0.8, 0.05)
    noise = np.sqrt(variance)[:, None] * np.random.default_rng([seed, 1]).normal(
        size=readings.shape
    )
    return frame.assign(**readings + noise), variance


@every_method
def test_equal_variances_give_the_one_variances_fit(method):
    frame = make_study(300, error_variance=0.4, random_state=0).frame
    plain = method(error_variance=0.4).fit(frame)
    for fit in (
        method(error_variance=np.full(len(frame), 0.4)).fit(frame),
        method().fit(frame.assign(**{"x[variance]": 0.4})),
    ):
        assert_same(plain, fit)
        assert fit.error_variance_ == pytest.approx(0.4)


@pytest.mark.parametrize("method", METHODS[:-1])
def test_groups_are_instruments_and_animals_alike(method):
    frame, variance = by_group(400)
    named = method(error_by="z", error_variance={0: 0.05, 1: 0.8}).fit(frame)
    assert_same(named, method(error_variance=variance).fit(frame))
    labels = np.where(frame[["z"]] == 1, "eye", "laser").repeat(
        frame.filter(like="x[").shape[1], axis=1
    )
    labelled = sk.make_capture_frame(
        frame.filter(like="capture"), frame.filter(like="x["), frame[["z"]], instruments=labels
    )
    assert_same(named, method(error_variance={"eye": 0.8, "laser": 0.05}).fit(labelled))
    assert_same(method(error_by="z").fit(frame), method().fit(labelled))


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", [sk.ConditionalScore, sk.CorrectedChao, sk.ParametricEM, joint, simex]
)
def test_a_known_truth(method):
    frame, variance = by_group(20_000)
    for fit in (method(error_by="z").fit(frame), method(error_variance=variance).fit(frame))[
        method is simex :
    ]:
        assert abs(fit.population_size_ - 20_000) < 3 * fit.population_size_se_
        assert abs(fit.coef_[0] - 1) < 3 * np.sqrt(fit.cov_[1, 1])


@pytest.mark.parametrize("method", METHODS[:-1])
def test_the_standard_error_counts_the_estimated_variances(method):
    """Each animal's influence on the size is what a refit with more weight on it gives."""
    frame = make_study(200, error_variance={"eye": 0.6, "laser": 0.1}, random_state=0).frame
    fit, rows = (
        method().fit(frame),
        np.argsort(-frame.filter(like="x[").notna().sum(axis=1).to_numpy())[:3],
    )
    given = method(error_variance=fit.error_variance_).fit(frame)
    for row in rows:
        sizes = [
            method()
            .fit(frame, sample_weight=1 + s * (np.arange(len(frame)) == row))
            .population_size_
            for s in (-0.01, 0.01)
        ]
        own, without = (sk.diagnostics.influence(f)["influence"].iloc[row] for f in (fit, given))
        assert abs(np.diff(sizes) / 0.02 - own) < 0.15 * abs(own - without) + 0.03


def test_the_variances_follow_the_animals_through_steps_wrappers_and_files():
    frame, variance = by_group(400)
    frame.loc[frame.index[::5], frame.filter(like="x[").columns] = np.nan
    own = frame.assign(**{"x[variance]": variance})
    wrap = sk.InverseProbabilityWeighting
    plain = wrap(sk.ConditionalScore()).fit(own)
    scaled = make_pipeline(sk.OnCovariates(StandardScaler(), columns="x"), sk.ConditionalScore())
    assert_same(plain, wrap(scaled).fit(own), coefficients=False)
    assert_same(plain, wrap(sk.ConditionalScore(error_variance=variance)).fit(frame))
    assert_same(plain, wrap(sk.ConditionalScore()).fit(read_captures(io.StringIO(own.to_csv()))))
    resampled = sk.Bootstrap(
        wrap(sk.ConditionalScore(error_variance=variance)), n_resamples=10, random_state=0
    ).fit(frame)
    assert resampled.n_failures_ == 0
    imputed = sk.MultipleImputation(sk.ConditionalScore(), random_state=0).fit(own)
    assert_allclose(imputed.population_size_, plain.population_size_, rtol=0.02)


def test_a_long_table_keeps_each_animals_variance():
    text = "id,occasion,mass,mass[variance]\na,1,9,0.5\nb,1,7.5,0.1\na,2,9.4,0.5\nc,2,8,0.3\n"
    frame = read_captures(io.StringIO(text))
    assert frame["mass[variance]"].tolist() == [0.5, 0.1, 0.3]
    assert list(frame.filter(like="mass")) == ["mass[1]", "mass[2]", "mass[variance]"]


@pytest.mark.parametrize(
    ("settings", "extra", "words"),
    [
        ({"error_variance": 0.3}, {"x[variance]": 0.4}, "one of the two"),
        ({"reliability": 0.8}, {"x[variance]": 0.4}, "one error variance"),
        ({}, {"x[variance]": -1}, "missing or negative"),
        ({"error_by": "sex"}, {}, "error_by must name"),
        ({"error_by": "u"}, {"u": lambda frame: np.arange(len(frame)) * 0.5}, "too many values"),
        ({"error_by": "z", "replicates": "mean"}, {}, 'only replicates="all"'),
        ({"error_by": "z", "error_variance": {0: 0.1}}, {}, "a value for each"),
    ],
)
def test_bad_descriptions_of_the_error(settings, extra, words):
    with pytest.raises(ValueError, match=words):
        sk.ConditionalScore(**settings).fit(by_group(200)[0].assign(**extra))


def test_compare_takes_the_error_and_says_when_it_has_none():
    frame = make_study(300, error_variance=0.5, n_readings=1, random_state=0).frame
    naive = sk.compare(frame)
    assert "not corrected" in naive.loc["Huggins Mh", "message"]
    assert "not corrected" not in naive.loc["Huggins M0", "message"]
    for given in (
        {"error_variance": 0.5},
        {"reliability": 0.7},
        {"error_variance": pd.Series(0.5, frame.index)},
    ):
        table = sk.compare(frame, **given)
        assert table.loc["Conditional score", "population_size"] == pytest.approx(
            sk.ConditionalScore(**given).fit(frame).population_size_
        )
        assert not table["message"].str.contains("not corrected").any()
    with pytest.raises(ValueError, match="set it on each of them"):
        sk.compare([sk.Huggins()], frame, error_variance=0.5)

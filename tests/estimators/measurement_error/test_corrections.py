"""The conditional score and regression calibration, against enumeration and known truths."""

from functools import partial
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import skcapture as sk
from skcapture.core._system import System, differences
from skcapture.data._validate import read_study
from skcapture.datasets import make_study
from skcapture.estimators.measurement_error._error_model import ErrorModel
from skcapture.estimators.measurement_error._score_data import CountRange, ScoreData
from skcapture.estimators.measurement_error._score_distribution import CountDistribution
from skcapture.estimators.measurement_error._score_equations import conditional_score
from tests.marks import too_simple


def enumerated(theta, error, histories, W, z, effort, centered):
    """psi and h for one covariate, summing over every history that could have happened."""
    a, b, g, e, *effects = theta
    offsets, t = np.array([0, *effects]), histories.shape[1]
    every = np.array(list(product([0, 1], repeat=t)))[1:]
    psi, h = np.zeros((len(z), len(theta))), np.zeros(len(z))
    for i, history in enumerate(histories):
        possible = every[~every[:, np.isnan(history)].any(axis=1)]
        k, own, readings = possible.sum(axis=1), np.nan_to_num(history), W[i][~np.isnan(W[i])]
        for w in readings:
            d = w + own.sum() * b * error
            c = np.exp(
                possible @ (offsets + e * effort[i] + a + b * d + g * z[i])
                - k**2 * b**2 * error / 2
            )
            expected = c @ possible / c.sum()
            r = own - expected
            factor = d - centered * expected.sum() * b * error
            psi[i] += np.r_[np.array([1, factor, z[i]]) * r.sum(), effort[i] @ r, r[1:]] / len(
                readings
            )
            h[i] += (1 + 1 / c.sum()) / len(readings)
    return psi, h


@pytest.fixture(scope="module")
def small():
    rng = np.random.default_rng(8)
    frame = make_study(110, n_occasions=4, intercept=-0.3, group_coef=-0.4, random_state=8).frame
    histories = frame.filter(like="capture").to_numpy(dtype=float, copy=True)
    histories[(histories == 0) & (rng.random(histories.shape) < 0.1)] = np.nan
    W, z = frame.filter(like="x").to_numpy(), frame["z"].to_numpy()
    return histories, W, z, rng.normal(size=histories.shape)


@pytest.mark.parametrize("centered", [False, True])
def test_root_and_variance_against_enumeration(small, centered):
    """The error variance is estimated, so it is stacked into the plain sandwich too."""
    histories, W, z, effort = small
    fit = sk.ConditionalScore(time=True, centered=centered)
    fit.fit(histories, W, {"z": z, "effort": effort})
    squares = np.nansum((W - np.nanmean(W, axis=1, keepdims=True)) ** 2, axis=1)
    spare = (~np.isnan(W)).sum(axis=1) - 1
    assert_allclose(fit.error_variance_, squares.sum() / spare.sum())

    def stacked(at):
        psi, h = enumerated(at[:-1], at[-1], *small, centered)
        return np.column_stack([psi, squares - spare * at[-1], h])

    theta = np.array([fit.intercept_, *fit.coef_, fit.error_variance_])
    values, slopes = stacked(theta), differences(lambda at: stacked(at).sum(axis=0), theta)
    psi, h = values[:, :-1], values[:, -1]
    assert_allclose(psi.sum(axis=0), 0, atol=1e-7)
    assert_allclose(fit.contributions_, h)
    inverse = np.linalg.inv(slopes[:, :-1].T)
    cov = inverse @ psi.T @ psi @ inverse.T
    assert_allclose(fit.cov_, cov[:-1, :-1], rtol=1e-5, atol=1e-9)
    variance = h @ (h - 1) + slopes[:, -1] @ cov @ slopes[:, -1]
    assert_allclose(fit.population_size_se_**2, variance, rtol=1e-5)


@pytest.mark.parametrize("centered", [False, True])
@pytest.mark.parametrize("on_means", [False, True])
@pytest.mark.parametrize("occasions", ["alike", "time", "time and gaps"])
def test_analytic_derivatives(centered, on_means, occasions):
    rng = np.random.default_rng(0)
    frame = make_study(80, coef=[0.8, -0.5], group_coef=0.3, random_state=0).frame
    if occasions == "time and gaps":
        frame["capture[2]"] = frame["capture[2]"].mask(
            (frame["capture[2]"] == 0) & (frame["z"] == 1)
        )
    study = read_study(frame)
    coding, design = sk.Huggins(time=occasions != "alike")._code(study)
    error = np.array([[0.03, 0.01], [0.01, 0.02]])
    method = partial(conditional_score, error=error, centered=centered)
    data = ScoreData(
        study, design, coding, on_means, ErrorModel.known(error, study), CountRange.of(study)
    )
    system = System(method, data, rng.random(len(frame)))
    theta = rng.normal(size=coding.n_terms)
    terms, numerical = system.terms(theta), differences(system.score_and_contributions, theta)
    assert_allclose(terms.information, -numerical[:, : len(theta)].T, rtol=1e-6, atol=1e-7)
    assert_allclose(terms.dh, numerical[:, len(theta) :], rtol=1e-6, atol=1e-7)


ZERO_ERROR = [
    *[({"replicates": rule}, {}) for rule in ("all", "mean", "gmm")],
    ({"centered": True}, {}),
    *[(terms, terms) for terms in ({"time": True}, {"random_effect": True})],
    ({"time": True, "random_effect": True},) * 2,
]


@pytest.mark.parametrize(("corrected", "naive"), ZERO_ERROR)
@pytest.mark.parametrize("zero", [{"error_variance": 0}, {"reliability": 1}])
def test_zero_error_is_huggins(corrected, naive, zero):
    frame = make_study(
        200, n_occasions=6, random_effect_sd=0.8, group_coef=-1, random_state=4
    ).frame
    fit = sk.ConditionalScore(**corrected, **zero).fit(frame)
    expected = sk.Huggins(variance="sandwich", **naive).fit(frame)
    assert_allclose(fit.confidence_interval(), expected.confidence_interval(), rtol=1e-5)
    assert_allclose(fit.coef_table(), expected.coef_table(), rtol=1e-4, atol=1e-7)
    assert_allclose(fit.score(frame), expected.score(frame))


def test_zero_error_on_first_readings_and_in_calibration():
    frame = make_study(300, group_coef=-1, random_state=4).frame
    first = sk.ConditionalScore(error_variance=0, replicates="first").fit(frame)
    expected = sk.Huggins().fit(sk.ReplicateAverager(strategy="first").fit_transform(frame))
    assert_allclose(first.population_size_, expected.population_size_)
    fit = sk.RegressionCalibration(error_variance=0).fit(frame)
    expected = sk.Huggins(variance="sandwich", horvitz_thompson="second").fit(frame)
    assert_allclose(fit.confidence_interval(), expected.confidence_interval(), rtol=1e-6)
    assert_allclose(fit.cov_, expected.cov_, rtol=1e-5)


@pytest.mark.parametrize(
    ("settings", "design"),
    [
        ({}, {"distribution": "uniform"}),
        ({"replicates": "first", "centered": True}, {"distribution": "mixture"}),
        ({"replicates": "gmm"}, {}),
        ({"replicates": "mean"}, {"n_readings": 2}),
        ({"time": True}, {"time_effects": [0, 0.5, -0.5, 0.2, 0]}),
        ({}, {"coef": [0.5, -0.8], "correlation": 0.3, "error_variance": [0.5, 0.3]}),
    ],
)
@too_simple
def test_recovers_a_known_truth(settings, design):
    study = make_study(40_000, **{"error_variance": 0.5} | design, group_coef=-0.5, random_state=0)
    fit = sk.ConditionalScore(**settings).fit(study.frame)
    table = fit.coef_table()
    assert (abs(table["coef"] - [study.parameters[n] for n in table.index]) < 4 * table["se"]).all()
    assert abs(fit.population_size_ - 40_000) < 4 * fit.population_size_se_ < 2400
    naive = sk.Huggins().fit(study.frame)
    assert naive.confidence_interval()[1] < 40_000


def test_correlated_errors_and_unequal_numbers_of_readings():
    rng = np.random.default_rng(0)
    study = make_study(40_000, coef=[0.6, 0.6], error_variance=0, n_readings=2, random_state=0)
    histories, error = study.frame.filter(like="capture"), np.array([[0.4, 0.25], [0.25, 0.4]])
    x = study.population.loc[study.frame.index, ["x1", "x2"]].to_numpy()
    W = x[:, None] + rng.multivariate_normal([0, 0], error, (len(x), 2))
    for given in (None, error):
        fit = sk.ConditionalScore(error_variance=given).fit(histories, W)
        assert_allclose(fit.error_covariance_, error, atol=0.02)
        assert (abs(fit.coef_ - 0.6) < 4 * fit.coef_table()["se"].iloc[1:]).all()
    uneven = {k: x[:, [k]] + rng.normal(0, 0.6, (len(x), 2 + k)) for k in (0, 1)}
    fit = sk.ConditionalScore().fit(histories, uneven)
    assert (abs(fit.coef_ - 0.6) < 4 * fit.coef_table()["se"].iloc[1:]).all()


def test_later_readings_are_biased_unless_differenced():
    """Why the GMM's later blocks are differences: having a second reading means y >= 2."""
    study = read_study(make_study(20_000, error_variance=0.5, random_state=0).frame)
    coding, design = sk.Huggins()._code(study)
    error = np.array([[0.5]])
    data = ScoreData(
        study, design, coding, False, ErrorModel.known(error, study), CountRange.of(study)
    )
    psi = CountDistribution(coding.from_user(np.array([-1.0, 1.0])), data, error, None).psi(False)[
        0
    ]
    first = data.rows.first_rows[data.rows.n_readings > 1]

    def z_score(values):
        return values.mean() / values.std() * np.sqrt(len(values))

    assert z_score(psi[first + 1]) > 20
    assert abs(z_score(psi[first + 1] - psi[first])) < 4


def test_mean_rule_warns_when_readings_follow_captures():
    with pytest.warns(sk.UnstableEstimateWarning, match="depends on the number of captures"):
        sk.ConditionalScore(replicates="mean").fit(make_study(300, random_state=0).frame)


def test_reliability_is_a_share_of_the_readings_variance(bird):
    fit = sk.ConditionalScore(reliability=0.75).fit(bird)
    assert_allclose(fit.error_variance_, 0.25 * bird["x[1]"].var())
    given = sk.ConditionalScore(error_variance={"x": fit.error_variance_}).fit(bird)
    assert_allclose(fit.population_size_, given.population_size_)


def test_random_effect_is_found_and_is_zero_when_error_explains_all():
    study = make_study(4000, n_occasions=8, random_effect_sd=0.8, random_state=0)
    with pytest.warns(sk.UnstableEstimateWarning, match="only approximate"):
        fit = sk.ConditionalScore(random_effect=True).fit(study.frame)
    assert abs(fit.random_effect_sd_ - 0.8) < 4 * fit.random_effect_sd_se_ < 0.3
    frame = make_study(2000, n_readings=1, error_variance=0.2, random_state=0).frame
    fit = sk.ConditionalScore(error_variance=0.5, random_effect=True).fit(frame)
    assert fit.random_effect_sd_ == 0
    assert_allclose(
        fit.population_size_, sk.ConditionalScore(error_variance=0.5).fit(frame).population_size_
    )


@too_simple
def test_fit_statistic():
    good = sk.ConditionalScore().fit(make_study(1500, random_state=0).frame)
    test = good.goodness_of_fit()
    assert test.df == good.n_observed_ - 2
    assert abs(test.statistic / test.df - 1) < 0.15
    bad = sk.ConditionalScore(time=True).fit(
        make_study(600, random_effect_sd=1.5, random_state=0).frame
    )
    assert bad.goodness_of_fit().p_value < 1e-4
    simulated = bad.goodness_of_fit(49, random_state=0)
    assert (simulated.p_value, simulated.n_simulations) == (1 / 50, 49)
    assert good.goodness_of_fit(49, random_state=0).p_value > 1 / 50


def test_calibration_against_a_plain_implementation():
    frame = make_study(400, group_coef=-0.7, error_variance=0.4, random_state=1).frame
    W, z = frame.filter(like="x"), frame["z"].to_numpy()
    y, w, m = frame.filter(like="capture").sum(axis=1), W.mean(axis=1), W.count(axis=1)
    n, squares = len(y), W.var(axis=1).fillna(0) * (m - 1)

    def stacked(at):
        a, b, g, c0, c1, spread, share, error = at
        residual, true = w - c0 - c1 * z, spread - error * share
        gain = true / (true + error / m)
        x = c0 + c1 * z + gain * residual
        p = expit((a + b * x + g * z) / np.sqrt(1 + b**2 * true * (1 - gain) / 2.89))
        r = y - 5 * p / (1 - (1 - p) ** 5)
        h = y / (5 * expit(a + b * w + g * z + b**2 * error / m / 2))
        moments = [residual, residual * z, residual**2 * n / (n - 2) - spread, 1 / m - share]
        return np.array([r, r * x, r * z, *moments, squares - (m - 1) * error, h])

    fit = sk.RegressionCalibration().fit(frame)
    c1, c0 = np.polyfit(z, w, 1)
    spread = ((w - c0 - c1 * z) ** 2).sum() / (n - 2)
    theta = np.array(
        [fit.intercept_, *fit.coef_, c0, c1, spread, np.mean(1 / m), fit.error_variance_]
    )
    values, slopes = stacked(theta), differences(lambda at: stacked(at).sum(axis=1), theta)
    assert_allclose(values[:-1].sum(axis=1), 0, atol=1e-7)
    assert_allclose(fit.contributions_, values[-1])
    influence = values[-1] - slopes[:, -1] @ np.linalg.solve(slopes[:, :-1].T, values[:-1])
    assert_allclose(fit.population_size_se_**2, influence @ influence - values[-1].sum(), 1e-5)


@pytest.mark.parametrize("method", [sk.ConditionalScore, sk.RegressionCalibration])
@pytest.mark.parametrize(
    ("settings", "change", "message"),
    [
        ({}, lambda f: f.drop(columns="x[2]"), "No animal has two readings of 'x'"),
        ({}, lambda f: f.filter(like="capture"), "needs a covariate measured with error"),
        ({}, lambda f: sk.ReplicateAverager().fit_transform(f), r"'x\[mean\]' is an average"),
        ({}, lambda f: f.assign(lost_on_capture=True), "lost on capture"),
        (
            {},
            lambda f: f.rename(columns={"x[1]": "x[tape:1]"}),
            "cannot identify the error variance",
        ),
        ({"error_variance": 0.1, "reliability": 0.9}, None, "not both"),
        ({"error_variance": -1}, None, "not negative"),
        ({"error_variance": [0.1, 0.2]}, None, "one for each of 'x'"),
        ({"error_variance": {"y": 0.1}}, None, "names 'y'"),
        ({"reliability": 80}, None, "at most 1"),
    ],
)
def test_refusals(method, settings, change, message):
    frame = make_study(100, n_readings=2, random_state=0).frame
    with pytest.raises(ValueError, match=message):
        method(**settings).fit(change(frame) if change else frame)

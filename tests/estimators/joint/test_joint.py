"""The joint likelihood, against plain integration and known truths."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit
from scipy.stats import multivariate_normal, norm

import skcapture as sk
from skcapture.core._system import differences
from skcapture.datasets import make_study
from skcapture.io import read_captures

pytestmark = pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")


def parts(frame):
    readings = frame.filter(regex=r"^x\[")
    return (
        frame.filter(like="capture").sum(axis=1).to_numpy(),
        readings.mean(axis=1).to_numpy(),
        readings.count(axis=1).to_numpy(),
    )


@pytest.mark.parametrize("variance", [0.5, 0.02, 0])
@pytest.mark.slow
def test_against_plain_integration(variance):
    """Rough readings use the grid, precise ones their own nodes, and exact ones none."""
    frame = make_study(300, error_variance=variance, p_reading=0.7, random_state=0).frame
    (y, w, m), x = parts(frame), np.linspace(-7, 7, 701)[:, None]

    def plain(values):
        def joint(x):
            p = expit(values[0] + values[1] * x + values[2] * x**2)
            density = norm.pdf(x, values[3], values[4])
            return density * p**y * (1 - p) ** (5 - y), density * (1 - (1 - p) ** 5)

        record, caught = joint(x)
        read = np.where(m > 0, norm.pdf(w, x, np.sqrt((variance or 1) / np.maximum(m, 1))), 1)
        record = (record * read).sum(axis=0) * 0.02
        record = record if variance else np.where(m > 0, joint(w)[0], record)
        return np.log(record / (caught.sum() * 0.02)).sum(), len(y) / (caught.sum() * 0.02)

    fit = sk.JointLikelihood(formula="x + I(x**2)", error_variance=variance, n_components=1).fit(
        frame
    )
    best = minimize(lambda v: -plain(v)[0], [fit.intercept_, *fit.coef_, 0, 1], tol=1e-5).x
    assert_allclose([fit.loglik_, fit.population_size_], plain(best), rtol=1e-4)
    assert_allclose([fit.intercept_, *fit.coef_], best[:3], atol=1e-3)


@pytest.mark.slow
def test_two_covariates_with_correlated_errors_against_plain_integration():
    frame = make_study(
        150, coef=[0.6, -0.4], correlation=0.4, error_variance=0.3, n_readings=1, random_state=0
    ).frame
    error, y = np.array([[0.3, 0.15], [0.15, 0.3]]), parts(frame)[0]
    fit = sk.JointLikelihood(error_variance=error, n_components=1).fit(frame)
    x = np.stack(np.meshgrid(*[np.linspace(-6, 6, 61)] * 2), axis=-1).reshape(-1, 2)
    read = multivariate_normal(cov=error).pdf(x[:, None] - frame[["x1[1]", "x2[1]"]].to_numpy())

    def plain(v):
        root = np.array([[v[5], 0], [v[6], v[7]]])
        density, p = (
            multivariate_normal(v[3:5], root @ root.T).pdf(x) * 0.04,
            expit(v[0] + x @ v[1:3])[:, None],
        )
        caught = density @ (1 - (1 - p[:, 0]) ** 5)
        return np.log(density @ (read * p**y * (1 - p) ** (5 - y)) / caught).sum(), len(y) / caught

    best = minimize(
        lambda v: -plain(v)[0], [fit.intercept_, *fit.coef_, 0, 0, 1, 0.2, 1], tol=1e-3
    ).x
    assert_allclose([fit.loglik_, fit.population_size_], plain(best), rtol=1e-3)


def missexed(size, rate, seed=0):
    frame = make_study(
        size, coef=[], intercept=-0.5, group_coef=-1.5, p_group=0.5, random_state=seed
    ).frame
    caught = frame.filter(like="capture").to_numpy() == 1
    is_male = frame[["z"]].to_numpy() != (
        np.random.default_rng(seed + 1).random(caught.shape) < rate
    )
    sexes = pd.DataFrame(np.where(is_male, "m", "f"), frame.index).where(caught)
    return frame.drop(columns="z").join(sexes.set_axis([f"sex[{j + 1}]" for j in sexes], axis=1))


def test_a_misread_sex_against_a_plain_sum():
    frame = missexed(400, 0.1)
    frame.loc[frame.index[::7], frame.filter(like="sex").columns] = None
    y, (females, males) = (
        parts(frame)[0],
        ((frame.filter(like="sex") == s).sum(axis=1).to_numpy() for s in "fm"),
    )

    def plain(v):
        p, shares = expit([[v[0]], [v[0] + v[1]]]), expit([-v[2], v[2]])
        read = np.array([0.9**females * 0.1**males, 0.1**females * 0.9**males])
        caught = shares @ (1 - (1 - p[:, 0]) ** 5)
        return np.log(shares @ (read * p**y * (1 - p) ** (5 - y)) / caught).sum(), len(y) / caught

    fit = sk.JointLikelihood(misclassification=0.1).fit(frame)
    best = minimize(lambda v: -plain(v)[0], [0, 0, 0], tol=1e-8).x
    assert_allclose(
        [fit.loglik_, fit.population_size_, *fit.coef_], [*plain(best), best[1]], rtol=1e-5
    )
    assert_allclose(fit.covariate_distribution().sum(), [len(y), fit.population_size_ - len(y)])


@pytest.mark.slow
def test_the_rate_of_misreading_is_estimated():
    frame = missexed(20_000, 0.1)
    fit = sk.JointLikelihood().fit(frame)
    assert abs(fit.misclassification_["sex"] - 0.1) < 0.01
    assert abs(fit.population_size_ - 20_000) < 3 * fit.population_size_se_
    assert sk.Huggins().fit(frame).confidence_interval()[1] < 20_000


def test_the_readers_keep_the_repeats():
    text = "id,occasion,sex\na,1,F\nb,1,M\na,2,M\nc,2,F\na,3,F\nb,3,\n"
    for options in ({"conflicts": "readings"}, {"with_error": ["sex"]}):
        frame = read_captures(io.StringIO(text), **options)
        assert frame.filter(like="sex").astype(object).fillna("").to_numpy().tolist() == [
            ["F", "M", "F"],
            ["M", "", ""],
            ["F", "", ""],
        ]
    frame = missexed(200, 0.1)
    again = read_captures(io.StringIO(frame.to_csv()))
    assert sk.JointLikelihood().fit(again).population_size_ == pytest.approx(
        sk.JointLikelihood().fit(frame).population_size_
    )


def test_the_derivatives_of_everything_at_once():
    frame = make_study(
        200,
        distribution="mixture",
        group_coef=-0.5,
        error_variance=0.1,
        p_reading=0.7,
        random_state=0,
    ).frame
    frame["g"] = (
        pd.Series(list("abc") * len(frame))[: len(frame)]
        .mask(lambda s: s.index % 5 == 0)
        .to_numpy()
    )
    frame["lost_on_capture"] = np.arange(len(frame)) % 11 == 0
    estimator = sk.JointLikelihood(
        formula="x * z + g + behavior", n_components=2, random_effect=True
    )
    model = estimator._initial_model(estimator._select(estimator._read(frame, None, None, None)))
    shape = next(model.density.starts_with_one_more())
    system = model.equations(model.study).using(
        type(model.method)(model.method, density_form=shape)
    )
    theta = np.append(model.capture_theta, shape.theta)
    theta += np.random.default_rng(0).normal(0, 0.1, len(theta))
    terms = system.terms(theta)
    assert_allclose(
        terms.psi, differences(lambda at: system.terms(at, False).loglik, theta), atol=1e-6
    )
    assert_allclose(terms.dh, differences(lambda at: system.terms(at, False).h, theta), atol=1e-6)
    assert_allclose(-terms.information, differences(system.score, theta), atol=1e-4)


def test_two_modes_get_two_normals():
    frame = make_study(
        3000, distribution="mixture", error_variance=0.2, p_reading=0.8, random_state=0
    ).frame
    fit, one = sk.JointLikelihood().fit(frame), sk.JointLikelihood(n_components=1).fit(frame)
    assert fit.n_components_ == 2
    assert fit.aic_ < one.aic_ - 100
    table = fit.covariate_distribution("x")
    step, total = table.index[1] - table.index[0], table.sum(axis=1)
    assert_allclose(table.sum() * step, [len(frame), fit.population_size_ - len(frame)])
    truth = 1500 * (norm.pdf(table.index, -0.894, 0.447) + norm.pdf(table.index, 0.894, 0.447))
    assert np.abs(total - truth).sum() * step < 300
    expected = sk.diagnostics.frequency_table(fit)
    assert_allclose(expected["expected"], expected["observed"], atol=40)


def test_fits_are_ranked_only_against_the_same_readings_and_error():
    frame = make_study(400, behavior=0.8, random_state=0).frame
    fits = {"plain": {}, "behaviour": {"behavior": True}, "other error": {"error_variance": 0.1}}
    table = sk.compare({k: sk.JointLikelihood(n_components=1, **v) for k, v in fits.items()}, frame)
    assert table["weight"].notna().tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("design", "settings", "words"),
    [
        ({"coef": [0.3] * 3}, {}, "at most 2 numeric"),
        ({"n_readings": 1}, {}, "without replicates"),
        ({}, {"n_components": 0}, "n_components"),
        (
            {"group_coef": 1},
            {"misclassification": 0.6},
            "below 0.5, the error rate of a random guess",
        ),
        ({}, {"misclassification": 0.1}, "must be a dict"),
    ],
)
def test_refusals(design, settings, words):
    with pytest.raises(ValueError, match=words):
        sk.JointLikelihood(**settings).fit(make_study(200, random_state=0, **design).frame)

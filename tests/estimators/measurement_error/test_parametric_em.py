from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.polynomial.hermite_e import hermegauss
from numpy.testing import assert_allclose
from scipy.special import expit

import skcapture as sk
from skcapture.comparison._attempt import attempt
from skcapture.data._validate import read_study
from skcapture.datasets import make_study


def test_prinia(bird):
    fit = sk.ParametricEM(error_variance=0.325).fit(bird)
    assert (round(fit.population_size_, 2), round(fit.population_size_se_, 1)) == (515.37, 94.8)
    assert fit.error_variance_se_ == 0


def plain_em(y, W, t, n_steps):
    """The paper's iteration for two covariates, on a product grid, with no shortcuts."""
    nodes, prior = hermegauss(24)
    grid = np.array(np.meshgrid(nodes, nodes)).reshape(2, -1).T
    prior = np.outer(prior, prior).ravel()
    m, mean = (~np.isnan(W)).sum(axis=1), np.nansum(W, axis=1)
    mean, squares = mean / np.maximum(m, 1), np.nansum(W**2, axis=1) - mean**2 / np.maximum(m, 1)
    y, m, mean = np.r_[y, 0], np.vstack([m, [0, 0]]), np.vstack([mean, [0, 0]])  # one never caught
    beta, mu, V, error = np.zeros(3), np.zeros(2), np.eye(2), np.ones(2)
    for _ in range(n_steps):
        C = np.linalg.inv(np.linalg.inv(V) + (m / error)[:, :, None] * np.eye(2))
        centre = (C @ (np.linalg.solve(V, mu) + m * mean / error)[..., None])[..., 0]
        X = centre[:, None] + grid @ np.linalg.cholesky(C).transpose(0, 2, 1)
        design = np.concatenate([np.ones((*X.shape[:2], 1)), X], axis=2)
        p = expit(design @ beta)
        f = prior * p ** y[:, None] * (1 - p) ** (t - y[:, None])
        f /= f.sum(axis=1, keepdims=True)
        size = (f / (1 - (1 - p) ** t))[:-1].sum()
        misses = (f[..., None] * (mean[:, None] - X) ** 2).sum(axis=1)
        error = (squares.sum(axis=0) + (m * misses).sum(axis=0)) / m.sum(axis=0)
        f[-1] *= size - (len(y) - 1)
        f, X, design, p = f.ravel(), X.reshape(-1, 2), design.reshape(-1, 3), p.ravel()
        mu = f @ X / size
        V = (X - mu).T * f @ (X - mu) / size
        score = design.T @ (f * (y.repeat(len(grid)) - t * p))
        beta += np.linalg.solve(design.T * (f * t * p * (1 - p)) @ design, score)
    return size, beta, mu, np.diag(V), error


def test_two_covariates_against_plain_em_steps():
    settings = {"correlation": 0.3, "p_reading": 0.8, "intercept": 0, "random_state": 0}
    frame = make_study(80, coef=[0.5, -0.6], **settings).frame
    W = np.stack([frame.filter(like=name) for name in ("x1", "x2")], axis=2)
    W[::7, :, 1] = np.nan
    y = frame.filter(like="capture").sum(axis=1).to_numpy()
    fit = sk.ParametricEM(n_occasions=5, correlated_errors=False).fit(y, W)
    size, beta, mu, variances, error = plain_em(y, W, 5, 80)
    assert_allclose(fit.population_size_, size, rtol=1e-6)
    assert_allclose([fit.intercept_, *fit.coef_], beta, atol=1e-5)
    assert_allclose(fit.covariate_mean_, mu, atol=1e-5)
    assert_allclose([fit.covariate_variance_, fit.error_variance_], [variances, error], rtol=1e-5)


@pytest.mark.parametrize("error_variance", [0, None])
def test_with_exact_and_complete_readings_it_is_close_to_huggins(error_variance):
    """They differ in any one study, as only the EM uses normality, but by less than their error."""
    estimators = {"em": sk.ParametricEM(error_variance=error_variance), "huggins": sk.Huggins()}
    simulator = partial(make_study, 1000, error_variance=0)
    fits = sk.run_simulation(estimators, simulator, 40, random_state=0, progress=False).replicates
    sizes = fits.pivot(index="replicate", columns="estimator", values="population_size")
    gaps = sizes["em"] - sizes["huggins"]
    assert abs(gaps.mean()) < 0.01 * 1000
    assert gaps.std() < sizes["huggins"].std() / 2


@pytest.mark.slow
def test_recovers_a_known_truth_with_every_term():
    effects = [0, 0.3, -0.3, 0.2, 0, 0.1]
    study = make_study(
        12_000,
        n_occasions=6,
        group_coef=-0.5,
        time_effects=effects,
        behavior=0.5,
        p_reading=0.7,
        random_state=0,
    )
    # The covariate's mean now differs between the groups, which moves z's coefficient.
    frame, columns = study.frame.copy(), study.frame.filter(like="x").columns
    frame[columns] = frame[columns].add(10 + 2 * frame["z"], axis=0)
    x = study.population["x"] + 10 + 2 * study.population["z"]
    truth = study.parameters | {"intercept": -11, "z": -2.5}
    fit = sk.ParametricEM(time=True, behavior=True).fit(frame)
    table = fit.coef_table()
    assert (abs(table["coef"] - [truth[name] for name in table.index]) < 4 * table["se"]).all()
    assert abs(fit.population_size_ - 12_000) < 4 * fit.population_size_se_ < 2000
    assert abs(fit.covariate_mean_ - x.mean()) < 4 * fit.covariate_mean_se_ < 0.2
    assert abs(fit.covariate_variance_ - x.var()) < 4 * fit.covariate_variance_se_ < 0.2
    assert abs(fit.error_variance_ - 0.25) < 4 * fit.error_variance_se_ < 0.02


@pytest.mark.slow
def test_bias_and_standard_errors_in_setting_c_of_the_2009_paper():
    simulate = partial(
        make_study, 400, n_occasions=6, coef=[0.5, 1], correlation=0.2, p_reading=0.8
    )
    studies = (read_study(simulate(random_state=k).frame) for k in range(300))
    attempts = [attempt(sk.ParametricEM(), study) for study in studies]
    # The paper drops the 0.7% of studies in which its iteration diverges. Most have a root that one
    # animal carries, which is returned with a warning and would set the spread by itself.
    fits = [each.fitted for each in attempts if not each.message]
    assert len(fits) >= 0.98 * len(attempts)
    sizes, ses = np.array([[fit.population_size_, fit.population_size_se_] for fit in fits]).T
    assert abs(sizes.mean() / 400 - 1) < 0.02
    assert_allclose(ses.mean(), sizes.std(), rtol=0.15)
    for name in ("covariate_mean", "covariate_variance", "error_variance"):
        values, ses = (np.array([getattr(f, name + end) for f in fits]) for end in ("_", "_se_"))
        assert_allclose(ses.mean(axis=0), values.std(axis=0), rtol=0.15)


def test_no_root_for_a_skewed_covariate_in_sparse_data(real_data):
    """Plain EM steps take this size past ten million."""
    table = pd.read_csv(real_data / "prinia_1993_tail.csv")
    with pytest.raises(sk.EstimationError, match=r"no estimate with 'tail\.length'"):
        sk.ParametricEM(error_variance=0, n_occasions=17).fit(
            table["number.of.capture"], table["tail.length"], table[["fat.index", "wing.index"]]
        )


@pytest.mark.parametrize(
    ("W", "Z", "message"),
    [
        (np.ones((4, 2, 7)), None, "at most 6 covariates"),
        (np.full(4, np.nan), None, "No animal was measured"),
        ([1, 2, 3, 4], None, "No animal has two readings"),
        ([1, 2, 3, 4], [0, 1, None, 1], "'z' is missing.*InverseProbabilityWeighting"),
        (None, [0, 1, 0, 1], "needs a covariate measured with error"),
    ],
)
def test_refusals(W, Z, message):
    with pytest.raises(ValueError, match=message):
        sk.ParametricEM(n_occasions=4).fit([1, 2, 3, 1], W, Z)

"""Models with interactions, against VGAM and against a likelihood that loops over the cells."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import skcapture as sk
from skcapture.core._system import differences
from skcapture.datasets import load_deer_mice, make_study
from skcapture.io import read_captures
from tests.marks import too_simple

VGAM = pd.read_csv(Path(__file__).with_name("vgam") / "formulas.csv", index_col="formula")
RAIN = np.array([0.0, 1.0, 3.0, 1.0, 2.0])


@pytest.mark.parametrize("formula", VGAM.index)
@too_simple
def test_the_deer_mice_against_vgam(formula):
    fit, theirs = sk.Huggins(formula=formula).fit(load_deer_mice()), VGAM.loc[formula]
    assert_allclose([fit.population_size_, fit.loglik_], theirs[["size", "loglik"]].tolist())
    assert len(fit.coef_table()) == theirs["n_parameters"]
    if "behavior" not in formula:  # there VGAM's expected information is not the observed one
        assert_allclose(fit.population_size_se_, theirs["se"], rtol=1e-6)


@pytest.fixture(scope="module")
def messy():
    rng = np.random.default_rng(3)
    frame = make_study(130, n_readings=1, intercept=-0.4, group_coef=0.4, random_state=3).frame
    histories = frame.filter(like="capture").to_numpy(dtype=float, copy=True)
    histories[(histories == 0) & (rng.random(histories.shape) < 0.1)] = np.nan
    Z = {
        "z": frame["z"].to_numpy(dtype=float),
        "effort": np.where(np.isnan(histories), np.nan, rng.normal(size=histories.shape)),
        "lost_on_capture": rng.random(len(frame)) < 0.1,
    }
    return histories, {"x": frame["x[1]"].to_numpy()}, Z


def plain(theta, names, histories, W, Z):
    """Each animal's log-likelihood and weight, with every column read off its name."""
    loglik, h = [], []
    for i, history in enumerate(histories):
        never, total = 1.0, 0.0
        for j in np.flatnonzero(~np.isnan(history)):
            values = {"intercept": 1, "x": W["x"][i], "z": Z["z"][i], "effort": Z["effort"][i, j]}
            values |= {"trend": j + 1, "rain": RAIN[j], "behavior": 0, "previous": 0}
            values |= {f"time={k + 1}": k == j for k in range(5)}
            states = {"behavior": (history[:j] == 1).any(), "previous": j and history[j - 1] == 1}
            first, actual = (
                expit(theta @ [np.prod([own[part] for part in name.split(":")]) for name in names])
                for own in (values, values | states)
            )
            never *= 1 - first
            if not Z["lost_on_capture"][i] or j <= np.flatnonzero(history == 1)[-1]:
                total += np.log(actual if history[j] else 1 - actual)
        loglik.append(total - np.log(1 - never))
        h.append(1 / (1 - never))
    return np.array(loglik), np.array(h)


@pytest.mark.parametrize(
    "formula",
    [
        "x + behavior + z:previous",
        "x * trend + z:effort + rain:behavior",
        "z * time",
        "x:z:behavior + effort:trend + x:rain:previous + effort:behavior",
    ],
)
@pytest.mark.slow
def test_against_the_plain_likelihood(messy, formula):
    fit = sk.Huggins(formula=formula, occasion_covariates={"rain": RAIN}).fit(*messy)
    table = fit.coef_table()
    theta = table.iloc[:, 0].to_numpy()

    def terms(at):
        return np.array(plain(at, table.index, *messy))

    loglik, h = terms(theta)
    assert_allclose([fit.loglik_, fit.population_size_], [loglik.sum(), h.sum()])
    score, slope = differences(lambda at: terms(at).sum(axis=1), theta, 1e-4).T
    assert_allclose(score, 0, atol=1e-4)
    cov = np.linalg.inv(fit.cov_)  # the information, checked along a few directions
    for step in 1e-3 * np.random.default_rng(0).normal(size=(3, len(theta))):
        bend = 2 * loglik.sum() - terms(theta + step)[0].sum() - terms(theta - step)[0].sum()
        assert_allclose(step @ cov @ step, bend, rtol=1e-4)
    variance = (h * (h - 1)).sum() + slope @ fit.cov_ @ slope
    assert_allclose(fit.population_size_se_, variance**0.5, rtol=1e-5)


@too_simple
def test_the_harvest_mice_need_a_behavioural_effect(real_data):
    mice = read_captures(real_data / "mouse.txt", n_occasions=14)
    plain, shy = (sk.Huggins(behavior=flag).fit(mice) for flag in (False, True))
    assert_allclose([plain.population_size_, shy.population_size_], [176.0, 329.5], atol=0.05)
    assert round(plain.aicc_ - shy.aicc_) == 33


@pytest.mark.parametrize("estimator", [sk.Huggins, sk.ParametricEM])
def test_counts_with_a_first_occasion_equal_the_histories(estimator):
    frame = make_study(400, behavior=0.5, group_coef=0.5, random_state=1).frame
    histories = frame.filter(like="capture[")
    counts = frame.drop(columns=histories.columns).assign(
        n_captures=histories.sum(axis=1),
        n_occasions=5,
        first_capture=histories.to_numpy().argmax(axis=1) + 1,
    )
    whole, brief = (estimator(formula="x + z * behavior").fit(data) for data in (frame, counts))
    pd.testing.assert_frame_equal(brief.coef_table(), whole.coef_table(), rtol=1e-6)
    assert_allclose(brief.confidence_interval(), whole.confidence_interval(), rtol=1e-6)
    for formula in ("time", "trend", "previous"):
        with pytest.raises(ValueError, match="histories"):
            estimator(formula=f"x + {formula}").fit(counts)


def test_first_occasions_that_cannot_be():
    frame = pd.DataFrame({"n_captures": [1, 2, 1, 3], "n_occasions": 5})
    with pytest.raises(ValueError, match="first_capture"):
        sk.Huggins(behavior=True).fit(frame.assign(first_capture=[1, 5, 5, 1]))
    with pytest.warns(UserWarning, match="'first_capture' is taken as a covariate"):
        sk.Huggins(formula="1").fit(frame.assign(first_capture=[1, 1.5, 5, 1]))

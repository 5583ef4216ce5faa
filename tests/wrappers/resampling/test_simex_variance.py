"""SIMEX's default extrapolant, and the variance from influences."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator

import skcapture as sk
from skcapture.core._system import differences
from skcapture.datasets import make_study
from skcapture.wrappers.resampling._extrapolation import Extrapolant
from tests.simulators import assert_near

Simex = partial(sk.SIMEX, random_state=0, progress=False)
LINE = np.linspace(0, 2, 5)[:, None]
GRID = np.stack(np.meshgrid([0.0, 1, 2], [0.0, 1, 2]), axis=-1).reshape(-1, 2)


def at_minus_one(points, values, form, logged=False):
    curve = Extrapolant.fit(points, values[:, None], form, np.array([logged]))
    return curve.along_diagonal(-np.ones(1))[0, 0], curve


@given(st.floats(0.01, 0.74), st.floats(-2, -0.1), st.sampled_from([LINE, GRID]))
def test_its_own_curve_is_recovered(bend, slope, points):
    along = points @ np.array([[1.0], [0.3, 0.7]][points.shape[1] - 1])
    values = np.exp(5 + slope * along / (1 + bend * along))
    expected = np.exp(5 - slope / (1 - bend))
    assert_allclose(
        at_minus_one(points, values, "auto", True)[0],
        expected,
        rtol=1e-3 if points is GRID else 1e-7,
    )


@pytest.mark.parametrize(("bend", "kept"), [(-0.2, 0.0), (3.0, 0.75)])
def test_the_bend_stays_within_its_bounds(bend, kept):
    assert at_minus_one(LINE, LINE[:, 0] / (1 + bend * LINE[:, 0]), "auto")[1].bends.item() == kept


@pytest.mark.parametrize("bend", [0.4, 2.0])
@pytest.mark.parametrize("form", ["auto", "linear", "quadratic", "rational"])
def test_gradients_against_differences(form, bend):
    values, logged = np.exp(3 - 0.4 * LINE[:, 0] / (1 + bend * LINE[:, 0])), form == "auto"
    slopes = differences(lambda at: at_minus_one(LINE, at, form, logged)[0], values)
    gradients = at_minus_one(LINE, values, form, logged)[1].gradients[:, 0]
    assert_allclose(gradients, slopes, atol=0.02 * np.abs(slopes).max())


@pytest.mark.parametrize(
    ("inner", "design", "variance"),
    [
        (sk.Huggins(), {"n_readings": 1}, 0.5),
        (sk.GeneralizedChao(), {"n_readings": 1}, 0.5),
        (sk.Huggins(), {"error_variance": {"a": 0.1, "b": 0.9}}, None),
    ],
)
def test_the_default_removes_the_bias(inner, design, variance):
    frame = make_study(40_000, **{"error_variance": 0.5, "random_state": 0} | design).frame
    fit = Simex(inner, error_variance=variance, n_simulations=2).fit(frame)
    assert_near(fit, 40_000, 0.06)
    assert fit.estimator_.confidence_interval()[1] < 39_000


@pytest.mark.parametrize(
    ("inner", "settings", "design"),
    [
        (sk.Huggins(), {"error_variance": 0.5}, {"n_readings": 1}),
        (sk.Huggins(), {"error_variance": 0.5, "extrapolant": "rational"}, {"n_readings": 1}),
        # Few replicates, so that much of the variance comes from estimating the error's.
        (sk.CompleteCase(sk.Huggins()), {}, {"n_readings": 2, "p_reading": 0.3}),
        (sk.InverseProbabilityWeighting(sk.Huggins()), {}, {"p_reading": 0.3, "coef": [0.4, 0.9]}),
    ],
)
@pytest.mark.slow
def test_standard_errors_against_the_spread(inner, settings, design):
    rows = []
    for seed in range(60):
        frame = make_study(4000, error_variance=0.5, random_state=seed, **design).frame
        simex = Simex(inner, n_simulations=2, random_state=seed, **settings)
        fit = sk.compare([simex], frame, return_estimators=True, progress=False)["estimator"].item()
        rows.append(
            [fit.population_size_, fit.coef_[-1], fit.population_size_se_, fit.cov_[-1, -1] ** 0.5]
        )
    rows = np.array(rows)
    # Sixty studies fix a spread to within 9%.
    assert_allclose(rows[:, 2:].mean(axis=0), rows[:, :2].std(axis=0, ddof=1), rtol=0.28)


def test_an_estimated_error_variance_adds_its_own_uncertainty():
    frame = make_study(3000, error_variance=0.5, p_reading=0.25, random_state=0).frame
    inner = sk.InverseProbabilityWeighting(sk.Huggins())
    free = Simex(inner, n_simulations=10).fit(frame)
    sizes = [
        Simex(inner, n_simulations=10, error_variance=free.error_variance_ * share).fit(frame)
        for share in (0.98, 1, 1.02)
    ]
    assert_allclose(free.population_size_, sizes[1].population_size_)
    slope = (sizes[2].population_size_ - sizes[0].population_size_) / 0.04
    spare = (frame.filter(like="x[").count(axis=1) - 1).clip(lower=0).sum()
    added = free.population_size_se_**2 - sizes[1].population_size_se_ ** 2
    assert_allclose(added, slope**2 * 2 / spare, rtol=0.5)


def test_an_estimator_with_no_influences_is_told_to_use_the_bootstrap():
    class Opaque(BaseEstimator):
        def fit(self, frame):
            fit = sk.Huggins().fit(frame)
            self.population_size_, self.population_size_se_ = (
                fit.population_size_,
                fit.population_size_se_,
            )
            return self

    frame = make_study(1000, error_variance=0.5, random_state=0).frame
    with pytest.warns(sk.UnstableEstimateWarning, match="too small for this extrapolant"):
        fit = Simex(Opaque(), n_simulations=10).fit(frame)
    assert fit.findings_[-1].code == "understated_standard_error"
    assert_allclose(
        fit.population_size_, Simex(sk.Huggins(), n_simulations=10).fit(frame).population_size_
    )

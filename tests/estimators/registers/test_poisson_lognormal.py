import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import norm, poisson

import skcapture as sk
from skcapture.core._jets import Jet
from skcapture.estimators.registers._poisson_lognormal import poisson_lognormal_log_pmf

Z = np.linspace(-10, 10, 20_001)
COUNTS = np.array([0.0, 1, 2, 5, 30])


def plain_pmf(y, log_mean, log_variance):
    sd = np.exp(log_variance / 2)
    rates = np.exp(log_mean - sd**2 / 2 + sd * Z)
    return poisson.pmf(y[:, None], rates) @ norm.pdf(Z) * (Z[1] - Z[0])


def log_pmf(theta):
    return poisson_lognormal_log_pmf(*Jet.predictors(*np.outer(theta, np.ones(5))), COUNTS)


@pytest.mark.parametrize("theta", [(0.0, -6.0), (-1.0, 0.0), (2.0, 1.0), (0.5, 3.0)])
def test_the_probabilities_and_their_derivatives(theta):
    jet = log_pmf(theta)
    assert_allclose(np.exp(jet.value), plain_pmf(COUNTS, *theta), rtol=1e-8)
    for k, step in enumerate(1e-5 * np.eye(2)):
        above, below = log_pmf(theta + step), log_pmf(theta - step)
        assert_allclose(jet.slope[k], (above.value - below.value) / 2e-5, rtol=1e-5, atol=1e-5)
        assert_allclose(jet.bend[k], (above.slope - below.slope) / 2e-5, rtol=1e-5, atol=1e-5)


def test_the_fit_is_a_plain_maximum_and_finds_the_truth():
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.exp(rng.normal(0, 0.8, 20_000)))
    values, frequencies = np.unique(counts[counts > 0], return_counts=True)

    def chance_seen(theta):
        return 1 - plain_pmf(np.zeros(1), *theta)[0]

    def loss(theta):
        return -frequencies @ np.log(plain_pmf(values, *theta) / chance_seen(theta))

    best = minimize(loss, [0.3, -0.4], method="Nelder-Mead", options={"xatol": 1e-6}).x
    fit = sk.TruncatedCount("poisson_lognormal").fit(values, sample_weight=frequencies)
    assert_allclose(fit.population_size_, frequencies.sum() / chance_seen(best), rtol=1e-5)
    assert_allclose(fit.dispersion_, np.exp(best[1]), rtol=1e-4)
    lower, upper = fit.confidence_interval(method="profile")
    assert lower < 20_000 < upper

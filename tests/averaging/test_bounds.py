"""The bounds that assume no shape of heterogeneity."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit, gammaln
from scipy.stats import binom, chi2, poisson

import skcapture as sk
from skcapture.averaging._bounds import _success_probabilities
from skcapture.core._mixture_bounds import mixture_loglik
from skcapture.datasets import load_deer_mice, make_study
from skcapture.diagnostics import size_bounds
from skcapture.plotting import SizeBoundsDisplay

COTTONTAILS = np.array([43, 16, 8, 6, 0, 2, 1])


def plain_mixture_loglik(probabilities, frequencies):
    """By a general optimiser. The Poisson form needs no constraint that the weights add to 1."""
    shares = frequencies / frequencies.sum()

    def loss(weights):
        fitted = probabilities @ weights + 1e-300
        return weights.sum() - shares @ np.log(fitted), 1 - (shares / fitted) @ probabilities

    weights = np.full(probabilities.shape[1], 1 / probabilities.shape[1])
    settings = {"ftol": 1e-15, "gtol": 1e-10, "maxiter": 20_000}
    bounds = [(1e-12, None)] * len(weights)
    for _ in range(4):  # the optimiser can stall on so flat a likelihood, and a restart frees it
        weights = minimize(loss, weights, jac=True, bounds=bounds, options=settings).x
    return frequencies @ np.log(probabilities @ weights / weights.sum() + 1e-300)


def plain_profile(probabilities, frequencies, size):
    unseen = size - frequencies.sum()
    mixture = plain_mixture_loglik(probabilities, np.append(unseen, frequencies))
    return gammaln(size + 1) - gammaln(unseen + 1) + mixture


def binomial_case():
    chances = np.geomspace(1 - 0.9 ** (1 / 18), 0.9, 150)
    arguments = {"sample_weight": COTTONTAILS, "n_occasions": 18}
    probabilities = binom.pmf(np.arange(8)[:, None], 18, chances)
    return np.arange(1, 8), arguments, probabilities, COTTONTAILS


def poisson_case():
    probabilities = poisson.pmf(np.arange(8)[:, None], np.geomspace(-np.log(0.9), 9, 150))
    return np.arange(1, 8), {"sample_weight": COTTONTAILS}, probabilities, COTTONTAILS


def removal_case():
    catches, p = np.array([77, 50, 37, 20]), np.geomspace(1 - 0.9**0.25, 1, 400)
    probabilities = np.vstack([(1 - p) ** 4, p * (1 - p) ** np.arange(4)[:, None]])
    return pd.DataFrame({"n_caught": catches}), {}, probabilities, catches


@pytest.mark.parametrize("case", [binomial_case, poisson_case, removal_case])
@pytest.mark.slow
def test_the_limits_are_where_a_plain_profile_falls_by_the_chi_square(case):
    data, arguments, probabilities, frequencies = case()
    lower, upper = size_bounds(data, 0.1, **arguments).iloc[0]
    peak = max(plain_profile(probabilities, frequencies, n) for n in np.geomspace(lower, upper, 16))
    deviances = [2 * (peak - plain_profile(probabilities, frequencies, n)) for n in (lower, upper)]
    assert_allclose(deviances, chi2.ppf(0.95, 1), atol=0.05)


@example([0, 1, 3])
@example([232, 401, 366, 401, 171])
@given(st.lists(st.integers(0, 500), min_size=3, max_size=9).filter(any))
def test_no_other_mixture_fits_better(frequencies):
    frequencies = np.array(frequencies, dtype=float)
    t = len(frequencies) - 1
    probabilities = binom.pmf(np.arange(t + 1)[:, None], t, np.linspace(0.02, 0.99, 30))
    best = mixture_loglik(probabilities, frequencies)
    assert best == pytest.approx(plain_mixture_loglik(probabilities, frequencies), abs=1e-3)


def test_counts_on_unequal_occasions_by_enumeration():
    effects, catchability = np.array([1.0, -0.5, 0.2, -2.0, 0.0]), 0.3
    p, expected = expit(effects + catchability), np.zeros(4)
    for history in product((0, 1), repeat=5):
        expected[min(sum(history), 3)] += np.where(history, p, 1 - p).prod()
    assert_allclose(_success_probabilities(effects, 3, np.array([catchability]))[:, 0], expected)


def test_a_higher_chance_lowers_the_upper_limit_and_leaves_the_lower():
    table = size_bounds(make_study(300, coef=[], n_occasions=6, random_state=0).frame)
    assert table.index.name == "min_chance"
    assert 0.1 in table.index
    assert (np.diff(table["upper"]) < 0).all()
    assert np.ptp(table.loc[:0.5, "lower"]) < 1
    assert size_bounds(load_deer_mice(), 0)["upper"].item() == np.inf


def test_a_chance_that_the_data_contradict():
    frame = make_study(300, coef=[], intercept=-2, random_state=0).frame
    with pytest.warns(sk.UnstableEstimateWarning) as caught:
        size_bounds(frame, [0.1, 0.9])
    assert caught[0].message.finding.code == "min_chance_contradicted"
    assert size_bounds(frame).index.max() < 0.9


@pytest.mark.parametrize("chance", [1, -0.1, [], [[0.1]], np.nan])
def test_a_chance_that_is_none(chance):
    with pytest.raises(ValueError, match="min_chance"):
        size_bounds(load_deer_mice(), chance)


def spoiled(kind):
    """A large study with equal chances of 0.3, so that its lower bound is close to the truth."""
    rng = np.random.default_rng(0)
    histories = (rng.random((20_000, 6)) < 0.3).astype(float)
    lost = np.zeros(20_000, dtype=bool)
    if kind == "half missed three nights":
        histories[:10_000, :3] = np.nan
    if kind == "losses":
        dies = (histories == 1) & (rng.random(histories.shape) < 0.15)
        histories[np.cumsum(dies, axis=1) - dies > 0] = 0
        lost = dies.any(axis=1)
    seen = (histories == 1).any(axis=1)
    return sk.make_capture_frame(histories[seen]).assign(lost_on_capture=lost[seen])


@pytest.mark.parametrize("kind", ["nothing", "half missed three nights", "losses"])
def test_the_lower_bound_is_sharp_where_animals_are_alike(kind):
    assert_allclose(size_bounds(spoiled(kind), 0.1)["lower"], 20_000, rtol=0.025)


def test_two_samples_as_totals_or_as_histories():
    totals = pd.DataFrame({"n_caught": [60, 50], "n_recaptured": [0, 14]})
    from_histories = size_bounds(["10", "01", "11"], 0.1, sample_weight=[46, 36, 14])
    assert_allclose(size_bounds(totals, 0.1), from_histories)


def test_the_plot_shows_the_table():
    frame = make_study(200, coef=[], random_state=0).frame
    fit = sk.Huggins().fit(frame)
    display = SizeBoundsDisplay.from_estimator(fit, [0.05, 0.1, 0.3])
    assert_allclose(display.table, size_bounds(frame, [0.05, 0.1, 0.3]))
    lower, upper, estimate = display.ax_.lines
    assert_allclose(upper.get_xydata(), np.column_stack([[5, 10, 30], display.table["upper"]]))
    assert_allclose(lower.get_ydata(), display.table["lower"])
    assert estimate.get_ydata()[0] == fit.population_size_

"""Chao's bound on a few occasions, where counts are not Poisson."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binom

import skcapture as sk


@pytest.mark.parametrize("t", [2, 3, 5, 12])
def test_it_is_exact_for_equal_animals_and_a_bound_for_others(t):
    def size(*chances):
        expected = np.mean([1000 * binom.pmf(np.arange(1, t + 1), t, p) for p in chances], axis=0)
        return sk.Chao(finite_sample=True, n_occasions=t).fit_frequencies(expected).population_size_

    assert_allclose(size(0.2), 1000)
    assert size(0.1, 0.4) < 1000


def test_against_spader(peer_methods, plain_studies):
    for name, histories in plain_studies.items():
        peer, fit = (
            peer_methods[f"{name} Chao-Mh-finite SpadeR"],
            sk.Chao(finite_sample=True).fit(histories),
        )
        figures = [fit.population_size_, fit.population_size_se_]
        assert_allclose(figures, [peer["N"], peer["se"]], rtol=1e-6)


def test_the_textbook_value_warns_where_the_factor_matters():
    histories, weights = ["10", "01", "11"], [160, 160, 40]
    with pytest.warns(
        sk.UnstableEstimateWarning, match="no longer a lower bound. Set finite_sample=True"
    ):
        fit = sk.Chao().fit(histories, sample_weight=weights)
    assert_allclose(fit.population_size_, 1640)
    (finding,) = fit.findings_
    assert (finding.code, finding.direction) == ("few_occasions", "high")
    assert finding.remedy == {"finite_sample": True}
    assert_allclose(
        sk.compare(None, histories, sample_weight=weights).loc["Chao", "population_size"], 1000
    )
    sk.Chao().fit_frequencies([320, 40])
    sk.Chao(n_occasions=17).fit_frequencies([176, 44, 11, 5, 1])
    for estimator in (
        sk.Zelterman(),
        sk.TruncatedPoisson(),
        sk.GeneralizedChao(likelihood="poisson"),
    ):
        with pytest.warns(sk.UnstableEstimateWarning, match="with 2 occasions"):
            estimator.fit(histories, sample_weight=weights)


def test_no_doubletons_and_no_occasions():
    with pytest.warns(sk.UnstableEstimateWarning) as caught:
        fit = sk.Chao(finite_sample=True, n_occasions=4).fit_frequencies([6, 0, 2])
    assert "no doubletons" in str(caught[0].message)
    assert_allclose(fit.population_size_, 8 + 0.75 * 15)
    with pytest.raises(ValueError, match="needs n_occasions"):
        sk.Chao(finite_sample=True).fit_frequencies([6, 3])


@pytest.mark.parametrize("chances", [[0.5, 0.05, 0.05, 0.3, 0.05], [0.3, 0.3, 0, 0, 0, 0]])
def test_uneven_occasions_break_the_bound(chances):
    histories = np.random.default_rng(0).random((20_000, len(chances))) < chances
    histories = histories[histories.any(axis=1)]
    with pytest.warns(sk.UnstableEstimateWarning, match="differ so much between occasions"):
        fit = sk.Chao(finite_sample=True).fit(histories)
    assert fit.confidence_interval()[0] > 20_000
    assert (fit.findings_[0].code, fit.findings_[0].direction) == ("uneven_occasions", "high")
    remedy = sk.GeneralizedChao(formula="time").fit(histories)
    assert abs(remedy.population_size_ - 20_000) < 4 * remedy.population_size_se_

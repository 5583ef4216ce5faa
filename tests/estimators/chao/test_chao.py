"""Chao's family."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize
from scipy.special import expit, ndtr
from scipy.stats import poisson

import skcapture as sk
from skcapture.core._system import differences
from skcapture.datasets import make_study
from tests.marks import too_simple

MAI_PO = [176, 44, 11, 5, 1]
LINKS = {"logit": expit, "probit": ndtr, "cloglog": lambda eta: 1 - np.exp(-np.exp(eta))}


@pytest.mark.parametrize(
    ("model", "estimator"),
    [
        ("chao", sk.GeneralizedChao()),
        ("zelterman", sk.Zelterman()),
        ("ztpoisson", sk.TruncatedPoisson()),
    ],
)
@pytest.mark.parametrize(
    ("study", "covariates"),
    [
        ("netherlands_immigrants", "gender+age+nation"),
        ("farm_submissions", "log_size+log_distance+C_TYPE"),
    ],
)
# One nation in the Dutch register has a single recapture.
@pytest.mark.filterwarnings("ignore:One individual moves the size.*without row 541")
@too_simple
def test_against_singlercapture(real_data, peers, model, estimator, study, covariates):
    table, peer = pd.read_csv(real_data / f"{study}.csv"), peers[f"{study} {model} {covariates}"]
    fit = estimator.fit(table.iloc[:, 0], Z=table[covariates.split("+")])
    assert_allclose(fit.population_size_, peer["N"], rtol=1e-5)
    variance = fit.population_size_se_**2
    if model == "chao":
        # singleRcapture takes the number caught three times or more as fixed. It is not: it moves
        # against the number caught once or twice. Leaving that out adds this term.
        mean = -np.log1p(-fit.predict_capture_probability())
        variance += (fit.contributions_ * poisson.sf(2, mean))[table.iloc[:, 0] <= 2].sum()
        assert_allclose(fit.population_size_se_, peer["se"], rtol=0.004)
    assert_allclose(np.sqrt(variance), peer["se"], rtol=1e-5)
    intercept, *slopes = peer["coef"].values()
    assert_allclose(fit.coef_, slopes, rtol=1e-5)
    # For the first two, singleRcapture's predictor is log(L / 2).
    assert_allclose(fit.intercept_, intercept + np.log(2) * (model != "ztpoisson"), rtol=1e-5)


def test_mai_po_counts():
    counts = np.repeat([1, 2, 3, 4, 5], MAI_PO)
    fits = [
        sk.Chao().fit(counts),
        sk.Chao().fit_frequencies(MAI_PO),
        sk.Chao().fit_frequencies(pd.Series(counts).value_counts()),
        sk.GeneralizedChao().fit(counts),
    ]
    for fit in fits:
        assert_allclose(fit.population_size_, 589, rtol=1e-10)
        assert_allclose(fit.population_size_se_**2, 44 * (4**4 / 4 + 4**3 + 4**2 / 2))  # Chao 1987
    assert_allclose(sk.Zelterman().fit(counts).population_size_, 237 / (1 - np.exp(-0.5)))


@pytest.mark.filterwarnings("ignore:This takes the counts to be Poisson")
def test_chao_ignores_covariates_and_says_so():
    frame = make_study(300, p_reading=0.5, random_state=0).frame
    for estimator in (sk.Chao(), sk.InverseProbabilityWeighting(sk.Chao())):
        fit = estimator.fit(frame)
        assert fit.population_size_ == sk.Chao().fit(frame.filter(like="capture")).population_size_
        assert "'x' were not used" in fit.summary()


def test_no_doubletons():
    with pytest.warns(sk.UnstableEstimateWarning) as caught:
        assert sk.Chao().fit_frequencies({1: 10, 3: 2}).population_size_ == 12 + 45
    assert "no doubletons" in str(caught[0].message)
    assert caught[0].message.finding.code == "no_doubletons"
    for estimator in (sk.Zelterman(), sk.GeneralizedChao(), sk.GeneralizedChao(n_occasions=5)):
        with pytest.raises(sk.EstimationError, match="no doubletons"):
            estimator.fit([1, 3], sample_weight=[10, 2])


@pytest.mark.parametrize("counts", [[2, 2, 3, 4], [3, 3, 4, 5]], ids=["doubletons", "neither"])
@pytest.mark.parametrize("estimator", [sk.Chao(), sk.GeneralizedChao(n_occasions=5)], ids=repr)
def test_no_singletons(estimator, counts):
    with pytest.warns(sk.UnstableEstimateWarning, match="no individual was missed"):
        fit = estimator.fit(counts)
    assert_allclose([fit.population_size_, *fit.confidence_interval()], 4, atol=1e-2)


def test_poisson_means_follow_the_number_of_occasions():
    rng = np.random.default_rng(0)
    t = rng.choice([100, 300], 20_000)
    y = rng.binomial(t, 0.004)
    frame = sk.make_capture_frame(y[y > 0], n_occasions=t[y > 0])
    for estimator in (sk.TruncatedPoisson(), sk.Zelterman(), sk.GeneralizedChao()):
        fit = estimator.fit(frame)
        assert abs(fit.population_size_ - 20_000) < 4 * fit.population_size_se_ < 2000


def history_probability(history, eta, response, link):
    marked = np.cumsum(history) - history > 0
    p = LINKS[link](eta + response * marked)
    return np.prod(np.where(history, p, 1 - p)[~np.isnan(eta)])


def enumerated(theta, histories, x, effort, link):
    """Each animal's exact log-likelihood and contribution, from every possible history."""
    every = np.array(list(product([0, 1], repeat=histories.shape[1])))
    loglik, h = np.zeros(len(x)), np.ones(len(x))
    for i in np.flatnonzero(np.nansum(histories, axis=1) <= 2):
        eta = theta[0] + theta[1] * x[i] + theta[2] * effort[i] + np.r_[0, theta[3:-1]]
        chance = partial(history_probability, eta=eta, response=theta[-1], link=link)
        possible = every[~every[:, np.isnan(eta)].any(axis=1)]
        once_or_twice = sum(chance(other) for other in possible if other.sum() in (1, 2))
        loglik[i] = np.log(chance(np.nan_to_num(histories[i])) / once_or_twice)
        h[i] = 1 + chance(every[0]) / once_or_twice
    return loglik, h


@pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")
@pytest.mark.parametrize("link", LINKS)
def test_exact_likelihood_against_enumeration(link):
    rng = np.random.default_rng(3)
    frame = make_study(200, n_occasions=4, intercept=-0.5, n_readings=1, random_state=3).frame
    histories, x = frame.filter(like="capture").to_numpy(float, copy=True), frame["x[1]"].to_numpy()
    histories[(histories == 0) & (rng.random(histories.shape) < 0.1)] = np.nan
    effort = np.where(np.isnan(histories), np.nan, rng.normal(size=histories.shape))
    fit = sk.GeneralizedChao(link=link, time=True, behavior=True).fit(
        histories, x, {"effort": effort}
    )
    plain = partial(enumerated, histories=histories, x=x, effort=effort, link=link)
    theta = np.array([fit.intercept_, *fit.coef_])
    loglik, h = plain(theta)
    assert_allclose(fit.contributions_, h)
    assert_allclose(fit.loglik_, loglik.sum())
    score, slope = differences(lambda at: np.sum(plain(at), axis=1), theta).T
    assert_allclose(score, 0, atol=1e-6)
    assert_allclose(fit.population_size_se_**2, h @ (h - 1) + slope @ fit.cov_ @ slope, rtol=1e-6)
    # One standard error along any direction costs the likelihood a half.
    along = 0.01 * np.linalg.cholesky(fit.cov_) @ rng.normal(size=len(theta))
    bend = 2 * loglik.sum() - plain(theta + along)[0].sum() - plain(theta - along)[0].sum()
    assert_allclose(bend, along @ np.linalg.solve(fit.cov_, along), rtol=1e-3)


@pytest.mark.filterwarnings("ignore:This takes the counts to be Poisson")
def test_counts_equal_histories_and_two_occasions_equal_huggins():
    frame = make_study(400, n_readings=1, random_state=0).frame
    counts = frame.filter(like="capture").sum(axis=1)
    for likelihood in ("exact", "approximate"):
        estimator = sk.GeneralizedChao(likelihood=likelihood, n_occasions=5)
        expected = estimator.fit(frame).confidence_interval()
        assert_allclose(estimator.fit(counts, frame["x[1]"]).confidence_interval(), expected)
    pairs = make_study(400, n_occasions=2, intercept=0, random_state=0).frame
    for time in (False, True):
        assert_allclose(
            sk.GeneralizedChao(time=time).fit(pairs).confidence_interval(),
            sk.Huggins(time=time).fit(pairs).confidence_interval(),
        )


def test_recovers_a_known_truth_with_behaviour_on_181_occasions():
    study = make_study(
        1500,
        n_occasions=181,
        intercept=-5,
        coef=0.4,
        error_variance=0,
        behavior=0.5,
        random_state=0,
    )
    fit = sk.GeneralizedChao(behavior=True).fit(study.frame)
    assert abs(fit.population_size_ - 1500) < 4 * fit.population_size_se_ < 1500
    with pytest.warns(sk.UnstableEstimateWarning, match="biased"):
        fit = sk.GeneralizedChao(likelihood="approximate", behavior=True).fit(study.frame)
    assert fit.findings_[0].code == "approximate_likelihood"
    assert fit.findings_[0].remedy == {"likelihood": "exact"}


@pytest.fixture(scope="module")
def grouped():
    frame = make_study(
        900, n_occasions=8, intercept=-2, n_readings=1, group_coef=1, random_state=0
    ).frame
    frame["site"] = np.where(frame.pop("z") == 1, "a", np.where(frame.index % 2, "b", "c"))
    return frame


@pytest.mark.filterwarnings("ignore:This takes the counts to be Poisson")
def test_constrained_approximate_fit_against_the_papers_nested_search(grouped):
    frame = grouped.assign(site=grouped["site"].replace("c", "b"))
    y, x = frame.filter(like="capture").sum(axis=1).to_numpy(), frame["x[1]"].to_numpy()
    sign = np.where(frame["site"] == "b", 1, -1)

    def terms(beta, effect):
        p = expit(beta[0] + beta[1] * x + effect * sign)
        total = 8 * p + (8 * p) ** 2 / 2
        loglik = y * np.log(p) + (8 - y) * np.log1p(-p) + 8 * p - np.log(total)
        return loglik[y <= 2].sum(), 1 + (y <= 2) / total

    def effect(beta):
        return brentq(lambda e: terms(beta, e)[1] @ np.where(sign == 1, 1, -2.5), -9, 9, xtol=1e-14)

    best = minimize(lambda b: -terms(b, effect(b))[0], [-1, 0.5], method="Nelder-Mead", tol=1e-9)
    fit = sk.GeneralizedChao(likelihood="approximate", group="site", ratio={"b": 2.5, "a": 1})
    fit.fit(frame)
    assert list(fit.coef_names_) == ["x", "site=b"]
    assert_allclose([fit.intercept_, *fit.coef_], [*best.x, effect(best.x)], rtol=1e-5)
    assert_allclose(fit.contributions_, terms(best.x, effect(best.x))[1], rtol=1e-5)
    assert_allclose(fit.aic_, 2 * best.fun + 4)


CONSTRAINTS = {
    "three groups": (
        {"ratio": {"a": 2, "b": 1, "c": 1.5}},
        lambda n: [n["a"] / n["b"] / 2, n["c"] / n["b"] / 1.5],
    ),
    "two of three": ({"ratio": {"b": 1, "c": 1.5}}, lambda n: n["c"] / n["b"] / 1.5),
    "share": (
        {"constraint": lambda n: n["a"] / sum(n.values()) - 0.5},
        lambda n: n["a"] / (n["b"] + n["c"]),
    ),
    "known size": ({"constraint": lambda n: n["b"] - 300}, lambda n: n["b"] / 300),
}


@pytest.mark.parametrize(("settings", "equals_one"), CONSTRAINTS.values(), ids=CONSTRAINTS)
def test_constraints_hold_and_the_variance_is_that_of_refitting(grouped, settings, equals_one):
    """The standard error is built from each row's influence, which reweighting gives directly."""
    frame = grouped.assign(**{"x[1]": np.sign(grouped["x[1]"])})
    frame = sk.make_capture_frame(
        frame.filter(like="capture").sum(axis=1), frame["x[1]"], frame["site"], 8
    )
    table = frame.value_counts()
    rows, weights = table.index.to_frame(index=False), table.to_numpy(float)
    estimator = sk.GeneralizedChao(group="site", **settings)
    influence = differences(
        lambda w: estimator.fit(rows, sample_weight=w).population_size_, weights, 1e-2
    )
    fit = estimator.fit(rows, sample_weight=weights)
    assert_allclose(equals_one(fit.group_sizes_), 1, rtol=1e-9)
    assert_allclose(
        fit.subpopulation_sizes("site")["population_size"], list(fit.group_sizes_.values())
    )
    variance = weights @ influence**2 - (weights @ influence) ** 2 / fit.population_size_
    assert_allclose(fit.population_size_se_**2, variance, rtol=1e-4)


def test_a_constraint_rescues_a_group_with_no_doubletons():
    data = {"histories": [1, 2, 3, 1], "Z": [*"mmmf"], "sample_weight": [60, 25, 9, 8]}
    with pytest.raises(sk.EstimationError, match="z = 'f' was caught exactly twice"):
        sk.GeneralizedChao().fit(**data)
    fit = sk.GeneralizedChao(group="z", ratio={"m": 1, "f": 1}).fit(**data)
    assert_allclose(fit.population_size_, 2 * (94 + 60**2 / 50), rtol=0.02)


@pytest.mark.slow
def test_table_1_of_the_paper():
    simulator = partial(sk.datasets.make_two_sex_study, 1000, n_occasions=10, ratio=1.02)
    free = sk.GeneralizedChao(likelihood="approximate")
    known = sk.GeneralizedChao(likelihood="approximate", group="sex", ratio={"m": 1.02, "f": 1})
    result = sk.run_simulation([known, free], simulator, 200, random_state=0, progress=False)
    assert_allclose(result.summary()["median"], [1009.8, 754.5], rtol=0.02)


def test_rmsea_sees_a_wrong_shape():
    frame = make_study(
        20_000, n_occasions=8, intercept=-2, error_variance=0, n_readings=1, random_state=0
    ).frame
    assert sk.GeneralizedChao().fit(frame).rmsea_ < 0.01
    with pytest.warns(sk.UnstableEstimateWarning):
        bent = sk.GeneralizedChao().fit(frame.assign(**{"x[1]": frame["x[1]"] ** 9}))
    assert bent.rmsea_ > 0.05
    assert bent.goodness_of_fit().p_value < 1e-6


def test_the_g_statistic_is_the_deviance_of_its_cells():
    once, twice, level = np.array([50, 40, 30]), np.array([10, 30, 20]), np.arange(3.0)
    fit = sk.GeneralizedChao().fit(
        [1, 1, 1, 2, 2, 2], Z=[*level] * 2, sample_weight=[*once, *twice]
    )
    share = twice / (once + twice)
    saturated = twice @ np.log(share) + once @ np.log(1 - share)
    assert_allclose(fit.g_statistic_, 2 * (saturated - fit.loglik_))
    assert (fit.goodness_of_fit().statistic, fit.goodness_of_fit().df) == (fit.g_statistic_, 1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"group": "z", "ratio": {"M": 1, "f": 1}}, "names the group 'M'.*'f', 'm', 'u'"),
        ({"group": "z", "constraint": lambda n: n["M"]}, "asks for the group 'M'"),
        ({"group": "sex", "ratio": {"m": 1, "f": 1}}, "group must name.*'z'"),
        ({"ratio": {"m": 1, "f": 1}}, "group must name"),
        ({"group": "z", "ratio": 1.02}, "must be a dict"),
        ({"group": "z", "ratio": {"m": 0, "f": 1}}, "positive numbers"),
        ({"group": "z", "ratio": {"m": 1, "u": 1}}, "z = 'u' was caught once or twice"),
        ({"group": "z", "constraint": lambda n: n["m"] - 5}, "at least the number seen"),
        ({"group": "z", "constraint": lambda n: n["m"] == n["f"]}, "must return a number"),
        ({"likelihood": "exact"}, "needs n_occasions"),
        ({"link": "probit"}, "takes no link"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(ValueError, match=message):
        sk.GeneralizedChao(**settings).fit(
            [1, 2, 1, 2, 3], Z=[*"mmffu"], sample_weight=[9, 4, 8, 3, 2]
        )

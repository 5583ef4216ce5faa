"""The average's estimate, robust interval, candidates and findings, where the truth is known."""

import importlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skcapture as sk
from skcapture.datasets import make_study
from skcapture.diagnostics import size_bounds

pytestmark = pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")


@pytest.fixture
def studies(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[2] / "examples" / "replay")
    return importlib.import_module("_average_studies")


def codes(fit):
    return [finding.code for finding in fit.findings_]


def holds(fit, truth):
    lower, upper = fit.confidence_interval()
    return lower <= truth <= upper


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("netherlands_trafficking_given_P", 4812),
        ("males_union", 545),
        ("rwm1984_hospvis", 3874),
        ("darters", 1151),
    ],
)
@pytest.mark.slow
def test_real_populations_on_which_one_model_runs_off(real_data, name, truth):
    frame = pd.read_csv(real_data / "known_size" / f"{name}.csv")
    captures = frame.filter(regex=r"^(capture\[|list\[|n_)")
    fit = sk.ModelAverage().fit(captures, sample_weight=frame.get("frequency"))
    assert holds(fit, truth)
    assert truth / 3 < fit.population_size_ < 3 * truth


@pytest.mark.parametrize(("name", "t", "published"), [("mouse", 14, 176), ("bird", 17, 529)])
def test_the_papers_studies_stay_near_their_figures(real_data, name, t, published):
    fit = sk.ModelAverage().fit(sk.io.read_captures(real_data / f"{name}.txt", n_occasions=t))
    assert published < fit.population_size_ < 3 * published
    assert "models_disagree" in codes(fit)


@pytest.mark.parametrize(
    ("name", "truth", "tolerance"),
    [("effort-falls-31", 500, 0.05), ("chao-false-alarm", 2000, 1e-6)],
)
def test_unequal_occasions(real_data, name, truth, tolerance):
    fit = sk.ModelAverage().fit(sk.io.read_captures(real_data.parent / "cases" / f"{name}.csv"))
    assert_allclose(fit.population_size_, truth, rtol=tolerance)
    assert fit.findings_ == []


def test_with_no_heterogeneity_it_agrees_with_its_models():
    fit = sk.ModelAverage().fit(["110", "011", "010", "100"])
    sizes = fit.table_["population_size"].dropna()
    assert sizes.min() <= fit.population_size_ <= sizes.max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "term"),
    [
        ("rising_chance", "trend"),
        ("time_behaviour_heterogeneity", "Mtb"),
        ("empty_night", "Mb"),
        ("trap_shy", "Mb"),
        ("trap_happy_males", "sex:behavior"),
        ("lists_favouring_sexes", "sex:time"),
        ("months_at_risk", "log(months)"),
        ("unequal_effort", "log(effort)"),
        ("one_inflated", "One-inflated"),
        ("noise_beside_signal", "x"),
    ],
)
def test_it_finds_the_term_that_a_study_needs(studies, design, term):
    size = 800 if design in ("rising_chance", "noise_beside_signal") else 5000
    fit = sk.ModelAverage().fit(getattr(studies, design)(size, np.random.default_rng(0)))
    assert term in fit.table_.index[0]
    assert holds(fit, size)
    assert_allclose(fit.population_size_, size, rtol=0.1)


def test_one_blank_changes_little(studies):
    frame = studies.one_blank(2000, np.random.default_rng(0))
    with_blank, complete = (sk.ModelAverage().fit(data) for data in (frame, frame.fillna("m")))
    assert_allclose(with_blank.population_size_, complete.population_size_, rtol=0.01)
    assert "Missing values of 'sex' were imputed" in with_blank.summary()


def test_values_missing_mostly_from_those_seen_once():
    rng = np.random.default_rng(0)
    is_male = rng.random(20_000) < 0.5
    counts = rng.poisson(np.where(is_male, 1.5, 0.4))
    sex = np.where(is_male, "m", "f").astype(object)
    sex[rng.random(20_000) < 0.5**counts] = None
    fit = sk.ModelAverage().fit(counts[counts > 0], Z={"sex": sex[counts > 0]})
    assert_allclose(fit.population_size_, 20_000, rtol=0.1)


def test_enough_evidence_overcomes_the_restraint():
    """Half are so hard to catch that the number unseen is several times Chao's."""
    rng = np.random.default_rng(0)
    group = rng.random(400_000) < 0.5
    counts = rng.binomial(6, np.where(group, 0.5, 0.03))
    tally = pd.DataFrame({"n_captures": counts, "group": group})[counts > 0].value_counts()
    frame, weights = tally.index.to_frame(index=False), tally.to_numpy()
    chao = sk.Chao(finite_sample=True, n_occasions=6).fit(frame, sample_weight=weights)
    assert 400_000 - chao.n_observed_ > 3 * (chao.population_size_ - chao.n_observed_)
    fit = sk.ModelAverage(n_occasions=6).fit(frame, sample_weight=weights)
    assert_allclose(fit.population_size_, 400_000, rtol=0.02)


def test_the_robust_interval_holds_the_bounds_and_the_profile(studies):
    frame = studies.trap_shy(2000, np.random.default_rng(0))
    fit = sk.ModelAverage().fit(frame)
    bounds = size_bounds(frame, fit.min_chance_).iloc[0]
    profile = fit.confidence_interval(method="profile")
    assert bounds["lower"] > 2000, "the bounds alone fail under trap-shyness"
    assert fit.confidence_interval() == (profile[0], max(bounds["upper"], profile[1]))
    assert fit.confidence_interval(method="robust") == fit.confidence_interval()
    summary, record = fit.summary(), sk.to_dict(fit)
    assert "robust interval" in summary
    assert "if one of the fitted models is right" in summary
    assert (record["profile_lower"], record["profile_upper"]) == profile


def test_the_least_chance_follows_chaos_bound_and_no_model():
    frequencies = [200, 10, 1]
    fit = sk.ModelAverage(n_occasions=5).fit([1, 2, 3], sample_weight=frequencies)
    assert_allclose(fit.min_chance_, 0.2 * 211 / (211 + 0.8 * 200 * 199 / (2 * 11)))


def test_models_that_coincide_count_once():
    # The counts vary less than binomial ones, so every shape of heterogeneity is M0 again.
    fit = sk.ModelAverage(n_occasions=6).fit([1, 2, 3, 4], sample_weight=[60, 70, 35, 5])
    plain = sk.Huggins(n_occasions=6).fit([1, 2, 3, 4], sample_weight=[60, 70, 35, 5])
    assert_allclose(fit.population_size_, plain.population_size_)


def test_a_brief_response_is_not_taken_for_an_open_population():
    rng = np.random.default_rng(0)
    histories = np.zeros((1000, 9), dtype=int)
    for j in range(1, 9):
        histories[:, j] = rng.random(1000) < np.where(histories[:, j - 1], 0.5, 0.2)
    fit = sk.ModelAverage().fit(histories[histories.any(axis=1), 1:])
    assert "previous" in fit.table_.index[0]
    assert holds(fit, 1000)
    assert fit.findings_ == []


@pytest.mark.parametrize("design", ["misread_ids", "transients"])
def test_an_excess_of_singletons(studies, design):
    fit = sk.ModelAverage().fit(getattr(studies, design)(2000, np.random.default_rng(0)))
    directions = {f.code: f.direction for f in fit.findings_ if f.direction in ("low", "high")}
    assert directions == {"excess_singletons": "high"}
    assert fit.population_size_ > 2000


def test_counts_with_first_captures_but_no_occasions():
    captures = make_study(200, coef=[], random_state=0).frame.to_numpy()
    frame = pd.DataFrame(
        {"n_captures": captures.sum(axis=1), "first_capture": 1 + captures.argmax(axis=1)}
    )
    (finding,) = sk.ModelAverage().fit(frame).findings_
    assert (finding.code, finding.remedy) == ("counts_as_register", {"n_occasions": ...})


def test_columns_named_by_year():
    captures = make_study(200, coef=[], n_occasions=3, random_state=0).frame
    frame = captures.set_axis([f"capture[{year}]" for year in (2001, 2002, 2003)], axis=1)
    assert codes(sk.ModelAverage().fit(frame)) == ["possible_lists"]
    table = captures.set_axis(["y2001", "y2002", "y2003"], axis=1)
    with pytest.warns(UserWarning, match="named by year") as caught:
        sk.io.read_captures(table)
    assert caught[0].message.finding.code == "possible_lists"
    assert len(sk.io.read_captures(table, lists=False)) == len(table)


def test_it_says_which_checks_could_not_be_run():
    fit = sk.ModelAverage().fit(make_study(300, coef=[], n_occasions=3, random_state=0).frame)
    assert "not enough to check whether the population was closed" in " ".join(
        fit.summary().split()
    )


@pytest.mark.parametrize(
    ("estimator", "histories"),
    [(sk.Huggins(behavior=True), ["100"] * 5), (sk.Huggins(), ["111"])],
)
def test_a_few_animals_cannot_show_that_none_was_missed(estimator, histories):
    assert codes(estimator.fit(histories)) == ["false_certainty"]


def two_noisy_covariates():
    """The covariate x matters. The covariate w is noise, and comes first."""
    frame = make_study(200, n_occasions=3, intercept=0, random_state=0).frame
    captures = frame.filter(like="capture")
    noise = np.random.default_rng(0).normal(size=len(frame))
    return captures.assign(**{"w[1]": noise, "x[1]": frame.filter(like="x[").mean(axis=1)})


@pytest.mark.parametrize(
    ("for_both", "for_x"),
    [
        ({"error_variance": {"x": 0.3, "w": 0.1}}, {"error_variance": 0.3}),
        ({"error_variance": [[0.1, 0.02], [0.02, 0.3]]}, {"error_variance": 0.3}),
        ({"reliability": [0.9, 0.7]}, {"reliability": 0.7}),
    ],
)
def test_the_corrected_covariate_gets_its_own_error(for_both, for_x):
    frame = two_noisy_covariates()
    table = sk.ModelAverage(**for_both).fit(frame).table_
    alone = sk.JointLikelihood(**for_x).fit(frame.drop(columns="w[1]"))
    assert table.loc["Joint Mh (x)", "population_size"] == pytest.approx(alone.population_size_)


@pytest.mark.parametrize(
    "error", [{"error_variance": -1}, {"reliability": 2}, {"error_variance": {"mass": 1}}]
)
def test_a_wrong_error_is_refused_though_no_model_takes_the_covariate(error):
    with pytest.raises(ValueError, match=min(error)):
        sk.ModelAverage(**error).fit(two_noisy_covariates().drop(columns="x[1]"))


def test_the_standard_error_is_not_zero_where_the_models_pass_the_largest_size():
    fit = sk.ModelAverage(min_chance=0.1).fit(["10", "01", "11"], sample_weight=[100, 99, 2])
    assert fit.confidence_interval(0.68, "profile") == pytest.approx((2010, 2010))
    # So many are unseen that the count of them alone would vary by its square root.
    assert fit.population_size_se_ > np.sqrt(2010 - 201)

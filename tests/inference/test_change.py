"""Ratios and trends of sizes, against independent calculations and known truths."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import skcapture as sk
from skcapture.datasets import make_study
from skcapture.plotting import TrendDisplay

Z95 = 1.959964


def surveys(sizes, seed=0, **design):
    rng = np.random.default_rng(seed)
    frames = [
        make_study(size, **{"coef": []} | design, random_state=rng).frame.assign(year=2020 + k)
        for k, size in enumerate(sizes)
    ]
    return pd.concat(frames, ignore_index=True)


def test_separate_fits_give_the_delta_methods_ratio():
    frame = surveys([300, 200, 250])
    fit = sk.ByGroup(sk.Huggins(), "year").fit(frame)
    sizes, cvs = fit.sizes_["population_size"], fit.sizes_.eval("se / population_size")
    table = sk.compare_sizes(fit, "year", reference=2021)
    assert table.index.tolist() == [2020, 2022]
    row = table.loc[2022]
    assert row["ratio"] == pytest.approx(sizes[2022] / sizes[2021])
    assert row["difference"] == pytest.approx(sizes[2022] - sizes[2021])
    assert np.log(row["upper"] / row["ratio"]) == pytest.approx(
        Z95 * np.hypot(cvs[2022], cvs[2021])
    )
    at_its_p_value = sk.compare_sizes(fit, "year", "2021", level=1 - row["p_value"])
    assert at_its_p_value.loc[2022, "lower"] == pytest.approx(1, abs=1e-4)


def test_in_one_fit_the_shared_chance_of_capture_cancels():
    """Under M0 the ratio is that of two binomial counts, whatever the chance is estimated to be."""
    frame = surveys([300, 200])
    fit = sk.Huggins(formula="1").fit(frame)
    seen = frame["year"].value_counts().sort_index().to_numpy()
    unseen_share = 1 - len(frame) / fit.population_size_
    row = sk.compare_sizes(fit, "year").iloc[0]
    assert row["ratio"] == pytest.approx(seen[1] / seen[0])
    assert np.log(row["upper"] / row["ratio"]) == pytest.approx(
        Z95 * np.sqrt((unseen_share / seen).sum()), rel=1e-3
    )


def test_the_trend_is_the_weighted_regression_of_the_log_sizes():
    fit = sk.ByGroup(sk.Huggins(), "year").fit(surveys([300, 200, 280, 150, 170]))
    sizes = fit.sizes_
    weights = sizes["population_size"] / sizes["se"]
    (slope, _), covariance = np.polyfit(
        sizes.index - 2020, np.log(sizes["population_size"]), 1, w=weights, cov=True
    )
    trend = sk.size_trend(fit, "year")
    assert trend["rate"] == pytest.approx(np.exp(slope), rel=1e-5)
    assert trend["dispersion"] > 4
    t95 = 3.182446  # with three degrees of freedom
    assert np.log(trend["upper"] / trend["rate"]) == pytest.approx(
        t95 * covariance[0, 0] ** 0.5, rel=1e-4
    )


@pytest.mark.parametrize(
    ("labels", "units"),
    [
        (["2020-06-01", "2021-06-01", "2022-06-01"], 1),
        (["PLOT.2020.06", "PLOT.2020.12", "PLOT.2021.06"], 2),
        (["bout 9", "bout 10", "bout 11"], 1),
    ],
)
def test_times_may_be_dates_or_numbered_names(labels, units):
    frame = surveys([300, 240, 200])
    by_year = sk.size_trend(sk.ByGroup(sk.Huggins(), "year").fit(frame), "year")
    frame["when"] = frame.pop("year").map(dict(enumerate(labels, 2020)))
    by_label = sk.size_trend(sk.ByGroup(sk.Huggins(), "when").fit(frame), "when")
    assert by_label["rate"] == pytest.approx(by_year["rate"] ** units, rel=2e-3)


NOISY = {"coef": 0.7, "p_reading": 0.8}
MODEL = {"formula": "x"}
WRAPPED = {
    "weighted": sk.InverseProbabilityWeighting(sk.ConditionalScore(**MODEL)),
    "imputed": sk.MultipleImputation(sk.ConditionalScore(**MODEL), random_state=0),
    "joint": sk.JointLikelihood(**MODEL),
    "average": sk.ModelAverage(),
    "simex": sk.SIMEX(
        sk.InverseProbabilityWeighting(sk.Huggins(**MODEL)), n_simulations=10, random_state=0
    ),
    "bootstrap": sk.Bootstrap(
        sk.JointLikelihood(**MODEL, n_components=1), n_resamples=40, random_state=0
    ),
    "pipeline": sk.InverseProbabilityWeighting(
        make_pipeline(sk.ReplicateAverager(), sk.Huggins(**MODEL))
    ),
    "separate": sk.ByGroup(sk.JointLikelihood(), "year"),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")
@pytest.mark.parametrize("name", WRAPPED)
def test_a_change_is_corrected_for_noisy_and_missing_covariates(name):
    fit = WRAPPED[name].fit(surveys([600, 360], **NOISY))
    row = sk.compare_sizes(fit, "year", level=0.99).iloc[0]
    assert 0.35 < row["lower"] < 0.6 < row["upper"] < 1
    trend = sk.size_trend(fit, "year", level=0.99)
    assert_allclose(trend[["rate", "lower", "upper"]], row[["ratio", "lower", "upper"]], rtol=1e-4)


@pytest.mark.parametrize("variance", [None, "sandwich"])
def test_the_groups_covariance_adds_up_to_the_totals_variance(variance):
    settings = {} if variance is None else {"variance": variance}
    fit = sk.Huggins(**settings).fit(surveys([200, 150, 100], coef=0.7, error_variance=0))
    groups = fit._group_sizes(fit._result, fit._study, "year")
    assert groups.covariance.sum() == pytest.approx(fit.population_size_se_**2)
    assert_allclose(groups.covariance.diagonal() ** 0.5, fit.subpopulation_sizes("year")["se"])


def test_a_survey_with_no_estimate_is_named():
    frame = surveys([200, 150, 100])
    caught_once = frame.filter(like="capture").sum(axis=1) == 1
    frame = frame[(frame["year"] != 2021) | caught_once]
    with pytest.warns(sk.UnstableEstimateWarning):
        fit = sk.ByGroup(sk.Huggins(), "year").fit(frame)
    with pytest.warns(sk.UnstableEstimateWarning, match="no estimate for 2021"):
        assert sk.compare_sizes(fit, "year")["ratio"].isna().tolist() == [True, False]
    with pytest.warns(sk.UnstableEstimateWarning, match="no estimate for 2021"):
        assert sk.size_trend(fit, "year")["n_surveys"] == 2
    with pytest.raises(sk.EstimationError, match="reference 2021 has no estimate"):
        sk.compare_sizes(fit, "year", reference=2021)
    display = TrendDisplay.from_estimator(fit, "year")
    assert "no estimate" in [text.get_text() for text in display.ax_.get_legend().get_texts()]


def test_what_cannot_be_compared_is_refused():
    fit = sk.Huggins().fit(sk.datasets.load_deer_mice())
    with pytest.raises(ValueError, match="A trend needs times"):
        sk.size_trend(fit, "sex")
    with pytest.raises(ValueError, match="reference must be one of"):
        sk.compare_sizes(fit, "sex", reference="other")
    with pytest.raises(ValueError, match="nothing to compare"):
        sk.compare_sizes(fit, ["all"] * 38)


def test_sites_share_a_trend_even_if_one_was_not_always_surveyed():
    small = surveys([200, 160, 128]).assign(plot="a")
    large = surveys([1000, 800], seed=1).assign(plot="b")
    frame = pd.concat([small, large], ignore_index=True)
    fit = sk.ByGroup(sk.Huggins(), ["year", "plot"]).fit(frame)
    trend = sk.size_trend(fit, "year")
    assert 0.7 < trend["lower"] < 0.8 < trend["upper"] < 0.9
    assert len(TrendDisplay.from_estimator(fit, "year").ax_.get_legend().get_texts()) == 2
    with pytest.warns(sk.UnstableEstimateWarning) as caught:
        sk.compare_sizes(fit, "year")
    assert caught[0].message.finding.code == "unequal_surveys"


@pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")
def test_a_tiny_survey_with_no_standard_error_does_not_decide_the_trend():
    all_recaptured = sk.make_capture_frame(["11111", "11111", "11110"])
    frame = pd.concat(
        [all_recaptured[1:].assign(year=2018), all_recaptured.assign(year=2019)], ignore_index=True
    )
    assert sk.size_trend(sk.ByGroup(sk.Huggins(), "year").fit(frame), "year")["p_value"] > 0.3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")
def test_a_ratio_holds_where_both_surveys_have_the_same_unmodelled_heterogeneity():
    held = []
    for seed in range(150):
        fit = sk.Huggins(formula="1").fit(surveys([500, 400], seed, random_effect_sd=1.0))
        row = sk.compare_sizes(fit, "year").iloc[0]
        held.append(row["lower"] < 0.8 < row["upper"])
    assert np.mean(held) > 0.9


def test_species_share_a_trend_only_on_request():
    frame = pd.concat([surveys([100, 80]).assign(species=name) for name in "ab"], ignore_index=True)
    fit = sk.ByGroup(sk.Huggins(), ["species", "year"]).fit(frame)
    with pytest.raises(ValueError, match="several values of 'species'"):
        sk.size_trend(fit, "year")
    assert sk.size_trend(fit, ["species", "year"])["n_surveys"] == 4


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_model_with_no_upper_limit_does_not_swamp_a_ratio_of_averages(real_data):
    voles = sk.io.read_captures(real_data / "raw" / "mvole.csv", by="period")
    fit = sk.ByGroup(sk.ModelAverage(), "period").fit(voles)
    assert fit.sizes_["se"].max() > 200
    assert sk.compare_sizes(fit, "period")["upper"].max() < 10

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import skcapture as sk
from skcapture.datasets import make_capture_times, make_study
from skcapture.diagnostics import size_profile

quiet = pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")


def plain(size=300, seed=0, **design):
    return make_study(size, coef=[], n_occasions=6, random_state=seed, **design).frame


def holds(fit, truth):
    low, high = fit.confidence_interval()
    return low < truth < high


@pytest.mark.parametrize(("study", "truth"), [("rabbits", 135), ("taxis", 420)])
def test_studies_of_a_known_size(plain_studies, study, truth):
    fit = sk.ModelAverage().fit(plain_studies[study])
    assert holds(fit, truth)
    assert fit.confidence_interval(method="profile")[1] <= fit.n_observed_ / fit.min_chance_


@quiet
@pytest.mark.parametrize(
    ("study", "printed"), [("rabbits", [170, 102, np.inf]), ("taxis", [378, 344, 5910])]
)
def test_a_separate_implementation_of_the_four_shapes(plain_studies, study, printed):
    shapes = [sk.Huggins(), sk.Huggins(random_effect=True), sk.FiniteMixture(), sk.BetaBinomial()]
    fit = sk.ModelAverage(shapes, min_chance=0).fit(plain_studies[study])
    # It weights by the full likelihood's AIC, and this by the conditional one's.
    median, _ = fit.confidence_interval(1e-9, "profile")
    lower, upper = fit.confidence_interval(method="profile")
    assert_allclose([median, lower], printed[:2], rtol=0.05)
    assert upper >= printed[2] / 2


def test_one_model_gives_its_profile():
    frame = plain(random_effect_sd=0.8)
    own = sk.FullLikelihood(sk.Huggins(random_effect=True)).fit(frame)
    fit = sk.ModelAverage([sk.Huggins(random_effect=True)]).fit(frame)
    assert_allclose(fit.confidence_interval(1e-9, "profile"), own.population_size_, rtol=1e-3)
    for level in (0.5, 0.95, 0.99):
        ends = fit.confidence_interval(level, "profile")
        assert_allclose(ends, own.confidence_interval(level), rtol=2e-3)


@quiet
def test_the_limits_solve_the_equation_of_the_tail_areas():
    frame = plain(random_effect_sd=0.4)
    models = [sk.Huggins(), sk.Huggins(behavior=True), sk.BetaBinomial()]
    fit = sk.ModelAverage(models).fit(frame)
    sizes = np.array(
        [fit.confidence_interval(1e-9, "profile")[0], *fit.confidence_interval(method="profile")]
    )
    weights = np.exp([-model.fit(frame).aic_ / 2 + models[0].aic_ / 2 for model in models])
    roots = [
        np.sign(sizes - sk.FullLikelihood(model).fit(frame).population_size_)
        * np.sqrt(size_profile(model, sizes)["deviance"].to_numpy())
        for model in models
    ]
    assert_allclose(np.average(norm.cdf(roots), 0, weights), [0.5, 0.025, 0.975], atol=2e-3)


@quiet
def test_a_higher_floor_gives_a_lower_limit_and_says_so(cottontails):
    fits = [
        sk.ModelAverage([sk.FiniteMixture()], min_chance=q).fit(cottontails) for q in (0, 0.05, 0.2)
    ]
    free, low, high = (fit.confidence_interval(method="profile")[1] for fit in fits)
    assert high < low < free == np.inf
    assert high < 76 / 0.2
    assert "no upper limit" in fits[0].upper_limit_basis_
    assert "20% chance" in fits[2].upper_limit_basis_


@pytest.mark.slow
def test_a_noisy_covariate_with_gaps_and_hidden_differences():
    frame = make_study(
        1500, p_reading=0.7, random_effect_sd=0.8, n_occasions=6, random_state=0
    ).frame
    fit = sk.ModelAverage().fit(frame)
    assert holds(fit, 1500)
    assert fit.table_.index.str.startswith("Joint").all()
    assert "," in fit.table_.index[0]


@quiet
def test_covariates_that_it_cannot_take_are_named():
    fit = sk.ModelAverage().fit(
        make_study(150, coef=[1.0, 0.0, 0.0], n_occasions=3, random_state=0).frame
    )
    assert "No model uses 'x2', 'x3'" in fit.summary()


def test_lists_in_any_order(real_data):
    table = pd.read_csv(real_data / "hiv_rome.csv")
    frame = sk.make_capture_frame(table.drop(columns="count"), lists=True)
    fits = [
        sk.ModelAverage().fit(own, sample_weight=table["count"])
        for own in (frame, frame.iloc[:, ::-1])
    ]
    assert fits[0].summary() == fits[1].summary()
    assert holds(fits[0], 12_318)
    assert fits[0].table_.index.str.startswith("Log-linear").all()


def test_a_register_and_capture_times():
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.gamma(2, 0.8, 2000))
    assert holds(sk.ModelAverage().fit(counts[counts > 0]), 2000)
    fit = sk.ModelAverage().fit(
        make_capture_times(500, p_caught=0.8, theta=0.5, random_state=0).frame
    )
    assert holds(fit, 500)
    assert "Mb" in fit.table_.index[0]


def test_two_occasions_cannot_show_heterogeneity():
    fit = sk.ModelAverage().fit(make_study(500, coef=[], n_occasions=2, random_state=0).frame)
    assert "No model lets animals differ" in " ".join(fit.summary().split())


def test_with_no_recaptures_there_is_only_a_bound():
    with pytest.raises(sk.EstimationError, match="to infinity") as caught:
        sk.ModelAverage().fit(np.tile(np.eye(4), (10, 1)))
    assert caught.value.lower_bound > 40


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"estimators": [sk.Huggins(), sk.GeneralizedChao()]}, "AIC cannot compare"),
        ({"estimators": [sk.Huggins(), sk.JointLikelihood()]}, "AIC cannot compare"),
        ({"estimators": [sk.Huggins(), sk.ConditionalScore()]}, "no AIC"),
        ({"estimators": [sk.Huggins(), sk.Penalized(sk.Huggins())]}, "no AIC"),
        ({"estimators": [sk.Huggins(), sk.Huggins(formula="y")]}, "'y'"),
        ({"estimators": [sk.Huggins()], "reliability": 0.8}, "so set it on each of them"),
        ({"error_variance": -1}, "negative"),
        ({"min_chance": 1}, "min_chance"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        sk.ModelAverage(**arguments).fit(make_study(100, random_state=0).frame)


def findings(frame, **arguments):
    with pytest.warns(sk.UnstableEstimateWarning):
        return " ".join(sk.ModelAverage(**arguments).fit(frame).findings_)


def test_animals_that_come_and_go_are_found():
    rng, occasion = np.random.default_rng(0), np.arange(8)
    arrival = rng.integers(-3, 8, (600, 1))
    histories = (rng.random((600, 8)) < 0.4) & (occasion >= arrival) & (occasion < arrival + 4)
    assert "come or gone" in findings(histories[histories.any(axis=1)])


def test_heterogeneity_that_the_models_miss_is_found():
    text = findings(plain(600, random_effect_sd=1.5), estimators=[sk.Huggins()])
    assert "more than the best model allows" in text
    assert "below Chao's lower bound" in text


def test_thin_data_and_a_lone_reading_are_found():
    assert "were seen more than once" in findings(plain(40, intercept=-2.3))
    assert "not corrected for" in findings(make_study(200, n_readings=1, random_state=0).frame)


def test_a_slip_is_found():
    frame = make_study(200, error_variance=0, n_readings=1, random_state=0).frame
    frame["mass"] = 20 + 2 * frame.pop("x[1]")
    frame.loc[frame.index[3], "mass"] = 213
    assert "213" in findings(frame)


def test_a_fit_that_the_counts_contradict_is_not_ok(cottontails):
    with pytest.warns(sk.UnstableEstimateWarning, match="likely too low"):
        sk.Huggins().fit(cottontails)
    table = sk.compare(sk.make_capture_frame(cottontails))
    assert (table.loc[table["upper"] < 135, "status"] == "warning").all()
    assert table.index.str.contains("two classes").any()


def test_an_occasion_that_was_not_sampled_changes_nothing():
    frame = make_study(150, coef=[], time_effects=[-1, 1, 0, -1, 1], random_state=0).frame
    fits = [sk.ModelAverage().fit(own) for own in (frame, frame.assign(**{"capture[6]": np.nan}))]
    assert_allclose(*(fit.population_size_ for fit in fits), rtol=0.01)


def test_a_complete_turnover_is_found():
    half = ["100", "010", "001", "110", "101", "011", "111"]
    histories = [own + "000" for own in half] + ["000" + own for own in half]
    assert "come or gone" in findings(histories * 10)


def test_a_floor_that_the_data_contradict():
    with pytest.raises(sk.EstimationError, match="min_chance allows a size of at most"):
        sk.ModelAverage(min_chance=0.95).fit(plain(intercept=-1.8))


@pytest.mark.parametrize("as_histories", [False, True])
def test_removals_that_rise_are_found(as_histories):
    catches = [200, 10, 90, 5]
    frame = pd.DataFrame({"n_caught": catches})
    if as_histories:
        frame = sk.make_capture_frame(np.repeat(np.eye(4), catches, axis=0)).assign(
            lost_on_capture=True
        )
    assert "do not follow the model" in findings(frame)


def test_removals_that_were_not_marked_as_lost():
    histories = np.repeat(np.eye(4), [80, 45, 25, 14], axis=0)
    with pytest.warns(sk.UnstableEstimateWarning, match="mark them as lost on capture"):
        table = sk.ModelAverage().fit(histories).table_.dropna(subset="lower")
    assert (table["lower"] < table["upper"]).all()
    with pytest.raises(sk.EstimationError, match="use Removal"):
        sk.Huggins().fit(histories)


def test_a_level_with_no_recaptures_is_found():
    frame = plain(100).assign(age="adult")
    frame.loc[frame.filter(like="capture").sum(axis=1).nsmallest(10).index, "age"] = "young"
    assert "age = 'young' was seen twice" in findings(frame)


def test_a_stray_time_is_found_and_changes_little():
    frame = make_capture_times(300, p_caught=0.8, random_state=0).frame
    size = sk.ModelAverage().fit(frame).population_size_
    frame.loc[frame["capture_time[2]"].isna().idxmax(), "capture_time[1]"] = 1000
    with pytest.warns(sk.UnstableEstimateWarning, match="far from the rest"):
        assert_allclose(sk.ModelAverage().fit(frame).population_size_, size, rtol=0.02)


def test_a_large_study_is_fitted_by_its_distinct_rows():
    frame = plain(4000, random_effect_sd=0.6)
    tally = frame.value_counts()
    fit = sk.ModelAverage().fit(frame)
    weighted = sk.ModelAverage().fit(
        tally.index.to_frame(index=False), sample_weight=tally.to_numpy()
    )
    assert fit._average.candidates[0].model.study.n_rows == len(tally)
    assert_allclose(fit.confidence_interval(), weighted.confidence_interval(), rtol=1e-4)

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skcapture as sk
from skcapture.datasets import load_deer_mice, make_capture_times, make_study, make_two_sex_study
from tests.marks import too_simple


def test_a_table_of_estimators_wrappers_and_pipelines():
    frame = make_study(400, group_coef=-0.5, p_reading=0.8, random_state=0).frame
    estimators = {
        "naive": sk.CompleteCase(make_pipeline(sk.ReplicateAverager(), sk.Huggins())),
        "weighted": sk.InverseProbabilityWeighting(
            sk.ConditionalScore(), propensity=LogisticRegression()
        ),
        "imputed": sk.MultipleImputation(sk.ConditionalScore(), random_state=0),
        "EM": sk.ParametricEM(),
        "SIMEX Chao": sk.SIMEX(
            sk.CompleteCase(sk.GeneralizedChao()), n_simulations=4, random_state=0
        ),
        "unwrapped": sk.Huggins(),
    }
    table = sk.compare(estimators, frame, level=0.9, return_estimators=True, progress=False)
    assert list(table.index) == list(estimators)
    assert not any(hasattr(estimator, "population_size_") for estimator in estimators.values())
    for name in list(estimators)[:-1]:
        fit = estimators[name].fit(frame)
        expected = [fit.population_size_, fit.population_size_se_, *fit.confidence_interval(0.9)]
        assert table.loc[name].iloc[:4].tolist() == expected
        assert table.loc[name, "estimator"].population_size_ == fit.population_size_
    failed = table.loc["unwrapped"]
    assert failed["status"] == "failed"
    assert "'x' is missing" in failed["message"]
    assert failed[["population_size", "se", "lower", "upper", "weight"]].isna().all()


def test_warnings_go_into_the_table_and_lists_are_named():
    table = sk.compare([sk.Chao(), sk.Chao(), sk.Huggins()], [1, 1, 1, 3, 3], n_occasions=4)
    assert list(table.index) == ["Chao()", "Chao() (2)", "Huggins()"]
    assert table.loc["Chao()", "status"] == "warning"
    assert "no doubletons" in table.loc["Chao()", "message"]
    with pytest.raises(ValueError, match="no capture in row 1"):
        sk.compare([sk.Chao()], [1, 0])


@too_simple
def test_weights_and_the_model_average(cottontails):
    trend = {"trend": np.arange(18)}
    models = {
        "M0": sk.Huggins(),
        "Mb": sk.Huggins(behavior=True),
        "trend": sk.Huggins(occasion_covariates=trend),
        "trend and behaviour": sk.Huggins(behavior=True, occasion_covariates=trend),
        "Poisson": sk.TruncatedPoisson(),
    }
    table = sk.compare(models, cottontails)
    assert table["weight"].isna().tolist() == [False, False, False, True, True]
    fits = [models[name].fit(cottontails) for name in table.index[:3]]
    weights = np.exp([-(fit.aicc_ - fits[0].aicc_) / 2 for fit in fits])
    weights /= weights.sum()
    assert_allclose(table["weight"][:3], weights)
    sizes, ses = np.array([[fit.population_size_, fit.population_size_se_] for fit in fits]).T
    average = sk.model_average(table)
    assert_allclose(average["population_size"], weights @ sizes)
    assert_allclose(average["se"] ** 2, weights @ (ses**2 + (sizes - weights @ sizes) ** 2))
    assert 76 < average["lower"] < average["population_size"] < average["upper"]
    assert_allclose(sk.model_average(table.loc[["Mb"]])["se"], ses[1])


def test_only_the_same_likelihood_on_the_same_rows_is_ranked_together():
    mice = load_deer_mice()
    mice.loc[:3, "weight[1]"] = np.nan
    models = {
        "all": make_pipeline(
            FunctionTransformer(lambda f: f.drop(columns="weight[1]")), sk.Huggins()
        ),
        "some": sk.CompleteCase(sk.Huggins()),
        "some, Mb": sk.CompleteCase(sk.Huggins(behavior=True)),
        "weighted": sk.InverseProbabilityWeighting(sk.Huggins()),
        "logit": sk.CompleteCase(sk.GeneralizedChao()),
        "probit": sk.CompleteCase(sk.GeneralizedChao(link="probit")),
    }
    table = sk.compare(models, mice)
    assert table["weight"].isna().tolist() == [True, False, False, True, False, False]
    assert_allclose(table.dropna(subset="weight").groupby("likelihood")["weight"].sum(), [1, 1])
    with pytest.raises(ValueError, match="likelihood must be one of"):
        sk.model_average(table)
    with pytest.warns(sk.UnstableEstimateWarning, match="average includes logit"):
        assert sk.model_average(table, likelihood="Chao, exact")["n_models"] == 2


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        (load_deer_mice(), {"Huggins M0", "Huggins Mh", "Huggins Mbh", "Chao"}),
        (load_deer_mice().filter(like="capture"), {"Huggins M0", "Huggins Mt", "Huggins Mb"}),
        (load_deer_mice().assign(lost_on_capture=np.arange(38) == 3), {"Huggins Mh"}),
        (
            make_study(400, random_state=0).frame,
            {"Huggins Mh", "Conditional score", "Parametric EM"},
        ),
        (
            make_study(400, p_reading=0.8, random_state=0).frame,
            {"Huggins Mh, weighted", "Conditional score, weighted", "Parametric EM"},
        ),
        (make_study(200, error_variance={"a": 0.1, "b": 0.4}, random_state=0).frame, {"SIMEX"}),
        (sk.make_capture_frame([1] * 30 + [2] * 14 + [3] * 5), {"Chao", "Truncated Poisson"}),
        (make_capture_times(300, p_caught=0.9, random_state=0).frame, {"Martingale, theta = 1"}),
    ],
)
@pytest.mark.slow
def test_suitable_estimators_are_picked(frame, expected):
    table = sk.compare(frame, progress=False)
    assert expected <= set(table.index)
    # In a small study a mixture often has no finite size.
    assert (table.loc[~table.index.str.endswith("two classes"), "status"] != "failed").all()


def test_the_default_huggins_uses_every_covariate():
    table = sk.compare(None, load_deer_mice())
    assert (
        table.loc["Huggins Mh", "population_size"]
        == sk.Huggins().fit(load_deer_mice()).population_size_
    )
    assert round(table.loc["Huggins M0", "population_size"], 4) == 38.4713


def test_sensitivity_to_reliability_inside_a_wrapper(bird):
    wrapped = sk.CompleteCase(sk.ConditionalScore())
    table = sk.sensitivity(wrapped, "reliability", [1, 0.75, 0.01], bird)
    assert (table.index.name, table["status"].tolist()) == ("reliability", ["ok", "ok", "failed"])
    assert (
        table.loc[0.75, "population_size"]
        == sk.ConditionalScore(reliability=0.75).fit(bird).population_size_
    )
    with pytest.raises(ValueError, match="parameter must name one of"):
        sk.sensitivity(wrapped, "theta", [1], bird)


def test_sensitivity_to_the_sex_ratio_and_to_theta():
    ratios = [{"m": ratio, "f": 1} for ratio in (0.9, 1.0, 1.2)]
    frame = make_two_sex_study(500, random_state=0).frame
    table = sk.sensitivity(sk.GeneralizedChao(group="sex"), "ratio", ratios, frame)
    pd.testing.assert_index_equal(table.index, pd.Index([0.9, 1.0, 1.2], name="m / f"))
    assert table["population_size"].is_monotonic_decreasing
    times = make_capture_times(300, random_state=0).frame.to_numpy()
    table = sk.sensitivity(sk.ContinuousTimeMartingale(), "theta", [0.5, 1, 1.5], times)
    assert table["population_size"].is_monotonic_decreasing


def test_a_model_that_stands_twice_is_weighted_once():
    twice = sk.Bootstrap(sk.Huggins(), n_resamples=10, random_state=0)
    table = sk.compare([sk.Huggins(), twice, sk.Huggins(time=True)], load_deer_mice())
    once = sk.compare([sk.Huggins(), sk.Huggins(time=True)], load_deer_mice())
    assert_allclose(table["weight"].dropna(), once["weight"])


def test_hidden_heterogeneity_reaches_the_average():
    frame = make_study(3000, coef=[], random_effect_sd=1, random_state=0).frame
    table = sk.compare(frame, progress=False)
    assert table.filter(regex="random effect|two classes|Beta", axis=0)["weight"].sum() > 0.99
    average = sk.model_average(table.filter(like="random effect", axis=0))
    assert abs(average["population_size"] - 3000) < 4 * average["se"] < 500
    assert sk.model_average(table)["se"] > average["se"]  # the other shapes add doubt
    assert table.loc["Huggins M0", "upper"] < 2700


def test_the_average_carries_its_members_warnings():
    table = sk.compare(
        [sk.Huggins(), sk.Huggins(behavior=True), sk.Huggins(time=True)], load_deer_mice()
    )
    table.loc[:, ["status", "message"]] = [["warning", "A."], ["ok", ""], ["warning", "B."]]
    table["aicc"] = [0.0, 1.0, 30.0]
    with pytest.warns(
        sk.UnstableEstimateWarning, match=r"includes Huggins\(\), which has a warning: A.$"
    ):
        sk.model_average(table)
    # A model with next to no weight still counts if its size is wild enough.
    table.iloc[2, :2] = 1e5
    with pytest.warns(sk.UnstableEstimateWarning, match="which has a warning: B"):
        sk.model_average(table)

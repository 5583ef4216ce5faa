"""An argument that one estimator takes is taken by the others, and means the same."""

import inspect

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skcapture as sk
from skcapture.datasets import make_study

PARAMETERS = {
    name: inspect.signature(getattr(sk, name)).parameters
    for name in sk.__all__
    if callable(getattr(sk, name)) and not name.endswith(("Error", "Warning"))
}


def test_the_arguments_for_measurement_error_go_together():
    takers = [name for name, names in PARAMETERS.items() if "error_variance" in names]
    takers.remove("ReplicateAverager")  # a transformer, which only weights instruments by it
    assert len(takers) == 9
    for name in takers:
        assert {"reliability", "error_by"} <= set(PARAMETERS[name]), name


def test_whatever_takes_workers_takes_progress():
    for name, names in PARAMETERS.items():
        assert "n_jobs" not in names or "progress" in names, name


@pytest.mark.parametrize(
    "make",
    [
        sk.ParametricEM,
        lambda **error: sk.SIMEX(sk.Huggins(), **error, n_simulations=20, random_state=0),
    ],
    ids=["ParametricEM", "SIMEX"],
)
@pytest.mark.parametrize("n_readings", [1, 2])
def test_a_reliability_is_the_error_variance_that_it_implies(make, n_readings):
    frame = make_study(600, coef=0.7, n_readings=n_readings, random_state=0).frame
    fit = make(reliability=0.8).fit(frame)
    variance = 0.2 * np.nanvar(frame.filter(like="x[").to_numpy())
    assert fit.error_variance_ == pytest.approx(variance, rel=0.01)
    given = make(error_variance=fit.error_variance_).fit(frame)
    assert fit.population_size_ == pytest.approx(given.population_size_, rel=1e-5)
    assert fit.population_size_se_ == pytest.approx(given.population_size_se_, rel=0.1)
    with pytest.raises(ValueError, match="not both"):
        make(reliability=0.8, error_variance=0.2).fit(frame)


@pytest.fixture(scope="module")
def two_observers():
    frames = [
        make_study(200, coef=0.8, error_variance=variance, random_state=seed).frame.assign(by=name)
        for seed, (name, variance) in enumerate({"a": 0.05, "b": 0.8}.items())
    ]
    return pd.concat(frames, ignore_index=True)


@pytest.mark.parametrize("variances", [None, {"a": 0.05, "b": 0.8}])
def test_the_average_gives_each_group_its_own_error(two_observers, variances):
    error = {"error_by": "by", "error_variance": variances}
    fit = sk.ModelAverage(**error).fit(two_observers)
    alone = sk.JointLikelihood(formula="x", **error).fit(two_observers)
    assert fit.best_estimator_.error_variance_ == pytest.approx(alone.error_variance_)
    assert list(alone.error_variance_.values()) == pytest.approx([0.05, 0.8], rel=0.3)
    assert np.isfinite(fit.score(two_observers))


@pytest.mark.slow
def test_compare_and_report_pass_error_by_on(two_observers):
    table = sk.compare(two_observers, error_by="by")
    alone = sk.ConditionalScore(error_by="by").fit(two_observers)
    assert table.loc["Conditional score", "population_size"] == pytest.approx(
        alone.population_size_
    )
    size = table.loc["Model average", "population_size"]
    assert str(sk.report(two_observers, error_by="by")).startswith(f"{size:.0f} animals")


@pytest.mark.parametrize(
    "classifier", [LogisticRegression(), make_pipeline(StandardScaler(), RandomForestClassifier())]
)
@pytest.mark.parametrize(
    "wrap",
    [
        sk.Bootstrap,
        sk.CompleteCase,
        sk.InverseProbabilityWeighting,
        sk.MultipleImputation,
        sk.FullLikelihood,
        sk.Penalized,
        sk.SIMEX,
        sk.ModelAverage,
        lambda model: sk.ModelAverage([model]),
        lambda model: sk.ByGroup(model, "sex"),
    ],
)
def test_a_classifier_is_refused_with_the_reason_and_the_alternative(classifier, wrap):
    with pytest.raises(ValueError, match=r"cannot be the model of capture.*Use Huggins"):
        wrap(classifier).fit(sk.datasets.load_deer_mice())

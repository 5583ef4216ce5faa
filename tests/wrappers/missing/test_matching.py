"""The unmeasured animals are matched on all that matters, or the user is told."""

import re
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skcapture as sk
from tests.custom import Binomial
from tests.marks import too_simple
from tests.simulators import assert_near, counts, field_study, readings

N = 60_000
Weighting = sk.InverseProbabilityWeighting
Imputation = partial(sk.MultipleImputation, n_imputations=3, random_state=0)
either = pytest.mark.parametrize("wrapper", [Weighting, Imputation], ids=["weight", "impute"])


def unmeasured(frame, chance):
    frame.loc[np.random.default_rng(0).random(len(frame)) < chance, readings(frame)] = np.nan
    return frame


@either
@pytest.mark.parametrize("gaps", ["at random", "by history"])
@pytest.mark.parametrize(
    "features",
    ["losses", "effort", "behaviour", "time unsampled", "time behaviour losses unsampled effort"],
)
@pytest.mark.slow
def test_a_known_size(wrapper, features, gaps):
    frame = field_study(N, features.split(), gaps=gaps, random_state=0).frame
    inner = sk.Huggins(time="time" in features, behavior="behaviour" in features)
    fit = wrapper(inner).fit(frame)
    assert_near(fit, N, 0.06)
    assert abs(fit.coef_[0] - 1) < 4 * np.sqrt(fit.cov_[1, 1])


def test_weighting_balances_the_time_terms():
    frame = field_study(N, ["time"], gaps="by history", random_state=0).frame
    table = Weighting(sk.Huggins(time=True)).fit(frame).coef_table().iloc[2:]
    assert (abs(table["coef"] - [0.6, -0.6, 0.4, -0.4]) < 4 * table["se"]).all()


def test_predictors_replace_the_default():
    frame = field_study(N, ["behaviour"], gaps="by history", random_state=0).frame
    fits = [
        Weighting(sk.Huggins(behavior=True), predictors=names).fit(frame)
        for names in ([], "first_capture", None)
    ]
    assert fits[0].confidence_interval()[1] < 0.97 * N
    assert fits[1].population_size_ == fits[2].population_size_
    classifier = Weighting(sk.Huggins(behavior=True), propensity=LogisticRegression()).fit(frame)
    assert list(classifier.propensity_.feature_names_in_) == ["n_captures", "first_capture"]


@either
def test_a_predictor_outside_the_capture_model(wrapper):
    """One observer works where the small animals live, and seldom weighs them."""
    study = field_study(N, random_state=0)
    small = (study.x + np.random.default_rng(1).normal(size=N) < 0)[study.seen]
    frame = unmeasured(study.frame.assign(observer=np.where(small, "a", "b")), 0.1 + 0.6 * small)
    inner = make_pipeline(FunctionTransformer(lambda f: f.drop(columns="observer")), sk.Huggins())
    fit = wrapper(inner, predictors=["observer"]).fit(frame)
    assert list(fit.coef_names_) == ["x"]
    assert_near(fit, N, 0.04)
    for predictors, is_right in ((["observer"], True), ([], False)):
        intercept = wrapper(inner, predictors=predictors).fit(frame).coef_table().loc["intercept"]
        assert (abs(intercept["coef"] + 1) < 4 * intercept["se"]) == is_right


@either
@pytest.mark.parametrize(
    ("predictors", "message"),
    [(["site"], "these data have 'x', 'n_captures'"), (["x"], "itself missing"), (3, "list of")],
)
def test_bad_predictors(wrapper, predictors, message):
    frame = field_study(200, gaps="at random", random_state=0).frame
    with pytest.raises(ValueError, match=message):
        wrapper(sk.Huggins(), predictors=predictors).fit(frame)


@either
@pytest.mark.parametrize(
    "kind", ["n_captures = 1", "lost_on_capture = 1", "sex=m = 1", "first_capture = 5"]
)
def test_a_class_that_is_never_measured(wrapper, kind):
    frame = field_study(600, ["losses"], random_state=0).frame
    frame["sex"] = np.where(np.arange(len(frame)) % 4, "f", "m")
    never = {
        "n": counts(frame) == 1,
        "l": frame["lost_on_capture"],
        "s": frame["sex"] == "m",
        "f": frame.filter(like="capture[").to_numpy().argmax(axis=1) == 4,
    }[kind[0]]
    with pytest.warns(sk.UnstableEstimateWarning) as caught:
        wrapper(sk.Huggins(behavior=True)).fit(unmeasured(frame, never * 1.0))
    message = f"None of the {never.sum()} animals with {kind} was measured"
    assert any(
        message in str(w.message) and "cannot be corrected" in str(w.message) for w in caught
    )
    (finding,) = (w.message.finding for w in caught if message in str(w.message))
    assert (finding.code, finding.direction) == ("never_measured", "low")


@either
def test_labels_that_go_with_the_missing_covariate(wrapper):
    study = field_study(N, random_state=0)
    large = study.x + np.random.default_rng(1).normal(0, 0.5, N) > 0
    parts = (
        wrapper(sk.Huggins())
        .fit(unmeasured(study.frame, 0.5))
        .subpopulation_sizes(large[study.seen])
    )
    assert (abs(parts["population_size"] - np.bincount(large)) < 4 * parts["se"]).all()
    assert (4 * parts["se"] < 0.06 * N / 2).all()


@pytest.mark.parametrize("wrapper", [Weighting, Imputation, sk.CompleteCase])
def test_groups_that_were_measured_at_other_rates(wrapper):
    frame = field_study(5000, random_state=0).frame
    north = np.arange(len(frame)) % 2 == 0
    fit = wrapper(sk.Huggins()).fit(unmeasured(frame, 0.2 + 0.15 * north))
    with pytest.warns(sk.UnstableEstimateWarning, match="measured at another rate"):
        fit.subpopulation_sizes(north)


@pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")
@given(st.integers(0, 1000), st.sets(st.sampled_from(["losses", "unsampled", "effort"])))
def test_however_the_cells_divide_no_animal_is_lost(seed, features):
    frame = field_study(500, features, gaps="by history", random_state=seed).frame
    fit = Weighting(sk.Huggins(), predictors=["history", "lost_on_capture"]).fit(frame)
    assert_allclose(
        (1 / fit.propensities_)[frame[readings(frame)].notna().any(axis=1)].sum(), len(frame)
    )


@either
@pytest.mark.parametrize("digits", [0, 6])
def test_a_range_that_is_never_measured(wrapper, digits):
    study = field_study(3000, random_state=0)
    size = (
        (1.5 * study.x + np.random.default_rng(1).normal(size=3000))
        .clip(-2)
        .round(digits)[study.seen]
    )
    frame = unmeasured(study.frame.assign(size=size), 0.2 + (size < -1.5))
    message = sk.compare([wrapper(sk.Huggins())], frame)["message"].item()
    assert re.search(r"animals with size (= -2|from -2 to -1\.\d+) was measured", message)


def test_imputation_where_errors_covary():
    frame = field_study(N, error_variance=0.5, error_correlation=0.8, random_state=0).frame
    frame.loc[np.random.default_rng(0).random(len(frame)) < 0.4, readings(frame, "u")] = np.nan
    assert_near(Imputation(sk.ConditionalScore()).fit(frame), N, 0.06)


def test_a_users_method_may_depend_on_the_first_capture():
    frame = field_study(2000, gaps="at random", random_state=0).frame
    fits = [
        Imputation(Binomial(), predictors=names).fit(frame) for names in (None, "first_capture")
    ]
    assert fits[0].population_size_ == fits[1].population_size_


@pytest.mark.parametrize("estimator", [sk.ParametricEM(), sk.Huggins(formula="1")], ids=repr)
@too_simple
def test_groups_that_the_model_does_not_tell_apart(estimator):
    study = field_study(4000, error_variance=0.5, random_state=0)
    fit = estimator.fit(study.frame)
    with pytest.warns(sk.UnstableEstimateWarning, match="more or less often than the model"):
        fit.subpopulation_sizes(study.x[study.seen] > 0)
    fit.subpopulation_sizes(np.arange(len(study.frame)) % 3)
    sk.ConditionalScore().fit(study.frame).subpopulation_sizes(study.x[study.seen] > 0)

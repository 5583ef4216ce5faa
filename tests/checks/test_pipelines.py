"""A Pipeline's result is right, refused or warned of, and scikit-learn's conventions hold."""

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler, OneHotEncoder, StandardScaler
from sklearn.utils import get_tags

import skcapture as sk
from skcapture.datasets import load_deer_mice, make_study
from tests.marks import too_simple

FRAME = make_study(400, group_coef=-0.5, error_variance=0.25, random_state=0).frame
X = list(FRAME.filter(like="x["))


class OwnFit(Pipeline):
    """Fits its steps without the parent's fit, as imbalanced-learn's Pipeline does."""

    def fit(self, data, target=None):
        transformed = data
        for _, step in self.steps[:-1]:
            transformed = step.fit_transform(transformed)
        self.steps[-1][1].fit(transformed)
        return self


class PassesOn(Pipeline):
    def fit(self, *arguments, **settings):
        return super().fit(*arguments, **settings)


WAYS = {
    "a subclass with its own fit": lambda pipeline: OwnFit(pipeline.steps),
    "a subclass that calls the parent's": lambda pipeline: PassesOn(pipeline.steps),
    "alone": lambda pipeline: pipeline,
    "nested": lambda pipeline: make_pipeline(*pipeline[:-1], make_pipeline(pipeline[-1])),
    "wrapped": sk.CompleteCase,
    "around a wrapper": lambda p: make_pipeline(
        *p[:-1], sk.Bootstrap(p[-1], n_resamples=5, random_state=0)
    ),
}
every_way = pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)


def by_column(*transformers, **settings):
    return make_column_transformer(*transformers, **{"remainder": "passthrough"} | settings)


@every_way
@pytest.mark.parametrize("drop", ["first", None])
def test_a_dummy_does_not_become_an_occasion(way, drop):
    mice = load_deer_mice().drop(columns=["age", "weight[1]"])
    coding = by_column((OneHotEncoder(drop=drop, sparse_output=False), ["sex"]))
    with pytest.raises(ValueError, match=r"taken for an occasion.*set_output"):
        way(make_pipeline(coding, sk.Huggins())).fit(mice)


@too_simple
def test_the_black_bears(real_data):
    table = pd.read_csv(real_data / "black_bears.csv")
    frame = sk.make_capture_frame(table.drop(columns="sex"), Z=table[["sex"]])
    coding = by_column((OneHotEncoder(drop="first", sparse_output=False), ["sex"]))
    with pytest.raises(ValueError, match="taken for an occasion"):
        GridSearchCV(make_pipeline(coding, sk.Huggins()), {}, error_score="raise").fit(frame)
    with pytest.warns(UserWarning, match="read as occasions although"):
        make_pipeline(coding, sk.Huggins()).fit(table)
    pipeline = make_pipeline(coding, sk.Huggins()).set_output(transform="pandas")
    assert round(pipeline.fit(frame)[-1].population_size_, 1) == 50.0


@too_simple
def test_an_array_of_the_captures_alone_is_fine():
    captures = FunctionTransformer(lambda frame: frame.filter(like="capture[").to_numpy())
    fit = make_pipeline(captures, sk.Huggins()).fit(FRAME)[-1]
    assert fit.population_size_ == sk.Huggins().fit(FRAME.filter(like="capture[")).population_size_


@every_way
@pytest.mark.parametrize(
    "scaler",
    [
        sk.OnCovariates(StandardScaler()),
        by_column((MinMaxScaler((0, 8)), ["x[1]"])).set_output(transform="pandas"),
    ],
    ids=["OnCovariates", "ColumnTransformer"],
)
def test_a_scaler_changes_the_units_of_an_error_variance(way, scaler):
    frame = FRAME.drop(columns=X[1:]).assign(**{"x[1]": 45 + 1.3 * FRAME["x[1]"]})
    with pytest.warns(sk.UnstableEstimateWarning, match="rescaled 'x', and error_variance"):
        way(make_pipeline(scaler, sk.ConditionalScore(error_variance=0.2))).fit(frame)
    way(make_pipeline(scaler, sk.ConditionalScore(reliability=0.8))).fit(frame)


def test_the_prinias_in_compare(bird):
    scaler, score = sk.OnCovariates(StandardScaler()), sk.ConditionalScore(error_variance=0.37)
    shift = sk.OnCovariates(StandardScaler(with_std=False))
    table = sk.compare([make_pipeline(scaler, score), make_pipeline(shift, score)], bird)
    assert table["status"].tolist() == ["warning", "ok"]
    assert round(table["population_size"].iloc[1]) == 529


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (by_column((StandardScaler(), X)), "as separate columns"),
        (by_column((StandardScaler(), X[1:])), "is missing in rows"),
        (
            by_column((StandardScaler(), X[:1]), verbose_feature_names_out=False),
            "as separate columns",
        ),
        (by_column((SimpleImputer(), X)), "filled in readings"),
        (by_column(("drop", ["lost_on_capture"])), "dropped 'lost_on_capture'"),
    ],
)
def test_other_steps_that_change_the_meaning(step, message):
    frame = FRAME.assign(lost_on_capture=np.arange(len(FRAME)) % 9 == 0)
    pipeline = make_pipeline(clone(step), sk.Huggins()).set_output(transform="pandas")
    assert message in sk.compare([pipeline], frame)["message"].item()


@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
@pytest.mark.parametrize("globally", [False, True])
def test_set_output(output, globally):
    frame = FRAME.assign(site=pd.Categorical.from_codes(FRAME.index % 2, ["west", "east"]))
    steps = make_pipeline(sk.OnCovariates(StandardScaler(), columns="x"), sk.ReplicateAverager())
    expected = sk.Huggins().fit(frame)
    with sklearn.config_context(transform_output=output if globally else "default"):
        steps = clone(steps if globally else steps.set_output(transform=output))
        result = steps.fit_transform(frame)
        assert isinstance(result, pl.DataFrame if output == "polars" else pd.DataFrame)
        fit = sk.CompleteCase(make_pipeline(steps, sk.Huggins())).fit(frame)
        assert_allclose(fit.population_size_, expected.population_size_)
        assert list(fit.coef_names_) == list(expected.coef_names_)
        if globally:  # compare takes no steps, so only the global setting could reach it
            assert (sk.compare(frame, progress=False)["status"] != "failed").all()
        # Names follow the input, in another order or with fewer readings; and follow a refit.
        other = frame.drop(columns=X[-1]).iloc[:, ::-1]
        assert_allclose(steps.transform(other)["z"], frame["z"])
        renamed = frame.rename(columns={"z": "age"})
        assert "age" in steps.fit_transform(renamed).columns
        assert "age" in steps[-1].get_feature_names_out()


def test_set_params_leaves_the_result_as_it_was_fitted():
    score = sk.ConditionalScore().fit(FRAME)
    wrapper = sk.InverseProbabilityWeighting(sk.Huggins()).fit(FRAME)
    before = score.summary(), score.goodness_of_fit(), wrapper.summary(), wrapper.score(FRAME)
    score.set_params(time=True)
    wrapper.estimator.behavior = True
    wrapper.set_params(estimator=sk.ContinuousTimeMartingale())
    assert before == (
        score.summary(),
        score.goodness_of_fit(),
        wrapper.summary(),
        wrapper.score(FRAME),
    )
    assert score.fit(FRAME).summary().startswith("ConditionalScore(time=True)")


def test_display_as_text():
    for estimator in (sk.Huggins(), sk.Huggins().fit(FRAME)):
        assert "text/html" in estimator._repr_mimebundle_()
        with sklearn.config_context(display="text"):
            assert not hasattr(estimator, "_repr_html_")
            assert estimator._repr_mimebundle_() == {"text/plain": "Huggins()"}


@too_simple
def test_feature_names():
    fit = sk.CompleteCase(sk.Huggins()).fit(FRAME)
    assert (list(fit.feature_names_in_), fit.n_features_in_) == (list(FRAME), FRAME.shape[1])
    assert not hasattr(fit.fit(FRAME.filter(like="capture[").to_numpy()), "feature_names_in_")


def test_tags_say_who_takes_gaps():
    takers = [sk.ParametricEM(), sk.Chao(), sk.SIMEX(sk.CompleteCase(sk.Huggins()))]
    takers += [
        wrap(sk.Huggins()) for wrap in (sk.InverseProbabilityWeighting, sk.MultipleImputation)
    ]
    assert all(get_tags(estimator).input_tags.allow_nan for estimator in takers)
    assert not get_tags(sk.Bootstrap(sk.Huggins())).input_tags.allow_nan


@pytest.mark.filterwarnings("ignore:This process.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_other_joblib_backends(backend):
    for estimator in (
        sk.Bootstrap(sk.Huggins(), n_resamples=120, random_state=0),
        sk.SIMEX(sk.Huggins(), n_simulations=6, random_state=0),
    ):
        expected = estimator.fit(FRAME).confidence_interval()
        with joblib.parallel_config(backend=backend):
            assert estimator.set_params(n_jobs=2).fit(FRAME).confidence_interval() == expected


@too_simple
def test_a_search_as_the_last_step_and_steps_that_do_nothing(real_data):
    scaler, score = sk.OnCovariates(StandardScaler()), sk.ConditionalScore(error_variance=0.2)
    with pytest.warns(sk.UnstableEstimateWarning, match="rescaled 'x'"):
        make_pipeline(scaler, GridSearchCV(score, {}, cv=2)).fit(FRAME.drop(columns=X[1:]))
    coding = by_column((OneHotEncoder(drop="first", sparse_output=False), ["sex"]))
    pipeline = make_pipeline(coding, "passthrough", FunctionTransformer(), sk.Huggins())
    with pytest.warns(UserWarning, match="read as occasions although"):
        pipeline.fit(pd.read_csv(real_data / "black_bears.csv"))


def test_filling_gaps_with_a_mean():
    frame = FRAME.assign(z=FRAME["z"].mask(FRAME.index % 4 == 0))
    with pytest.warns(sk.UnstableEstimateWarning, match="filled in the missing values of 'z'"):
        make_pipeline(sk.OnCovariates(SimpleImputer(), columns="z"), sk.Huggins()).fit(frame)


def test_steps_may_rework_a_frame_of_captures_alone():
    captures = FRAME.filter(like="capture[")
    pooling = FunctionTransformer(
        lambda f: np.maximum(f.to_numpy()[:, 0:4:2], f.to_numpy()[:, 1:4:2])
    )
    kept = captures[captures.iloc[:, :4].any(axis=1)]
    fit = make_pipeline(pooling, sk.Huggins()).fit(kept)[-1]
    assert fit.population_size_ == sk.Huggins().fit(pooling.transform(kept)).population_size_

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, SplineTransformer, StandardScaler

import skcapture as sk
from skcapture.datasets import load_deer_mice, make_study
from skcapture.utils._messages import Argument, message_of, parts_of

FRAME = sk.make_capture_frame(
    pd.Series(["101", "010", "011"], index=[*"abc"]),
    {"m": [[np.nan, 4.0, 10.0], [7.0, np.nan, np.nan], [np.nan] * 3]},
    {"sex": [*"fmf"]},
    instruments=["tape", "tape", "laser"],
)


@pytest.mark.parametrize(
    ("settings", "name", "values"),
    [
        ({}, "m[mean]", [7, 7, np.nan]),
        ({"strategy": "first"}, "m[first]", [4, 7, np.nan]),
        (
            {"strategy": "precision", "error_variance": {"tape": 2, "laser": 1}},
            "m[mean]",
            [8, 7, np.nan],
        ),
        (
            {"strategy": "precision", "error_variance": {"tape": 2, "laser": 0}},
            "m[mean]",
            [10, 7, np.nan],
        ),
    ],
)
def test_averager(settings, name, values):
    averager = sk.ReplicateAverager(**settings)
    result = averager.fit_transform(FRAME)
    assert (
        list(result) == [*FRAME.columns[:3], name, "sex"] == list(averager.get_feature_names_out())
    )
    assert list(result.index) == [*"abc"]
    assert_allclose(result[name], values)


def test_instrument_variances_are_recovered():
    truth = {"eye": 1.0, "tape": 0.2, "laser": 0.02}
    frame = make_study(20_000, error_variance=truth, random_state=0).frame
    found = sk.ReplicateAverager(strategy="precision").fit(frame).error_variance_
    assert_allclose([found[f"x[{name}]"] for name in truth], list(truth.values()), rtol=0.1)


def test_two_instruments_read_once_each_cannot_be_told_apart():
    with pytest.raises(ValueError, match=r"cannot identify.*'tape', 'laser'") as raised:
        sk.ReplicateAverager(strategy="precision").fit(FRAME)
    assert Argument("error_variance") in parts_of(message_of(raised.value))


def test_scaling_shares_one_centre_and_scale_among_readings():
    frame = make_study(400, group_coef=-1, random_state=0).frame
    readings = frame.filter(like="x")
    scaled = sk.OnCovariates(StandardScaler()).fit_transform(frame)
    assert list(scaled) == list(frame)
    assert_array_equal(scaled.filter(like="capture"), frame.filter(like="capture"))
    assert_allclose(
        scaled.filter(like="x"), (readings - np.nanmean(readings)) / np.nanstd(readings)
    )
    a, b = sk.ConditionalScore().fit(scaled), sk.ConditionalScore().fit(frame)
    assert_allclose(a.confidence_interval(), b.confidence_interval(), rtol=1e-6)


def test_chosen_columns_text_and_occasion_covariates():
    frame = load_deer_mice().assign(**{f"effort@{j}": float(j) for j in range(1, 7)})
    logged = sk.OnCovariates(FunctionTransformer(np.log)).fit_transform(frame)
    assert_allclose(logged[["weight[1]", "effort@3"]], np.log(frame[["weight[1]", "effort@3"]]))
    assert logged["sex"].equals(frame["sex"])
    only = sk.OnCovariates(FunctionTransformer(np.log), columns="weight").fit_transform(frame)
    assert only["effort@3"].equals(frame["effort@3"])
    with pytest.raises(ValueError, match="columns names 'mass'"):
        sk.OnCovariates(StandardScaler(), columns=["mass"]).fit(frame)


def test_splines_need_averaged_readings_and_come_out_exact():
    frame = make_study(600, random_state=0).frame
    splines = sk.OnCovariates(SplineTransformer(n_knots=2, degree=2, include_bias=False))
    with pytest.raises(ValueError, match="ReplicateAverager before the transformer"):
        splines.fit(frame)
    fit = make_pipeline(sk.ReplicateAverager(), splines, sk.Huggins()).fit(frame)[-1]
    x = frame.filter(like="x").mean(axis=1)
    quadratic = sk.Huggins().fit(frame.filter(like="capture"), Z={"x": x, "x^2": x**2})
    assert_allclose(fit.population_size_, quadratic.population_size_, rtol=1e-6)
    with pytest.raises(ValueError, match="needs a covariate measured with error"):
        make_pipeline(sk.ReplicateAverager(), splines, sk.ConditionalScore()).fit(frame)


def test_transformers_need_a_frame():
    with pytest.raises(ValueError, match="needs a capture frame"):
        sk.ReplicateAverager().fit(np.ones((3, 3)))

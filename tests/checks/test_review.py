"""Slips in the data, and rows that carry the estimate, are named when a user fits."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import skcapture as sk
from skcapture.core._outliers import apart
from tests.simulators import counts, field_study, readings


def masses(size=300, **settings):
    frame = field_study(size, coef=0.6, error_variance=0.05, random_state=0, **settings).frame
    return frame.assign(**10 + 2 * frame[readings(frame)]).rename(index="tag {}".format)


def mistyped(frame, count=1):
    row = frame.index[(counts(frame) == count) & (frame[readings(frame)].count(axis=1) == count)][0]
    frame.loc[row, frame.loc[row, readings(frame)].first_valid_index()] *= 10
    return row


def messages(estimator, *data, **more):
    with pytest.warns(sk.UnstableEstimateWarning) as caught:
        estimator.fit(*data, **more)
    return " ".join(str(warning.message) for warning in caught)


def test_one_reading_ten_times_too_large():
    frame = masses()
    row, fit = mistyped(frame), sk.Huggins()
    text, without = messages(fit, frame), sk.Huggins().fit(frame.drop(row)).population_size_
    assert f"'x' is outlying in row '{row}'" in text
    assert f"without row '{row}' it is {without:,.1f}" in text
    influence = sk.diagnostics.influence(fit)["influence"]
    assert influence.abs().idxmax() == row
    assert_allclose(influence[row], fit.population_size_ - without)
    ranges = sk.diagnostics.describe(frame).covariates.loc["x", ["min", "max"]]
    assert ranges.tolist() == [
        frame[readings(frame)].min(axis=None),
        frame[readings(frame)].max(axis=None),
    ]


@pytest.mark.parametrize(
    "estimator",
    [
        sk.CompleteCase(sk.GeneralizedChao()),
        sk.InverseProbabilityWeighting(sk.ConditionalScore()),
        sk.MultipleImputation(sk.Huggins(), random_state=0),
        sk.SIMEX(sk.CompleteCase(sk.Huggins()), n_simulations=2, random_state=0),
        sk.Bootstrap(sk.InverseProbabilityWeighting(sk.Huggins()), n_resamples=5, random_state=0),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_wrappers_name_the_users_row_by_its_position(estimator):
    frame = masses(gaps="by history")
    position = frame.index.get_loc(mistyped(frame.iloc[50:].copy()))
    frame.iloc[position, 5:] *= 10
    arrays = frame.filter(like="capture[").to_numpy(), frame[readings(frame)].to_numpy()
    assert f"is outlying in row {position}:" in messages(estimator, *arrays)


def test_replicates_that_disagree():
    frame = masses()
    row = mistyped(frame, count=4)
    assert f"disagree grossly in row '{row}'" in messages(sk.Huggins(), frame)


def test_exact_covariates_and_those_by_occasion():
    frame = masses(features=["effort"]).assign(age=lambda f: 1 + np.arange(len(f)) % 5)
    frame.loc[["tag 3", "tag 9"], "age"] = -999
    frame.loc["tag 5", "effort@2"] = 80
    text = messages(sk.Huggins(), frame)
    assert (
        "'age' is outlying in rows 'tag 3', 'tag 9': -999, -999, where the others run from 1"
        in text
    )
    assert "'effort' is outlying in row 'tag 5': 80," in text
    weights = ~frame.index.isin(["tag 3", "tag 5", "tag 9"])
    sk.Huggins().fit(frame, sample_weight=weights)  # rows that count for nothing draw no warning
    sk.Chao(finite_sample=True).fit(frame)  # nor do covariates that are not used


def test_a_group_whose_size_rests_on_one_recapture():
    frame = masses().filter(like="capture[")
    rows = [*frame.index[counts(frame) == 1][:25], frame.index[counts(frame) == 2][0]]
    text = messages(sk.Huggins(), frame.assign(island=frame.index.isin(rows)))
    assert f"without row '{rows[-1]}' there is no estimate" in text


@pytest.mark.parametrize("shape", ["normal", "log-normal", "exponential", "skewed left"])
@pytest.mark.parametrize("estimator", [sk.Huggins(), sk.ConditionalScore()], ids=repr)
@pytest.mark.slow
def test_clean_studies_rarely_warn(estimator, shape):
    simulator = partial(field_study, 200, shape=shape, error_variance=0.25)
    fits = sk.run_simulation(estimator, simulator, 150, random_state=0, progress=False).replicates
    warned = fits["status"] != "ok"
    if (shape, type(estimator)) == ("skewed left", sk.ConditionalScore):
        # Here the size itself is fragile in about 6% of studies, which must still be said.
        warned &= ~fits["message"].str.match("A single animal|The standard error")
    assert warned.mean() < 0.05


@given(st.integers(0, 1000), st.integers(30, 3000), st.floats(1e-6, 1e6))
def test_a_far_value_is_found_in_any_units(seed, n, unit):
    distances = unit * np.random.default_rng(seed).exponential(size=n)
    distances[0] = 12 * distances.max()
    assert apart(distances)[0]
    assert apart(distances).sum() <= max(5, n / 20)


@pytest.mark.parametrize(("number", "value"), [(6, None), (12, None), (6, 999), (6, -999), (6, 0)])
def test_several_slips_and_codes_for_a_missing_value(number, value):
    frame = masses()
    frame[readings(frame)] += 5
    rows = frame.index[counts(frame) == 1][:number]
    frame.loc[rows, readings(frame)] = frame.loc[rows, readings(frame)] * (
        10 if value is None else 0
    ) + (value or 0)
    assert f"({number} in all)" in sk.compare([sk.Huggins()], frame)["message"].item()

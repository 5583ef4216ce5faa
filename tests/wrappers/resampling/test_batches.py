"""Refits that are solved together equal those made one by one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import skcapture as sk
from skcapture.datasets import make_study
from skcapture.wrappers.resampling._batched import NoiseBatch, WeightBatch
from tests.registry import each_case

QUIET = {"random_state": 0, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")


def both_ways(monkeypatch, batch, fit):
    """The result with the batch, the share of refits that it solved, and the result without."""
    solved, call = [], batch.__call__

    def counting(*arguments):
        result = call(*arguments)
        solved.extend(np.isfinite((result if batch is WeightBatch else result[0])[:, 0]))
        return result

    monkeypatch.setattr(batch, "__call__", counting)
    fast = fit()
    monkeypatch.setattr(batch, "of", lambda *_: None)
    return fast, np.mean(solved), fit()


@each_case(
    [
        *("Mh", "Mtbh", "Mh-second", "Mh-random", "Mh-formula", "calibration", "em", "beta"),
        *("score", "score-reliability", "score-mean", "score-formula", "score-instruments"),
        *("score-groups", "calibration-instruments", "corrected-chao", "em-formula"),
        *("weighted", "weighted-kernel", "weighted-history", "zelterman", "truncated"),
        *("chao-exact", "chao-approximate", "log-linear", "count"),
    ]
)
def test_sets_of_weights(monkeypatch, case):
    def fit():
        return sk.Bootstrap(case.estimator, n_resamples=8, **QUIET).fit(case.frame).replicates_

    fast, share, plain = both_ways(monkeypatch, WeightBatch, fit)
    assert share >= 0.5
    assert_allclose(fast, plain, rtol=1e-5, atol=1e-5)


def test_resamples_that_lose_a_level_or_every_recapture(monkeypatch):
    frame = sk.datasets.make_study(25, intercept=-1.6, random_state=1).frame
    frame["g"] = np.where(
        frame.filter(like="capture").sum(axis=1).rank(method="first") > len(frame) - 2, "a", "b"
    )

    def fit():
        return sk.Bootstrap(sk.Huggins(formula="g"), n_resamples=100, **QUIET).fit(frame)

    fast, share, plain = both_ways(monkeypatch, WeightBatch, fit)
    assert 0 < share < 1
    assert fast.failures_ == plain.failures_
    assert_allclose(fast.replicates_, plain.replicates_, rtol=1e-5, atol=1e-5)


@each_case(["Mh", "Mtbh", "Mh-formula", "chao-exact", "zelterman"])
def test_sets_of_noise(monkeypatch, case):
    def fit():
        return sk.SIMEX(case.estimator, n_simulations=5, **QUIET).fit(case.frame)

    fast, share, plain = both_ways(monkeypatch, NoiseBatch, fit)
    assert share == 1
    assert_allclose(fast.curve_, plain.curve_, rtol=1e-5, atol=1e-6)
    assert_allclose(fast.population_size_se_, plain.population_size_se_, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")
@pytest.mark.parametrize(
    "estimator",
    [
        sk.ConditionalScore(),
        sk.ConditionalScore(time=True, replicates="gmm"),
        sk.CorrectedChao(),
        sk.ParametricEM(),
        sk.JointLikelihood(n_components=1),
    ],
    ids=repr,
)
def test_equal_rows_are_evaluated_once(estimator):
    frame = make_study(300, group_coef=-0.5, random_state=0).frame
    weighted = clone(estimator).fit(frame, sample_weight=np.full(len(frame), 4))
    fit = estimator.fit(pd.concat([frame] * 4, ignore_index=True))
    model = fit._result.model
    assert len(model.equations(model.study).collapsed.weights) <= len(frame)
    assert_allclose(fit.population_size_, weighted.population_size_, rtol=1e-7)
    assert_allclose(fit.population_size_se_, weighted.population_size_se_, rtol=1e-6)

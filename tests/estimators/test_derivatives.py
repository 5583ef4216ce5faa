"""Analytic derivatives against central differences, away from the root."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skcapture as sk
from skcapture.core._system import differences
from skcapture.data._validate import read_study
from skcapture.datasets import make_study

WEATHER = {"rain": [0, 1, 0, 0.5, 1]}
CHAO = [
    sk.GeneralizedChao(likelihood=likelihood, link=link, **terms)
    for likelihood in ("exact", "approximate")
    for link, terms in [
        ("logit", {"behavior": True, "occasion_covariates": WEATHER}),
        ("probit", {"formula": "x1 * behavior + z * trend"}),
        ("cloglog", {"time": True, "behavior": True}),
        ("probit", {}),
    ]
]
CASES = [
    *CHAO,
    sk.ParametricEM(),
    sk.ParametricEM(correlated_errors=True, time=True, behavior=True),
    sk.ParametricEM(behavior=True, error_variance={"x1": 0.0, "x2": 0.2}),
    sk.ParametricEM(formula="x1 + z * trend", error_by="z"),
    sk.ConditionalScore(random_effect=True, formula="x1"),
    sk.ConditionalScore(random_effect=True, centered=False, formula="x1 * z"),
    sk.ConditionalScore(replicates="gmm"),
    sk.ConditionalScore(replicates="gmm_in_sample", random_effect=True, formula="x1"),
]


@pytest.mark.parametrize("has_gaps", [False, True])
@pytest.mark.parametrize("estimator", CASES, ids=repr)
def test_the_information_and_the_slopes_of_the_size(estimator, has_gaps):
    design = {"coef": [0.6, -0.4], "group_coef": 0.3, "error_variance": 0.2}
    frame = make_study(500, random_effect_sd=0.9, random_state=0, **design).frame
    if has_gaps:
        frame["capture[2]"] = frame["capture[2]"].mask(
            (frame["capture[2]"] == 0) & (frame["z"] == 1)
        )
    model, rng = estimator._run(read_study(frame)).model, np.random.default_rng(0)
    system = model.equations(model.study).reweighted(rng.random(len(frame)))
    theta, k = model.theta * rng.normal(1, 0.05, len(model.theta)), len(model.theta)
    assert not system.totals(theta).numerical
    terms, numerical = system.terms(theta), differences(system.score_and_contributions, theta)
    assert_allclose(terms.information, -numerical[:, :k].T, rtol=1e-5, atol=1e-6)
    assert_allclose(terms.dh, numerical[:, k:], rtol=1e-5, atol=1e-6)
    if terms.bend is not None:
        bend = differences(lambda at: system.terms(at).dh @ system.weights, theta)
        assert_allclose(terms.bend(system.weights), bend, rtol=1e-5, atol=1e-6)

import copy
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import skcapture as sk
from skcapture.datasets import make_study
from skcapture.utils._findings import reconciled
from skcapture.utils._messages import Argument, Effect


def with_an_outlier():
    frame = make_study(300, error_variance=0, n_readings=1, random_state=0).frame
    frame["mass"] = 20 + 2 * frame.pop("x[1]")
    frame.index = [f"A{k}" for k in range(len(frame))]
    frame.loc["A3", "mass"] = 213
    return frame


@pytest.mark.parametrize(
    "estimator",
    [
        sk.Huggins(),
        sk.Penalized(sk.Huggins()),
        sk.Bootstrap(sk.Huggins(), n_resamples=5, random_state=0),
        sk.ModelAverage(),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_the_warnings_the_fit_and_the_json_hold_the_same_findings(estimator):
    with pytest.warns(sk.UnstableEstimateWarning) as caught:
        fit = estimator.fit(with_an_outlier())
    assert [warning.message.finding for warning in caught] == fit.findings_
    assert {warning.filename for warning in caught} == {__file__}
    by_code = {finding.code: finding for finding in fit.findings_}
    assert by_code["outlier"].rows == ("A3",)
    assert json.loads(sk.to_json(fit))["finding_codes"] == [f.code for f in fit.findings_]


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda f: pickle.loads(pickle.dumps(f))])
def test_a_copy_is_the_same_finding(duplicate):
    parts = ("Set ", Argument("error_by", "sex"), ".")
    finding = sk.Finding(*parts, code="a", direction="either", rows=[7], remedy={"error_by": "sex"})
    assert duplicate(finding) == "Set error_by='sex'."
    assert vars(duplicate(finding)) == vars(finding)


def test_findings_that_agree_are_left_alone():
    low = sk.Finding("A, so ", Effect("it is too low"), ".", code="a", direction="low")
    other = sk.Finding("B.", code="b", direction="either")
    assert [f.direction for f in reconciled([low, other, low])] == ["low", "either"]


def test_opposite_directions_are_never_given_together():
    # Poisson counts on three occasions make the size too high, and an outlier too low.
    frame = make_study(3000, n_occasions=3, error_variance=0, n_readings=1, random_state=0).frame
    frame["mass"] = 20 + 2 * frame.pop("x[1]")
    with pytest.warns(sk.UnstableEstimateWarning):
        assert [finding.direction for finding in sk.Zelterman().fit(frame).findings_] == ["high"]
    frame.loc[frame.index[3], "mass"] = 213
    with pytest.warns(sk.UnstableEstimateWarning):
        findings = sk.Zelterman().fit(frame).findings_
    directions = {finding.code: finding.direction for finding in findings}
    assert directions["few_occasions"] == directions["outlier"] == "either"
    assert "too low" not in " ".join(findings)
    assert "too high" not in " ".join(findings)


def test_lists_count_individuals_and_a_users_word_stays():
    rng = np.random.default_rng(0)
    on_list = np.eye(3, dtype=int)[rng.integers(3, size=60)]
    on_list[:20, 0] = 1
    kind = pd.DataFrame({"kind": np.where(np.arange(60) < 40, "plant", "animal")})
    frame = sk.make_capture_frame(on_list, Z=kind, lists=["a", "b", "c"])
    with pytest.raises(sk.EstimationError, match="20 individuals with kind = 'animal'"):
        sk.LogLinear().fit(frame)

"""The codes, directions and remedies of the findings about measurement error."""

import warnings

import numpy as np
import pytest

import skcapture as sk
from skcapture.datasets import make_study
from skcapture.utils._messages import Argument, Effect, message_of, parts_of
from tests.simulators import field_study, readings


def finding_of(estimator, frame, code):
    """Fit the estimator, and return its one finding with that code."""
    with warnings.catch_warnings(action="ignore"):
        estimator.fit(frame)
    (finding,) = [finding for finding in estimator.findings_ if finding.code == code]
    return finding


@pytest.fixture(scope="module")
def frame():
    return make_study(1000, error_variance=0.2, random_state=0).frame


def test_an_error_that_differs_by_group_names_the_group(frame):
    rng = np.random.default_rng(0)
    observer = rng.choice(["a", "b"], len(frame))
    values = frame[readings(frame)]
    noise = (observer == "a")[:, None] * rng.normal(0, 0.8, values.shape)
    uneven = frame.assign(observer=observer, **values + noise)

    finding = finding_of(sk.ConditionalScore(), uneven, "unequal_error_variance")
    assert (finding.direction, finding.rows) == ("either", ())
    assert finding.remedy == {"error_by": "observer"}
    assert Argument("error_by", "observer") in finding.parts
    assert not sk.ConditionalScore(**finding.remedy).fit(uneven).findings_


def test_a_wrong_error_variance_is_remedied_by_estimating_it(frame):
    finding = finding_of(sk.ConditionalScore(error_variance=0.05), frame, "error_variance_mismatch")
    assert (finding.direction, finding.remedy) == ("either", {"error_variance": None})


def test_copied_replicates(frame):
    copied = frame.drop(columns=readings(frame)[1:]).assign(**{"x[2]": frame["x[1]"]})
    finding = finding_of(sk.ConditionalScore(), copied, "identical_replicates")
    assert (finding.direction, finding.remedy) == (None, {"error_variance": ...})


def test_errors_that_were_wrongly_taken_as_independent():
    frame = field_study(1000, error_variance=0.5, error_correlation=0.8, random_state=0).frame
    finding = finding_of(sk.ConditionalScore(correlated_errors=False), frame, "correlated_errors")
    assert finding.remedy == {"error_variance": None, "correlated_errors": True}


def test_a_column_computed_from_the_readings(frame):
    derived = frame.assign(square=frame["x[1]"] ** 2)
    assert finding_of(sk.ConditionalScore(), derived, "derived_covariate").direction == "either"


def test_mean_readings_whose_number_follows_the_captures(frame):
    estimator = sk.ConditionalScore(replicates="mean")
    finding = finding_of(estimator, frame, "readings_depend_on_captures")
    assert finding.remedy == {"replicates": "all"}


def test_a_covariate_in_two_groups_is_not_normal():
    frame = make_study(4000, distribution="mixture", coef=0.3, random_state=0).frame
    assert finding_of(sk.ParametricEM(), frame, "non_normal_covariate").direction == "either"


def test_a_random_effect_beside_error_makes_the_size_too_high():
    frame = make_study(600, n_occasions=8, random_effect_sd=1, random_state=0).frame
    finding = finding_of(sk.ConditionalScore(random_effect=True), frame, "approximate_correction")
    assert finding.direction == "high"
    assert Effect("the size is too high") in finding.parts


@pytest.mark.parametrize(("n_kept", "argument"), [(0, "with_error"), (1, "error_variance")])
def test_errors_name_the_argument_that_would_help(frame, n_kept, argument):
    with pytest.raises(ValueError, match=f"{argument}=") as raised:
        sk.ConditionalScore().fit(frame.drop(columns=readings(frame)[n_kept:]))
    assert Argument(argument) in parts_of(message_of(raised.value))

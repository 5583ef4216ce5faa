"""Advice is shown as flags because of a message's parts, and never because of its wording."""

import shlex

import pytest

import skcapture as sk
from skcapture.base import CaptureEstimator
from skcapture.cli._flags import in_flags
from skcapture.cli._parser import make_parser
from skcapture.utils._messages import Argument, EstimatorName, Message


@pytest.mark.parametrize(
    ("part", "shown"),
    [
        (Argument("error_variance"), "--error-variance"),
        (Argument("reliability", 0.9), "--reliability 0.9"),
        (Argument("behavior", True), "--behavior"),
        (Argument("behavior", False), "no --behavior"),
        (Argument("day_first", False), "--no-day-first"),
        (Argument("lists", False), "--lists no"),
        (Argument("interactions", None), "no --interactions"),
        (Argument("method", "inverted"), "--interval inverted"),
        (Argument("method", "carle_strub"), "--form carle-strub"),
        (Argument("random_state", 1), "--seed 1"),
        (Argument("min_propensity", 0.1), "min_propensity=0.1"),
        (EstimatorName("Huggins"), "--method huggins"),
        (EstimatorName("InverseProbabilityWeighting"), "--missing weight"),
        (EstimatorName("SIMEX"), "--simex"),
        (EstimatorName("ByGroup"), "--by COLUMN"),
        (EstimatorName("OnCovariates"), "OnCovariates"),
        ("the column drop=['x'] of Removal", "the column drop=['x'] of Removal"),
    ],
)
def test_each_kind_of_part(part, shown):
    assert in_flags(Message("Use ", part, ".")) == f"Use {shown}."


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("drop", ["trap, line", "it's"]),
        ("na_values", ["-99", "?"]),
        ("where", {"plot": ["1", "2"], "sex": ["f"]}),
        ("ratio", {"f": 1.0, "m": 1.5}),
        ("interactions", [["a", "b"], ["b", "c"]]),
        ("formula", "log(effort) + sex"),
    ],
)
def test_the_parser_reads_advice_back(name, value):
    words = shlex.split(in_flags(Message(Argument(name, value))))
    assert getattr(make_parser().parse_args(["fit", "a.csv", *words]), name) == value


def test_every_estimator_has_a_flag():
    for name in sk.__all__:
        value = getattr(sk, name)
        if isinstance(value, type) and issubclass(value, CaptureEstimator):
            assert in_flags(Message(EstimatorName(name))).startswith("--")


def test_other_commands_say_which_flags_belong_to_fit():
    advice = Message("Give ", Argument("reliability"), ".")
    assert in_flags(advice, "report") == "Give --reliability."
    advice = Message(advice, " Or use ", EstimatorName("Removal"), ".")
    assert in_flags(advice, "compare") == (
        "Give --reliability. Or use --method removal. (--method is an option of skcapture fit.)"
    )

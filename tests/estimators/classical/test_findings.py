"""The codes, directions and remedies of the classical estimators' findings."""

import pytest

import skcapture as sk

pytestmark = pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")


def finding_of(fit, code):
    (finding,) = (finding for finding in fit.findings_ if finding.code == code)
    return finding


def test_few_recaptures():
    petersen = sk.Petersen().fit_totals(caught=[50, 40], recaptured=[0, 4])
    assert finding_of(petersen, "few_recaptures").direction == "either"
    jackknife = sk.Jackknife(n_occasions=5).fit_frequencies([90, 9, 1])
    assert finding_of(jackknife, "few_recaptures").direction == "low"


def test_low_coverage():
    fit = sk.SampleCoverage(n_occasions=5).fit_frequencies([90, 9, 1])
    assert finding_of(fit, "low_coverage").direction == "either"


@pytest.mark.parametrize(
    ("method", "remedy"), [("carle_strub", {"method": "schnute"}), ("schnute", {})]
)
def test_removals_that_do_not_fall_evenly(method, remedy):
    fit = sk.Removal(method).fit_totals([400, 200, 20, 60, 5])
    finding = finding_of(fit, "catch_totals")
    assert (finding.direction, finding.rows, finding.remedy) == ("low", (), remedy)


def test_a_marked_share_that_does_not_grow():
    fit = sk.Schnabel().fit_totals(caught=[100, 100, 100, 100], recaptured=[0, 50, 10, 5])
    assert finding_of(fit, "catch_totals").direction == "either"


def test_losses_that_schnabel_does_not_count():
    fit = sk.Schnabel().fit_totals(
        caught=[300, 210, 210], recaptured=[0, 60, 107], released=[200, 210, 210]
    )
    assert finding_of(fit, "losses_on_capture").direction == "low"

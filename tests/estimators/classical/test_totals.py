"""Totals by occasion: from arrays, from files and on the command line."""

import io
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import skcapture as sk
from skcapture.cli import main
from skcapture.data._totals import OccasionTotals
from skcapture.data._validate import read_study
from skcapture.datasets import make_study
from skcapture.io import read_captures

pytestmark = pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")
SCHNABEL = "day,caught,recaptured,released\n1,20,0,20\n2,25,5,25\n3,22,8,22\n4,30,15,30\n"


def read(text, **options):
    return read_captures(io.StringIO(text), **options)


@given(st.integers(0, 10_000))
def test_totals_give_what_their_histories_give(seed):
    frame = make_study(150, coef=[], random_state=seed).frame
    frame["lost_on_capture"] = np.random.default_rng(seed).random(len(frame)) < 0.1
    totals = OccasionTotals.of(read_study(frame), "").to_frame()
    for estimator in (
        sk.Huggins(time=True),
        sk.Schnabel(),
        sk.Removal(),
        sk.FullLikelihood(sk.Huggins()),
    ):
        figures = [
            (f.population_size_, f.population_size_se_, *f.confidence_interval())
            for f in (estimator.fit(d) for d in (frame, totals))
        ]
        assert_allclose(*figures, rtol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        SCHNABEL,
        "Date;n;m\n2024-05-01;20;0\n2024-05-02;25;5\n2024-05-03;22;8\n2024-05-04;30;15\n",
        "Unmarked,Recaptures\n20,0\n20,5\n14,8\n15,15\n",
        "n_caught,n_recaptured,n_released\n20,0,20\n25,5,25\n22,8,22\n30,15,30\n",
    ],
)
def test_files(text):
    fit = sk.Huggins(time=True).fit(read(text))
    assert (fit.n_observed_, round(fit.population_size_, 1)) == (69, 107.5)


def test_a_saved_table_reads_back():
    totals = read("pass,catch,effort\n1,50,1.5\n2,30,1\n3,20,2\n")
    assert read(totals.to_csv()).equals(totals)


def test_real_files(real_data, peer_methods, capsys):
    for name, method, key in [
        ("pike_ny", "schnabel", "Schnabel"),
        ("smallmouth_bass", "removal", "removal-CarleStrub"),
    ]:
        assert main(["fit", str(real_data / f"{name}.csv"), "--method", method, "--json"]) == 0
        size = json.loads(capsys.readouterr().out)["population_size"]
        assert_allclose(size, peer_methods[f"{name} {key} FSA"]["N"], rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SCHNABEL.replace("2,25,5", "2,25,26"), "More were recaptured than caught: see occasion 2"),
        (SCHNABEL.replace("1,20,0", "1,20,3"), "had been marked"),
        (SCHNABEL.replace("3,22,8", "3,22.5,8"), "whole number"),
        (SCHNABEL.replace("3,22,8", "3,,8"), "row 4"),
        (SCHNABEL.replace("3,22,8", "2,22,8"), "twice"),
        (SCHNABEL.replace("1,20,0", "9,20,0"), "time order"),
        ("caught,new,recaptured\n20,20,0\n25,19,5\n", "do not add up"),
        ("day,caught,marked\n1,20,0\n2,25,5\n", "which is which"),
    ],
)
def test_faulty_files(text, words):
    with pytest.raises(ValueError, match=words):
        read(text)


def test_one_site_among_several():
    text = "site,pass,catch\na,1,77\na,2,50\na,3,37\nb,1,9\nb,2,3\nb,3,2\n"
    with pytest.raises(ValueError, match=r"by=\['site'\]"):
        read(text)
    with pytest.warns(UserWarning, match="left out"):
        read("pass,catch,depth\n1,77,3\n2,50,4\n")
    assert sk.Removal().fit(read(text, where={"site": "a"})).population_size_ == 233


@pytest.mark.parametrize(
    "call",
    [
        sk.Chao().fit,
        sk.Jackknife().fit,
        sk.FiniteMixture().fit,
        sk.Huggins(random_effect=True).fit,
        sk.Huggins(formula="previous").fit,
        sk.Bootstrap(sk.Schnabel()).fit,
        sk.ContinuousTimeMartingale().fit,
        sk.FullLikelihood(sk.Huggins(), penalty="chao").fit,
        sk.diagnostics.closure_test,
        lambda totals: sk.diagnostics.frequency_table(sk.Huggins().fit(totals)),
    ],
)
def test_what_needs_histories_refuses_totals(call):
    with pytest.raises(ValueError, match="totals by occasion"):
        call(read(SCHNABEL))


def test_unequal_effort_goes_to_huggins():
    effort = np.array([1, 2, 0.5, 2])
    p = 0.3 * effort / (1 + 0.3 * effort)
    catches = np.round(1e5 * p * np.cumprod([1, *(1 - p[:-1])])).astype(int)
    totals = read(
        "catch,effort\n" + "".join(f"{c},{e}\n" for c, e in zip(catches, effort, strict=True))
    )
    with pytest.raises(ValueError, match="same effort"):
        sk.Removal().fit(totals)
    table = sk.compare(totals)
    assert_allclose(table.loc["Huggins, effort", "population_size"], 1e5, rtol=1e-3)
    assert table.loc["Model average", "lower"] < 1e5 < table.loc["Model average", "upper"]


def test_carle_and_strubs_size_with_no_depletion_is_warned_of():
    with pytest.warns(sk.UnstableEstimateWarning, match="no upper limit"):
        sk.Removal().fit_totals([20, 22, 21])
    with pytest.raises(sk.EstimationError, match="no depletion"):
        sk.Removal("zippin").fit_totals([20, 22, 25])


def test_losses_from_the_first_sample_are_added_back():
    fit = sk.Petersen("petersen").fit_totals([120, 80], [0, 20], [100, 80])
    assert fit.population_size_ == 20 + 100 * 80 / 20

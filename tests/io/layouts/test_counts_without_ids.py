"""Depletion, two samples and sightings, against the results of FSA's and Chapman's formulas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import skcapture as sk
from skcapture.cli import main
from skcapture.io import read_captures


@pytest.fixture
def cases(real_data):
    return real_data.parent / "cases"


@pytest.mark.filterwarnings("ignore::skcapture.UnstableEstimateWarning")
@pytest.mark.parametrize(
    ("name", "by", "estimator", "sizes"),
    [
        ("depletion-two-streams", "stream", sk.Removal(), [192, 63]),
        ("passes-wide", "site", sk.Removal(), [99, 54, 25, 83]),
        ("passes-long-empty-site", "site", sk.Removal(), [99, 54, np.nan, 17]),
        ("fish-per-row-passes", "site", sk.Removal(), [49, 33]),
        ("two-sample-summary", "site", sk.Petersen(), [388.6, 345.9, 588.4]),
    ],
)
def test_sites_are_asked_for_and_then_fitted_apart(cases, name, by, estimator, sizes):
    with pytest.raises(ValueError, match=rf"read_captures\(.*, by=\['{by}'\]\)$"):
        read_captures(cases / f"{name}.csv")
    frame = read_captures(cases / f"{name}.csv", by=by)
    fit = sk.ByGroup(estimator, by).fit(frame)
    assert_allclose(fit.sizes_["population_size"], sizes, atol=0.05)

    # Sites that share one catchability add up to the one fit.
    pooled = sk.Huggins(formula="1").fit(frame)
    shared = pooled.subpopulation_sizes(by)
    assert_allclose(shared["n_observed"], fit.sizes_["n_observed"])
    assert shared["population_size"].sum() == pytest.approx(pooled.population_size_)


@pytest.mark.parametrize(
    ("name", "size"),
    [("batch-marks", 133.2), ("two-sample-Mnm", 1333.1), ("double-observer", 33.4)],
)
def test_two_samples_at_one_site(cases, name, size):
    frame = read_captures(cases / f"{name}.csv", by=[])
    assert sk.Petersen().fit(frame).population_size_ == pytest.approx(size, abs=0.05)


def test_a_site_with_no_catch_is_named(cases, capsys, tmp_path):
    path, page = str(cases / "passes-long-empty-site.csv"), tmp_path / "report.html"
    assert main(["fit", path, "--by", "site", "--method", "removal"]) == 0
    assert "C: No animal was caught" in capsys.readouterr().out
    assert main(["report", path, "--by", "site", "-o", str(page)]) == 0
    assert "No animal was caught" in page.read_text()
    assert "11 were used" in page.read_text()


def test_totals_of_several_sites_survive_a_csv(cases, tmp_path):
    frame = read_captures(cases / "passes-long-empty-site.csv", by="site")
    frame.to_csv(tmp_path / "totals.csv")
    pd.testing.assert_frame_equal(read_captures(tmp_path / "totals.csv", by="site"), frame)


def test_sites_that_are_fitted_as_one_are_warned_of(cases):
    frame = read_captures(cases / "passes-wide.csv", by="site")
    with pytest.warns(sk.UnstableEstimateWarning, match="separate study for each site"):
        together = sk.Removal().fit(frame)
    added_up = sk.Removal().fit(read_captures(cases / "passes-wide.csv", by=[]))
    assert together.population_size_ == added_up.population_size_


def test_each_site_has_its_own_effort(read):
    frame = read(
        "site,pass,catch,effort / a,1,40,1 / a,2,38,2 / a,3,8,1 / b,1,30,2 / b,2,12,2 / b,3,5,2",
        by="site",
    )
    alone = sk.Huggins().fit(frame[frame["site"] == "a"].drop(columns="site"))
    sizes = sk.ByGroup(sk.Huggins(), "site").fit(frame).sizes_["population_size"]
    assert sizes["a"] == pytest.approx(alone.population_size_)
    with pytest.warns(sk.UnstableEstimateWarning, match="same effort|no estimate"):
        assert list(sk.ByGroup(sk.Removal(), "site").fit(frame).estimators_) == ["b"]


def test_length_classes_stand_for_their_fish(read):
    frame = read("pass,length,count / 1,50,9 / 1,60,7 / 2,50,4 / 2,60,1 / 3,50,2")
    assert frame.filter(like="capture[").sum().tolist() == [16, 5, 2]
    assert frame["length"].value_counts().to_dict() == {50: 15, 60: 8}


def test_a_recapture_is_paired_with_the_marked_fish_most_like_it(read):
    frame = read("run,length,recap / 1,100,0 / 1,200,0 / 1,300,0 / 2,204,1 / 2,150,0")
    assert frame.to_numpy().tolist() == [[1, 0, 100], [1, 1, 200], [1, 0, 300], [0, 1, 150]]


def test_batch_marks_in_three_samples_give_totals(read):
    frame = read("sample,marked / 1,no / 1,no / 2,yes / 2,no / 3,yes / 3,yes / 3,no")
    assert frame[["n_caught", "n_recaptured"]].to_numpy().tolist() == [[2, 0], [2, 1], [3, 2]]


def test_the_corrections_apply_to_removed_fish():
    rng = np.random.default_rng(0)
    length = rng.normal(size=20_000)
    passes = rng.geometric(expit(0.8 * length))
    noisy = np.where(
        rng.random(len(length)) < 0.8, length + rng.normal(0, 0.7, len(length)), np.nan
    )
    sheet = pd.DataFrame({"pass": passes, "length": noisy})[passes <= 4]
    frame = read_captures(sheet, with_error=["length"])
    corrected = sk.JointLikelihood(error_variance=0.49, n_components=1).fit(frame)
    assert abs(corrected.population_size_ - 20_000) < 3 * corrected.population_size_se_
    assert corrected.coef_[0] == pytest.approx(0.8, abs=3 * corrected.cov_[1, 1] ** 0.5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("site,marked,caught,recaptured / a,10,20,12", "more were recaptured than were marked"),
        ("site,pass1,pass2 / a,10,-2", "must be a whole number"),
        ("pass,trout / 1,30 / 2,12 / 3,4", r"Each pass has one row(?s:.*)frequency='trout'"),
        ("pass1,pass2 / 10,4 / 20,9", "no column tells all the rows apart"),
        ("run,recap / 1,no / 2,yes / 2,yes / 2,no", "only 1 animal had been marked"),
    ],
)
def test_impossible_counts_are_refused(read, text, words):
    with pytest.raises(ValueError, match=words):
        read(text)


def test_a_pass_that_may_have_caught_nothing_is_warned_of(read):
    text = "site,pass,length / a,1,90 / a,2,80 / a,3,70 / b,1,95 / b,2,85"
    with pytest.warns(UserWarning, match="No animal is from pass 3 at 'b'"):
        assert read(text, by="site")["capture[3]"].isna().sum() == 2
    assert read(text, by="site", n_occasions=3)["capture[3]"].notna().all()
    with pytest.warns(UserWarning, match="no catch recorded for one of its earlier passes"):
        read("site,pass1,pass2,pass3 / a,30,NA,4")


def test_genetic_samples_give_each_individuals_count(cases):
    frame = read_captures(cases / "one-row-per-sample.csv")
    assert (len(frame), frame["n_captures"].sum()) == (64, 120)
    assert sk.TruncatedPoisson().fit(frame).population_size_ == pytest.approx(84, abs=1)

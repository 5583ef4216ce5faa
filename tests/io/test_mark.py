"""MARK's .inp files."""

import contextlib
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import skcapture as sk
from skcapture.io import read_mark
from tests.marks import too_simple


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("mark") / "study.inp"

    def read(content, *arguments, **names):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_mark(path, *arguments, **names)

    return read


@pytest.mark.parametrize("study", ["edwardsandeberhardt", "TaxiM", "simple_closed1"])
@pytest.mark.parametrize(
    ("model", "terms"), [("M0", {}), ("Mt", {"time": True}), ("Mb", {"behavior": True})]
)
@too_simple
def test_real_studies_against_vgam(real_data, peers, study, model, terms):
    fit = sk.Huggins(**terms).fit(read_mark(real_data / f"{study}.inp"))
    peer = peers[f"{study} {model}"]
    assert round(fit.population_size_, 4) == peer["N"]
    assert round(fit.population_size_se_, 4) == peer["se"]


@pytest.mark.parametrize("group", ["1", "2"])
def test_groups_against_vgam(real_data, peers, group):
    frame = read_mark(real_data / "huggins.inp", groups=["1", "2"])
    fit = sk.Huggins().fit(frame[frame["group"] == group].drop(columns="group"))
    peer = peers[f"huggins group {group} M0"]
    assert round(fit.population_size_, 4) == peer["N"]
    assert round(fit.population_size_se_, 4) == peer["se"]


def test_cottontails_keep_every_digit_and_their_ids(real_data, cottontails):
    frame = read_mark(real_data / "edwardsandeberhardt.inp")
    assert ["".join(map(str, row)) for row in frame.to_numpy()] == cottontails
    assert (frame.index.name, *frame.index[:2]) == ("id", 557, 586)


def test_groups_losses_gaps_and_covariates(read):
    frame = read("1.1 2 0 9.5 9; 010 -1\n1 . 7; 000 0 0 1 1;", ["m", "f"], ["w[1]", "w[2]"])
    expected = {
        "capture[1]": [1.0, 1, 0, 0],
        "capture[2]": [np.nan, np.nan, 1, 1],
        "capture[3]": [1.0, 1, 0, 0],
        "lost_on_capture": [False, False, True, False],
        "w[1]": [9.5, 9.5, np.nan, np.nan],
        "w[2]": [9.0, 9, 7, 7],
        "group": pd.Categorical(["m", "m", "m", "f"], ["m", "f"]),
    }
    assert_frame_equal(frame, pd.DataFrame(expected))


@pytest.mark.parametrize(
    ("text", "index"),
    [
        ("/* title */\n/* 07 */ 10 1;\n/* a;b */\n01 1;", ["07", "a;b"]),
        ("/* a */ 10 1; /* b */ 01 1;", ["a", "b"]),
        ("/* title */\n10 1; /* a */\n01 1; /* b */\n", [0, 1]),
        ("/* male */ 10 1;\n/* male */ 01 1;", [0, 1]),
        ("/* a */ 10 2;\n/* b */ 01 1;", [0, 1, 2]),
    ],
)
def test_comments_are_ids_only_where_each_names_one_animal(read, text, index):
    assert read(text).index.tolist() == index


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, end):
    text = "/* Zoé */ 101 1;\n/* Noé */ 011 1;\n"
    assert_frame_equal(read(text.replace("\n", end).encode(encoding)), read(text))


@pytest.mark.parametrize(
    ("text", "names", "message"),
    [
        ("101 1 0;", {}, "followed by '1 0'.*groups= and covariates="),
        ("101 1 0 3;", {"covariates": ["x"]}, "account for 3 numbers and now account for 2"),
        ("101 1;", {"groups": ["a", "b"]}, "account for 1 number and now account for 2"),
        ("101 1 0;", {"groups": ["a", "a"]}, "different names"),
        ("101 1 0;", {"covariates": ["n_captures"]}, "Choose a different name"),
        ("101 1 0;", {"groups": ["a"], "covariates": ["group"]}, "Choose a different name"),
        ("101 1;\n101 1;\n011 1\n110 1;", {}, "line 3 has 3 numbers.*semicolon"),
        ("101 1;\n011 1\n110 1", {}, "line 2.*semicolon"),
        ("101 1;\n/* lost\n011 1;", {}, "line 2 is never closed"),
        ("/* a\nb */ 101 1;\n11 1;\n011 1;", {}, "line 3 has 2 occasions"),
        ("1A1 1;", {}, "line 1 is '1A1'"),
        ("101;", {}, "no frequency"),
        ("101 1;\n011 1.5;", {}, "row 2 is not a whole number"),
        ("101 .;", {}, "'.' for a frequency"),
        ("101 1 2,5;", {"covariates": ["x"]}, "'2,5' for a covariate"),
        ("101 1;\n000 4;", {}, "no capture in row 2"),
        ("101 0;", {}, "no animals"),
        ("/* nothing */", {}, "no records"),
        ("101 1000000000000;", {}, "animals in the frequencies than the limit of 1,000,000"),
        ("101 -1e999;", {}, "limit of 1,000,000"),
        ("101 600000; 011 600000;", {}, "limit of 1,000,000"),
        pytest.param("1" * 1000 + " 900000;", {}, "cells in the capture frame", id="cells"),
        pytest.param("1" * 2001 + " 1;", {}, "occasions in a history", id="occasions"),
        pytest.param("101 1\n" * 3000, {}, "semicolons missing", id="fields"),
    ],
)
def test_refusals(read, text, names, message):
    with pytest.raises(ValueError, match=message):
        read(text, **names)


def test_a_group_named_as_a_covariate_is_pointed_out(real_data, read):
    with pytest.warns(UserWarning, match=r"frequency of 0 are left out.*'sex'.*groups="):
        read_mark(real_data / "huggins.inp", covariates=["sex"])
    assert len(read("10 1 1; 01 1 0; 11 0 0;", covariates=["sex"])) == 2


def test_numbers_that_may_mark_gaps(read):
    with pytest.warns(UserWarning, match=r"'x' is -999 on line 2.*write '\.'"):
        read("10 1 2.1;\n01 1 -999;", covariates=["x"])


COMMENTS = st.text("ab1 ;*\n", max_size=6).map(lambda text: f"/*{text}*/")
GAPS = st.lists(st.sampled_from([" ", "\t", "\n", "\r\n"]) | COMMENTS, min_size=1, max_size=2)


@st.composite
def studies(draw):
    """The text of a file, and a row for each animal that it describes."""
    n_occasions, n_groups, n_covariates = (draw(st.integers(*r)) for r in [(2, 25), (1, 3), (0, 2)])
    histories = st.text("01.", min_size=n_occasions, max_size=n_occasions)
    text, animals = "", []
    for k in range(draw(st.integers(1, 5))):
        history = draw(histories.filter(lambda history: "1" in history))
        frequencies = [draw(st.integers(-2 if k else 1, 3)) for _ in range(n_groups)]
        covariates = [draw(st.floats(-1e9, 1e9)) for _ in range(n_covariates)]
        for field in [history, *frequencies, *covariates, ";"]:
            text += "".join(draw(GAPS)) + str(field)
        cells = [np.nan if symbol == "." else int(symbol) for symbol in history]
        for group, frequency in enumerate(frequencies):
            animals += [[*cells, frequency < 0, group, *covariates]] * abs(frequency)
    return text, list("abc"[:n_groups]), list("xz"[:n_covariates]), np.array(animals, float)


@pytest.mark.filterwarnings("ignore:The covariate .* is -?9+ on line")
@given(studies())
def test_any_layout_of_a_study_reads_back(read, study):
    text, groups, covariates, animals = study
    frame = read(text, groups, covariates)
    lost = frame.get("lost_on_capture", np.zeros(len(frame)))
    blocks = [frame.filter(like="capture["), lost, frame["group"].cat.codes, frame[covariates]]
    assert_array_equal(np.column_stack(blocks).astype(float), animals)


PIECES = ["101", "0.1", "1", "-2", "1e12", "1e999", ".", ";", " ", "\n", "/*", "*/", "/", "é"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.binary(max_size=30))
@pytest.mark.filterwarnings("ignore:The last record")
def test_anything_else_is_read_or_refused(read, content):
    with contextlib.suppress(ValueError):
        assert (read(content).filter(like="capture[").sum(axis=1) >= 1).all()


@given(studies(), st.data())
def test_a_lost_semicolon_is_never_read_past(read, study, data):
    text, groups, covariates, _ = study
    records = re.sub(r"/\*.*?\*/", " ", text, flags=re.DOTALL).split(";")
    k = data.draw(st.integers(1, len(records) - 1))
    assume(k < len(records) - 1 or len(records) == 2)  # the last one may be missing
    with pytest.raises(ValueError, match=r"semicolon|must account for"):
        read(";".join(records[:k]) + " " + ";".join(records[k:]), groups, covariates)

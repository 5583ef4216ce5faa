"""Tables with a row for each animal."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import skcapture as sk
from skcapture.datasets import load_deer_mice, make_study
from skcapture.io import read_captures
from tests.marks import too_simple

CELLS = [[1, 0, 1], [0, 1, 0], [0, 0, 1]]


@pytest.mark.parametrize(
    ("file", "n_occasions", "covariates"),
    [
        ("deermice.csv", 6, ["sex", "age", "weight"]),
        ("black_bears.csv", 8, ["sex"]),
    ],
)
def test_real_histories(real_data, file, n_occasions, covariates):
    frame, table = read_captures(real_data / file), pd.read_csv(real_data / file)
    assert list(frame) == [f"capture[{j + 1}]" for j in range(n_occasions)] + covariates
    assert_frame_equal(frame.set_axis(table.columns, axis=1), table)


@pytest.mark.parametrize(
    ("file", "arguments"),
    [
        ("prinia_1993_tail.csv", {}),
        ("netherlands_immigrants.csv", {}),
        ("farm_submissions.csv", {"count": "TOTAL_SUB", "case_sensitive": True}),
    ],
)
def test_real_counts(real_data, file, arguments):
    table = pd.read_csv(real_data / file)
    table = table.set_index("id") if "id" in table else table
    table = table.rename(columns={table.columns[0]: "n_captures"})
    assert_frame_equal(read_captures(real_data / file, **arguments), table)


@pytest.mark.parametrize("study", ["bird", "mouse", "possum"])
def test_real_r_tables(real_data, study):
    frame = read_captures(real_data / f"{study}.txt")
    table = pd.read_csv(real_data / f"{study}.txt", sep=" ").set_index("i")
    roles = {"y": "n_captures", "t1": "first_capture"}
    assert_frame_equal(frame, table[["y", "t1", "x"]].rename(columns=roles))


def test_a_first_occasion_that_cannot_be_one_is_left_out(read):
    with pytest.warns(UserWarning, match=r"'t1' is left out.*first capture.*drop=\['t1'\]"):
        assert "first_capture" not in read("id,y,t1 / a,2,5 / b,1,2", n_occasions=5)


@pytest.mark.parametrize(("study", "n_occasions"), [("bird", 17), ("mouse", 14)])
@too_simple
def test_real_r_tables_against_vgam(real_data, peers, study, n_occasions):
    path = real_data / f"{study}.txt"
    frame = read_captures(path, n_occasions=n_occasions, with_error=["x"], drop=["t1"])
    assert list(frame) == ["n_captures", "n_occasions", "x[1]"]
    assert_allclose(sk.Huggins().fit(frame).population_size_, peers[f"{study} Mh x"]["N"], 1e-5)


def test_an_unknown_name_is_asked_for(real_data):
    with pytest.raises(ValueError, match=r"found 'total_sub', 'log_size'.*count="):
        read_captures(real_data / "farm_submissions.csv")


@pytest.mark.parametrize(
    ("text", "arguments"),
    [
        ("y1,y2,y3 / 1,0,1 / 0,1,0 / 0,0,1", {}),
        ("Night 3,Night 1,Night 2 / 1,1,0 / 0,0,1 / 1,0,0", {}),
        ("1,2,3 / 1.0,0.0,1.0 / 0,1,0 / 0,0,1", {}),
        ("id,2001,2002,2003 / 7,1,0,1 / 8,0,1,0 / 9,0,0,1", {"lists": False}),
        ("id,2/6/24,13/5/24,14/5/24 / a,1,1,0 / b,0,0,1 / c,1,0,0", {}),
        ("y1,y2,y3 / TRUE,FALSE,TRUE / no,yes,no / N,N,Y", {}),
        ("y1,y2,y3 / x,,x / ,1, / ,,1", {}),
        ("mon,tue,wed / 1,0,1 / 0,1,0 / 0,0,1", {"captures": ["Mon", "Tue", "Wed"]}),
        ("q1,q2,q4 / 1,0,1 / 0,1,0 / 0,0,1", {"captures": ["q"]}),
        ("ch / 101 / 010 / 001", {}),
        ("y / 101 / 010 / 001", {}),
        ("seen / 101 / 010 / 001", {}),
        ("Capture history / 1 0 1 / 0 1 0 / 0 0 1", {}),
        ('ch / \'101 / ="010" / "001"', {}),
        ("ch / 101 / 10 / 1", {"n_occasions": 3}),
        ("ch / 101.0 / 10.0 / 1.0", {"n_occasions": 3}),
        ("ch / 1.01E+02 / 1.00E+01 / 1", {"n_occasions": 3}),
    ],
)
def test_forms_of_captures(read, text, arguments):
    assert_frame_equal(read(text, **arguments).reset_index(drop=True), sk.make_capture_frame(CELLS))


def test_occasions_not_sampled(read):
    expected = [[1, np.nan, 0], [0, 1, 0]]
    assert_array_equal(read("ch / 1.0 / 010"), expected)
    assert_array_equal(read("y1,y2,y3 / 1,.,0 / 0,1,0"), expected)
    with pytest.warns(UserWarning, match=r"empty cells in row 2.*na_values=\[''\]"):
        assert_array_equal(read("y1,y2,y3 / 1,,0 / 0,1,0"), expected)
    assert_array_equal(read("y1,y2,y3 / 1,,0 / 0,1,0", na_values=[""]), expected)


def test_cottontails_as_text_and_as_numbers(read, cottontails):
    expected = sk.make_capture_frame(cottontails)
    assert_frame_equal(read("\n".join(["ch", *cottontails])), expected)
    integers = pd.DataFrame({"ch": [int(history) for history in cottontails]})
    assert_frame_equal(read_captures(integers, n_occasions=18), expected)
    with pytest.raises(ValueError, match="lost digits"):
        read_captures(integers.astype(float), n_occasions=18)
    for spelling in ("{:.0f}", "{!r}", "{:.5E}", "{:.15g}"):
        rounded = [spelling.format(float(history)) for history in cottontails]
        with pytest.raises(ValueError, match="lost digits"):
            read("\n".join(["ch", *rounded]), n_occasions=18)
    zeroed = [history.lstrip("0") for history in cottontails]
    zeroed = [digits[:15].ljust(len(digits), "0") for digits in zeroed]
    with pytest.raises(ValueError, match="lost digits"):
        read("\n".join(["ch", *zeroed]), n_occasions=18)


def test_frequencies(read):
    frame = read("ch,freq,sex / 11,2,f / 00,0,f / 01,-1,m")
    assert frame.to_numpy().tolist() == [[1, 1, False, "f"]] * 2 + [[0, 1, True, "m"]]
    assert frame.index.tolist() == [0, 1, 2]
    assert read("count,frequency / 1,3 / 2,1")["n_captures"].tolist() == [1, 1, 1, 2]
    assert len(read("ch,n / 11,4 / 01,3", frequency="n")) == 7


TRAITS = "ch,mass1,mass_2,tail,age1,age2,plot / 01,9,9.5,3,0,1,10 / 11,8,,4,1,0,2"


@pytest.mark.parametrize(
    ("arguments", "columns"),
    [
        ({}, "mass[1] mass[2] tail age1 age2 plot"),
        ({"with_error": []}, "mass1 mass_2 tail age1 age2 plot"),
        ({"with_error": ["Mass", "tail"], "covariates": []}, "mass[1] mass[2] tail[1]"),
        ({"with_error": ["mass1", "mass_2"], "covariates": "plot"}, "mass1[1] mass_2[1] plot"),
        ({"covariates": ["mass"]}, "mass[1] mass[2]"),
        ({"drop": ["mass", "age"]}, "tail plot"),
    ],
)
def test_choice_of_covariates(read, arguments, columns):
    assert list(read(TRAITS, **arguments))[2:] == columns.split()


def test_types_of_covariates(read):
    assert read(TRAITS, categorical=["plot"])["plot"].cat.categories.tolist() == ["2", "10"]
    frame = read("ch,adult,test / 01,TRUE,+ / 11,false,-")
    assert frame[["adult", "test"]].to_numpy().tolist() == [[True, "+"], [False, "-"]]
    ordered = pd.Categorical(["old", "young"], ["young", "old"])
    assert read_captures(pd.DataFrame({"y": [1, 2], "age": ordered}))["age"].dtype == ordered.dtype


def test_case_that_may_have_a_meaning(read):
    text = "ch,Locus / 01,AA / 11,Aa / 10,aa"
    with pytest.warns(UserWarning, match=r"'AA', 'Aa', 'aa'.*case_sensitive=True"):
        read(text)
    assert read(text, case_sensitive=True)["Locus"].tolist() == ["AA", "Aa", "aa"]


@pytest.mark.parametrize(
    ("name", "first", "second", "reason"),
    [
        ("total", 1, 2, "number of captures"),
        ("n", 1, 2, "number of captures"),
        ("recaptures", 0, 1, "number of captures"),
        ("n_captures", 1, 2, "number of captures"),
        ("notes", "limps", "", "notes"),
        ("born", "2020-01-01", "2021-03-04", "dates"),
        ("tail", "", "NA", "empty"),
    ],
)
def test_columns_are_left_out_aloud(read, name, first, second, reason):
    text = f"{name},y1,y2 / {first},0,1 / {second},1,1"
    with pytest.warns(UserWarning, match=f"'{name}' is left out.*{reason}.*drop="):
        assert list(read(text)) == ["capture[1]", "capture[2]"]
    assert list(read(text, drop=[name])) == ["capture[1]", "capture[2]"]


def test_guesses_are_made_aloud(read):
    with pytest.warns(UserWarning, match=r"captures=\['q'\]"):
        assert_array_equal(read("q1,q2 / 0,1 / 1,1"), [[0, 1], [1, 1]])
    with pytest.warns(UserWarning, match=r"with_error=\['mass'\]"):
        read("n_captures,mass1,mass2 / 1,3,4 / 2,5,6")


@pytest.mark.parametrize(
    ("text", "index"),
    [("ring,y / 007,1 / 012,2", ["007", "012"]), ("ID,y / 7.0,1 / 12,2", [7, 12])],
)
def test_ids(read, text, index):
    assert read(text).index.tolist() == index


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("ch / 101 / 10 / 1", {}, "lost their leading zeros.*n_occasions=3"),
        ("ch / 101.0 / 110.0", {}, "lost their leading zeros"),
        ("ch / 1011 / 10", {"n_occasions": 3}, "row 2, which is longer than n_occasions"),
        ("ch / 101 / 010 / 11", {"n_occasions": 3}, "'11' in row 4, but the other histories"),
        ("ch / 1.1 / 1011", {"n_occasions": 4}, "zeros at both ends"),
        ("ch / 101 / 021", {}, "'021' in row 3, but a history may hold only"),
        ("ch / 101 / 000", {}, "no capture in row 3"),
        ("ch,x / 101,1 / ,2", {}, "no history in row 3"),
        ("ch / 101 / 011", {"n_occasions": 4}, "the data have 3 occasions"),
        ("y / 101 / 10 / 1", {}, "count='y' or history='y'"),
        ("y / 1 / 2.5", {}, "'2.5' in row 3, which is not a number of captures"),
        ("y / 1 / 7", {"n_occasions": 5}, "row 3, more than n_occasions"),
        ("y1,y2,y3 / 1,0,1 / 0,2,1", {}, "'y2' has '2' in row 3"),
        ("y1,y2,y4 / 1,0,1", {}, "not numbered 1, 2, 3.*captures="),
        ("a1,a2,b1,b2 / 1,0,1,1", {}, "'a', 'b' could each be the captures"),
        ("ch,y1,y2 / 01,0,1", {}, "'y1', 'y2' could hold captures too"),
        ("y1,y2,n_captures / 1,1,1 / 0,1,1", {}, "'n_captures' disagrees"),
        ("ch,n / 11,4 / 01,3", {}, "frequency='n'"),
        ("ch,freq / 11,2 / 01,1", {}, "frequency='freq'"),
        ("ch,freq / 11,1000000000000", {}, "limit of 1,000,000. The largest is in row 2"),
        ("ch,freq / 11,0.5", {}, "row 2 is not a whole number"),
        ("id,ch / a,01 / b,11 / a,10", {}, "'a' in rows 2, 4, but each animal must have one row"),
        ("id,ch / 9.85E+14,01", {}, "an id that was rounded"),
        ("ring,tag,ch / a,b,01", {}, "'ring', 'tag' could each be the id.*id="),
        ("ch,sex / 01,f", {"covariates": ["age"]}, "names 'age', but the columns are 'ch', 'sex'"),
        ("ch,sex / 01,f", {"covariates": ["sex"], "drop": ["sex"]}, "another role or is dropped"),
        ("ch,sex / 01,f", {"history": "ch", "count": "sex"}, "only one of"),
        ("ch,sex / 01,f", {"history": "ch", "date": "sex"}, "Give only one of them"),
    ],
)
def test_refusals(read, text, arguments, message):
    with pytest.raises(ValueError, match=message):
        read(text, **arguments)


def saved_frames():
    study = make_study(60, error_variance={"Tape": 1, "laser": 0.1}, group_coef=1, random_state=0)
    yield study.frame
    yield study.frame.rename_axis("Ear mark")
    yield study.frame.sample(30, replace=True, random_state=0).rename_axis("id")
    yield load_deer_mice()
    exact = {
        "Sex": ["f", "F", None],
        "n": [1.0, 2, 3],
        "adult": [True, False, True],
        "t1": [1, 2, 2],
    }
    exact |= {"site": ["?", "-", "a, b"], "effort": np.arange(9).reshape(3, 3) / 7}
    frame = sk.make_capture_frame(["1.1", "010", "001"], {"Mass": [np.nan] * 3}, exact)
    yield frame.set_axis(["007", "a", "A"])
    yield sk.make_capture_frame(frame.assign(lost_on_capture=[True, False, False]))
    yield sk.make_capture_frame(
        [1, 10, 11], Z=np.arange(6.0).reshape(3, 2), n_occasions=[5, 12, 12]
    )
    yield sk.make_capture_frame([1, 2, 2], Z={"first_capture": [3, 1, 2]}, n_occasions=4)
    yield sk.make_capture_frame(["101", "010"], Z={"first_capture": [3.5, 1]})
    for times in ([0.5, 1.25, 3, None], pd.to_datetime(["2024-01-02 03:04:05"] * 3 + [None])):
        times = pd.Series(times) if isinstance(times, list) else pd.Series(times.as_unit("us"))
        table = {"capture_time[1]": times[:2].to_numpy(), "capture_time[2]": times[2:].to_numpy()}
        yield sk.make_capture_frame(pd.DataFrame(table))


@pytest.mark.parametrize("frame", list(saved_frames()))
def test_a_saved_capture_frame_reads_back(tmp_path, frame):
    frame.to_csv(path := tmp_path / "frame.csv")
    assert_frame_equal(read_captures(path), frame, check_exact=True)
    assert_frame_equal(read_captures(frame), frame, check_exact=True)
    frame.to_csv(path, index=False)
    assert_frame_equal(read_captures(path), frame.reset_index(drop=True), check_exact=True)


TALLY = "ch,{} / 100,43 / 010,16 / 110,8"


def test_tallies_with_a_usual_name(read):
    assert len(read(TALLY.format("animals"))) == 67
    assert len(read("times caught,Number of animals / 1,43 / 2,16")) == 59
    assert len(read("ch,sex,individuals / 10,f,4 / 10,m,3 / 11,f,1")) == 8


@pytest.mark.parametrize(
    "text",
    [
        TALLY.format("total"),
        "ch,males,females / 100,43,30 / 010,16,0",
        "ch,animals / 100,1 / 010,2 / 110,3",
        "ch,animals / 100,7 / 100,4 / 110,3",
    ],
)
def test_doubtful_tallies_are_refused(read, text):
    with pytest.raises(ValueError, match=r"frequency=.*covariates="):
        read(text)
    assert len(read(text, covariates=text.split()[0].split(",")[1:])) == text.count("/")


@pytest.mark.parametrize("text", [TALLY.format("f"), "captures,f / 1,43 / 2,16 / 3,8"])
def test_the_shape_of_a_tally_is_pointed_out(read, text):
    with pytest.warns(UserWarning, match=r"frequency='f'.*covariates="):
        read(text)
    assert len(read(text, frequency="f")) == 67
    assert len(read(text, covariates=["f"])) == 3


@pytest.mark.parametrize(
    "text",
    [
        TALLY.format("body mass"),
        TALLY.format("f") + " / 100,9",
        "id,ch,f / a,100,43 / b,010,16 / c,110,8",
    ],
)
def test_small_studies_are_not_taken_for_tallies(read, text):
    assert len(read(text)) == text.count("/")


def test_zeros_for_readings_that_were_not_taken(read):
    text = "id,y1,y2,y3,mass1,mass2,mass3,sex / 0,1,0,1,20,0,21,0 / 1,1,NA,0,25,0.00,0,1"
    with pytest.warns(UserWarning, match=r"0 where the animal was not caught.*na_values=\['0'\]"):
        read(text)
    nan = np.nan
    expected = [[1, 0, 1, 20, nan, 21, 0], [1, nan, 0, 25, nan, nan, 1]]
    assert_array_equal(read(text, na_values=["0"]), expected)
    assert read(text, na_values=[])["mass[2]"].tolist() == [0, 0]
    with pytest.warns(UserWarning, match="0 where the animal was not caught"):
        read("ch,mass1,mass2 / 101,20,21 / 010,25,0")
    assert read("ch,fat1,fat2 / 10,0,3 / 01,0,4")["fat[1]"].tolist() == [0, 0]


@pytest.mark.parametrize("arguments", [{}, {"with_error": ["mass"]}])
def test_readings_with_a_unit(read, arguments):
    frame = read("ch,mass1 (g),mass2 (g) / 11,20,22", **arguments)
    assert list(frame)[2:] == ["mass[1]", "mass[2]"]


def test_different_units_are_not_joined(read):
    assert list(read("ch,m1 (g),m2 (kg) / 11,20,0.02"))[2:] == ["m1 (g)", "m2 (kg)"]


def test_a_code_for_a_gap_among_negative_numbers(read):
    with pytest.warns(UserWarning, match=r"'-999' in row 4.*na_values="):
        read("ch,condition / 10,-0.4 / 11,0.3 / 01,-999")
    assert read("ch,chill / 10,-1.5 / 11,6 / 01,-9")["chill"][2] == -9

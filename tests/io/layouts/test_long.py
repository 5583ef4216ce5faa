"""Tables with a row for each capture."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import skcapture as sk
from skcapture.datasets import make_study
from skcapture.io import read_captures


def histories(frame):
    return ["".join(map(str, row)) for row in frame.filter(like="capture[").to_numpy()]


def field_records(frame):
    """A row for each capture, and more on the last occasion for any readings left over."""
    records = []
    for animal, row in frame.iterrows():
        occasions = np.flatnonzero(row.filter(like="capture[")) + 1
        readings = list(row.filter(like="x[").dropna().items())
        for k in range(max(len(occasions), len(readings))):
            name, value = readings[k] if k < len(readings) else ("", None)
            instrument = name[2:].rpartition(":")[0] or None
            occasion = occasions[min(k, len(occasions) - 1)]
            records.append((animal, occasion, value, instrument, row["z"]))
    table = pd.DataFrame(records, columns=["id", "occasion", "x", "instrument", "z"])
    return table.dropna(axis=1, how="all").sort_values("occasion", kind="stable")


@pytest.mark.parametrize(
    "design",
    [
        {},
        {"n_readings": 3, "p_reading": 0.7, "p_measured": 0.8},
        {"error_variance": {"tape": 0.4, "laser": 0.1}, "p_reading": 0.8},
    ],
)
def test_a_simulated_study_gives_the_same_estimates(tmp_path, design):
    frame = make_study(200, group_coef=0.5, random_state=0, **design).frame
    field_records(frame).to_csv(tmp_path / "study.csv", index=False)
    back = read_captures(tmp_path / "study.csv")
    assert_frame_equal(back, frame.rename_axis("id"), check_like=True, check_dtype=False)

    # The conditional score takes one error variance, so it refuses several instruments.
    for estimator in [sk.Huggins(time=True)] + [sk.ConditionalScore()] * ("x[1]" in frame):
        results = []
        for data in (frame, back):
            fit = estimator.fit(data[data.filter(like="x[").notna().any(axis=1)])
            results.append([fit.population_size_, fit.population_size_se_, *np.exp(fit.coef_)])
        assert_allclose(*results, rtol=1e-8)


def test_two_records_on_one_occasion_are_one_capture_and_two_readings(read):
    frame = read("id,occasion,mass / a,2,9.9 / a,1,9.1 / b,2,7 / a,1,9.3")
    assert histories(frame) == ["11", "01"]
    assert_array_equal(frame.filter(like="mass"), [[9.1, 9.3, 9.9], [7, np.nan, np.nan]])


@pytest.mark.parametrize(("one", "other"), [("f", "m"), (0, 1), (1, 3)])
def test_an_id_with_two_sexes_is_named(read, one, other):
    with pytest.raises(ValueError, match=r"Animal 'b7' has more than one 'sex'.* in rows 3, 4"):
        read(f"id,occasion,sex / a,1,{one} / b7,1,{one} / b7,2,{other}")


def test_which_numbers_are_readings(read):
    text = "id,occ,mass,age,wing,adult,sex / a,1,9,3,41,1, / a,2,9.5,3,,,f / b,2,7,5,44,0,m"
    frame = read(text)
    assert list(frame)[2:] == ["mass[1]", "mass[2]", "wing[1]", "age", "adult", "sex"]
    assert frame.loc["a"].tolist()[2:] == [9, 9.5, 41, 3, 1, "f"]
    chosen = read(text, with_error=["age"], covariates=["wing"])
    assert list(chosen)[2:] == ["age[1]", "age[2]", "wing"]
    with pytest.raises(ValueError, match=r"more than one 'mass'.*with_error="):
        read(text, with_error=[])


def test_a_slip_in_a_constant_is_pointed_out(read):
    rows = [f"{k},{j},{k + 3 + (k == 4 and j == 2)}" for k in range(6) for j in (1, 2)]
    with pytest.warns(
        UserWarning, match=r"only 1 of the 6 animals measured more than once \(id 4\)"
    ):
        read("\n".join(["id,occasion,age", *rows]))


def test_numbered_columns_are_pooled_only_on_request(read):
    text = "id,occasion,x1,x2 / a,1,3,4 / a,2,5,6 / b,2,7,"
    with pytest.warns(UserWarning, match=r"with_error=\['x'\]"):
        assert list(read(text))[2:] == ["x1[1]", "x1[2]", "x2[1]", "x2[2]"]
    assert read(text, with_error=["x"]).loc["a", "x[1]":].tolist() == [3, 4, 5, 6]


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("rain", lambda k, j: 2.5 * j, "describes the occasion"),
        ("trap", lambda k, j: 7 * k + j, "where a capture was made"),
        ("record", lambda k, j: 2 * k + j, "numbers the records"),
    ],
)
def test_what_is_not_about_the_animal_is_left_out_aloud(read, name, value, reason):
    rows = [f"{k},{j},{value(k, j)}" for k in range(6) for j in (1, 2)]
    text = "\n".join([f"id,occasion,{name}", *rows])
    with pytest.warns(UserWarning, match=f"'{name}' is left out.*{reason}"):
        assert read(text).shape == (6, 2)
    assert f"{name}[2]" in read(text, covariates=[name])


@pytest.mark.parametrize(
    ("times", "arguments", "expected"),
    [
        ("1 2 2", {}, ["11", "01"]),
        ("0 1 1", {}, ["11", "01"]),
        ("2003 2004 2004", {}, ["11", "01"]),
        ("N10 n9 N9", {"n_occasions": 2}, ["11", "10"]),
        ("1 3 3", {"n_occasions": 4}, ["1010", "0010"]),
        ("1 3 3", {"n_occasions": 2}, ["11", "01"]),
        ("1 3 3", {"occasions": ["1", "2", "3"]}, ["101", "001"]),
        ("1 3 3", {"occasions": [1, 3, 5]}, ["110", "010"]),
        ("dawn Dusk dusk", {"occasions": ["dawn", "noon", "dusk"]}, ["101", "001"]),
        ("2024-05-01 2024-05-09 2024-05-09T18:00", {}, ["11", "01"]),
        (
            "13/5/2024 15/5/2024 15/5/2024",
            {"occasions": pd.date_range("2024-05-12", "2024-05-15")},
            ["0101", "0001"],
        ),
    ],
)
def test_occasions(read, times, arguments, expected):
    text = "id,occasion / a,{} / a,{} / b,{}".format(*times.split())
    assert histories(read(text, **arguments)) == expected


def test_skipped_occasions_are_reported(read):
    with pytest.warns(UserWarning, match=r"no occasion 2.*n_occasions=3"):
        assert histories(read("id,occasion / a,1 / a,3 / b,3")) == ["101", "001"]
    with pytest.warns(UserWarning, match=r"skips numbers.*n_occasions=3"):
        assert histories(read("id,day / a,130 / a,131 / b,140")) == ["110", "001"]


def test_cottontails_with_their_empty_occasion(cottontails):
    animal, occasion = np.nonzero([[symbol == "1" for symbol in row] for row in cottontails])
    records = pl.DataFrame({"rabbit": animal, "when": occasion + 1})
    frame = read_captures(records, id="rabbit", occasion="when", n_occasions=18)
    assert histories(frame) == cottontails


def test_an_ordered_category_declares_the_occasions():
    season = pd.Categorical(["autumn", "spring"], ["spring", "summer", "autumn"], ordered=True)
    assert histories(read_captures(pd.DataFrame({"id": [1, 2], "visit": season}))) == ["001", "100"]


def test_days_are_local_and_times_universal():
    local = pd.to_datetime(["2024-05-01 08:00", "2024-05-01 23:00", "2024-05-02 08:00"])
    table = pd.DataFrame({"id": ["a", "b", "a"], "date": local.tz_localize("-08:00")})
    assert histories(read_captures(table)) == ["11", "10"]
    times = read_captures(table, capture_times=True)
    assert times.loc["b", "capture_time[1]"] == pd.Timestamp("2024-05-02 07:00")


def test_polars_dates():
    dates = pl.Series(["2024-05-03", "2024-05-01"]).str.to_date()
    assert histories(read_captures(pl.DataFrame({"id": [1, 2], "date": dates}))) == ["01", "10"]


def test_capture_times(read):
    frame = read("id,time,x / a,2.5,3 / b,1.5,4 / a,0.5,5 / a,2.5,6", capture_times=True)
    assert_array_equal(frame.loc["a"], [2, 0.5, 2.5, 5, 3, 6])
    assert_array_equal(frame.loc["b", :"capture_time[2]"], [1, 1.5, np.nan])
    frame = read("id,date,time / a,2024-05-01,9:30 pm / a,2024-05-01,06:00", capture_times=True)
    expected = [2, pd.Timestamp("2024-05-01 06:00"), pd.Timestamp("2024-05-01 21:30")]
    assert frame.loc["a"].tolist() == expected


def test_ids_spelt_in_two_ways(read):
    text = "id,occasion / Rb,1 / rB,2 / 07,1 / 7,2"
    with pytest.warns(UserWarning, match="'Rb', 'rB', which are read as one animal"):
        assert histories(read(text)) == ["11", "11"]
    assert read(text, case_sensitive=False).index.tolist() == ["Rb", "07"]
    assert len(read(text, case_sensitive=True)) == 4


def test_lost_on_capture(read):
    frame = read("id,occasion,lost_on_capture / a,1, / a,2,yes / b,1,no")
    assert frame["lost_on_capture"].tolist() == [True, False]


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("vole,date / a,2024-05-01", {}, "the animal's id: found 'vole', 'date'.*id="),
        ("id,when / a,1 / a,2", {}, "found 'id', 'when'.*occasion= or date="),
        ("id,occasion / a,1 / NA,2", {}, "no id in row 3"),
        ("id,occasion / a,1 / a,", {}, "no occasion or date in row 3"),
        ("id,occasion / a,1 / a,2 / b,two", {}, "'two' in row 4, which is not a number"),
        ("id,occasion / a,dawn / a,dusk", {}, "order in time is not known.*occasions="),
        ("id,time / a,0.5 / a,2", {}, "capture_times=True"),
        ("id,occasion / a,1 / a,7", {"occasions": [1, 2]}, "'7' in row 3, which is not in occ"),
        ("id,occasion / a,1 / a,2", {"occasions": [1, 2, 2]}, "each occasion once"),
        ("id,occasion / a,1 / a,7", {"n_occasions": 5}, "n_occasions is 5.*occasions="),
        ("id,date / a,2024-05-01 / a,2024-05-03", {"n_occasions": 3}, "List every occasion"),
        ("id,week,month / a,4,5 / a,1,6", {}, "'month' divides the records differently"),
        ("id,session,date / a,1,2024-05-01 / a,1,2024-05-02", {}, "occasion= or date="),
        ("id,occasion,caught / a,1,1 / a,2,0", {}, "'0' in row 3, but each row is read as a capt"),
        ("id,occ,x,device / a,1,3,tape / a,2,4,", {}, "no instrument.*'x' in row 3"),
        ("id,occ,observer / a,1,Jo / a,2,Al", {}, r"drop=\['observer'\]"),
        ("id,occ,lost_on_capture / a,1,1 / a,2,0", {}, "'a' is lost_on_capture in row 2, but"),
        ("id,occ / a,dawn", {"capture_times": True}, "needs dates or numbers"),
        ("id,occ / a,1", {"capture_times": True, "n_occasions": 2}, "leave out n_occasions"),
    ],
)
def test_refusals(read, text, arguments, message):
    with pytest.raises(ValueError, match=message):
        read(text, **arguments)


def test_limits_on_the_frame_that_records_would_make():
    with pytest.raises(ValueError, match="occasions in column 'occasion' than the limit of 2,000"):
        read_captures(pd.DataFrame({"id": 1, "occasion": np.arange(1, 2002)}))
    ids = np.r_[np.zeros(4000, int), np.arange(7000)]
    with pytest.raises(ValueError, match="cells in the capture frame than the limit"):
        read_captures(pd.DataFrame({"id": ids, "occasion": 1, "x": np.sin(np.arange(11000))}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,day,time / A,1,21.5 / A,2,3.5", r"times of day.*drop=\['day'\]"),
        ("id,night,time / A,1,2130 / A,2,2215", r"times of day.*drop=\['night'\]"),
        ("id,day,hour / A,1,21 / A,2,3", "times of day in column 'hour' need dates"),
        (
            "id,date,time / A,2024-05-09,2130 / A,2024-05-09,2340",
            "'2130'.*Write times in the form 21:30",
        ),
    ],
)
def test_times_of_day_written_as_numbers_are_refused(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text, capture_times=True)


def test_times_that_run_on_from_day_to_day(read):
    text = "\n".join(["id,day,time", *(f"{k % 5},{k // 4 + 1},{k / 4}" for k in range(16))])
    expected = read(text, capture_times=True, drop=["day"])
    assert_frame_equal(read(text, capture_times=True), expected)


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("k", "3 3 3 1 2 2", "number of captures"),
        ("k", "3 NA NA 1 2 NA", "number of captures"),
        ("k", "2 2 2 0 1 1", "number of captures"),
        ("k", "3 1 2 1 1 2", "numbers each animal's captures"),
        ("k", "2 0 1 0 0 1", "numbers each animal's captures"),
        ("time", "2130 2200 615 2340 540 2030", "when a capture was made"),
    ],
)
def test_accounts_of_the_captures_are_left_out_aloud(read, name, values, reason):
    text = "id,night,{} / a,3,{} / a,1,{} / a,2,{} / b,2,{} / c,2,{} / c,3,{}"
    text = text.format(name, *values.split())
    with pytest.warns(UserWarning, match=f"'{name}' is left out.*{reason}"):
        assert read(text).shape == (3, 3)
    assert read(text, covariates=[name]).shape[1] > 3


def test_a_code_may_match_a_few_counts_by_chance(read):
    assert "stage" in read("id,night,stage / a,1,2 / a,2,2 / b,1,1")


def test_gaps_among_ticks_are_not_captures(read):
    text = "id,night,caught / A,1,1 / A,2, / A,3,NA"
    with pytest.raises(ValueError, match="rows 3, 4, but each row is read as a capture"):
        read(text)
    assert histories(read(text, drop=["caught"])) == ["111"]


@pytest.mark.parametrize("word", ["unmarked", "No tag", "unknown", "EMPTY"])
def test_words_for_no_id_are_refused(read, word):
    with pytest.raises(ValueError, match=f"'{word}' in rows 3, 4, which does not tell one animal"):
        read(f"id,night / A,1 / {word},1 / {word},2")


@pytest.mark.parametrize(
    "text",
    [
        "id,occasion,date / A,1,2021-05-01 / A,1,2021-09-01",
        "id,occasion,date / A,1,2021-05-01 / B,2,2021-05-02 / C,1,2021-05-08",
    ],
)
def test_occasions_that_start_again(read, text):
    with pytest.warns(UserWarning, match="seems to start again.*occasion='occasion'"):
        merged = read(text)
    assert_frame_equal(read(text, occasion="occasion"), merged)


def test_an_occasion_may_span_several_dates(read):
    text = "id,occasion,date / A,1,01/05/2021 / A,1,06/05/2021 / B,2,06/05/2021 / A,2,09/05/2021"
    assert histories(read(text)) == ["11", "01"]


def test_coordinates_are_left_out_aloud(read):
    text = "id,night,x,y / A,1,10,0 / A,2,20,0 / B,2,30,40"
    with pytest.warns(UserWarning, match="is left out.*where a capture was made") as caught:
        assert read(text).shape == (2, 2)
    assert len(caught) == 2
    assert "x[2]" in read(text, covariates=["x", "y"])


def test_a_column_of_studies_cannot_have_error(read):
    text = "id,occasion,plot / a,1,1 / b,1,2 / a,2,1 / b,2,2"
    with pytest.raises(ValueError, match=r"^Column 'plot' cannot both .* by= and with_error=\.$"):
        read(text, by="plot", with_error=["Plot"])


@pytest.mark.parametrize("arguments", [{}, {"n_occasions": 3}])
def test_an_occasion_with_no_number_among_numbered_ones_is_refused(read, arguments):
    text = "id,occasion / a,night 1 / b,night 2 / a,night"
    with pytest.raises(ValueError, match="whose order in time is not known"):
        read(text, **arguments)
    frame = read(text, occasions=["night 1", "night", "night 2"], **arguments)
    assert histories(frame) == ["110", "001"]

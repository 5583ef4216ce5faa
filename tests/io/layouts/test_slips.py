"""Files that were misread in silence, and the pooling of time stamps."""

import io
import json
import sys

import pandas as pd
import pytest

import skcapture as sk
from skcapture.cli import main
from skcapture.io import read_captures


@pytest.fixture
def cases(real_data):
    return real_data.parent / "cases"


def only_finding(path, **arguments):
    with pytest.warns(UserWarning) as caught:  # noqa: PT030 (the caller checks its code)
        frame = read_captures(path, **arguments)
    (warning,) = caught
    return frame, warning.message.finding


def test_frequencies_beside_the_names_of_a_capture_frame(cases):
    frame = read_captures(cases / "frame-with-frequency.csv")
    assert sk.LogLinear().fit(frame).population_size_ == pytest.approx(435.6, abs=0.05)
    with pytest.warns(sk.UnstableEstimateWarning, match="each row is counted as one"):
        sk.Chao().fit(pd.read_csv(cases / "frame-with-frequency.csv"))
    kept = read_captures(cases / "frame-with-frequency.csv", covariates=["frequency"])
    assert len(kept) == 7


def test_years_and_repeated_numbers_name_captures(cases):
    frame, finding = only_finding(cases / "yearly-lists.csv")
    assert (len(frame), finding.code) == (2040, "possible_lists")
    frame, finding = only_finding(cases / "months-header.csv")
    assert (frame.shape, finding.code) == ((29, 6), "occasions_restart")


@pytest.mark.parametrize("header", ["29,30,1", "2003,2005,2009", "7,8,9"])
def test_numbers_that_label_the_occasions_keep_their_order(read, header):
    frame = read(f"{header} / 1,0,0 / 1,1,0 / 0,1,1", lists=False)
    assert frame.to_numpy().tolist() == [[1, 0, 0], [1, 1, 0], [0, 1, 1]]


def test_ids_that_look_alike_are_named(cases):
    frame, finding = only_finding(cases / "tag-letter-o.csv")
    assert (len(frame), finding.code, finding.direction) == (93, "similar_ids", "high")
    assert finding.count("' and '") == 93 - 81
    assert len(read_captures(cases / "tag-letter-o.csv", case_sensitive=True)) == 93


def test_a_stray_date_is_a_row_and_not_a_population(cases):
    _, finding = only_finding(cases / "year-typo.csv")
    assert (finding.code, finding.rows) == ("stray_date", (9,))


def test_a_survey_s_number_is_no_covariate_within_years(cases):
    frame, finding = only_finding(cases / "surveynum.csv", by="year")
    assert "describes the occasion" in finding
    assert list(frame.filter(regex="svl|survey")) == ["svl[1]", "svl[2]"]


def test_the_order_of_dates_that_repeats_the_seasons_is_proposed(cases):
    with pytest.raises(ValueError, match=r"day_first=False\)$"):
        read_captures(cases / "us-dates-seasons.csv")


def test_no_call_is_proposed_where_no_id_repeats(cases):
    with pytest.raises(ValueError, match="No id in column 'id' repeats") as raised:
        read_captures(cases / "linked-records.csv")
    assert "read_captures(" not in str(raised.value)


def test_a_record_that_is_taken_for_a_title_is_warned_of(read):
    with pytest.warns(UserWarning, match="Row 1 looks like a record"):
        assert len(read("c,3 / id,occasion / a,1 / a,2 / b,2")) == 2


def test_the_ledger_adds_up_and_follows_the_frame(read):
    text = "Voles / id,night,plot / a,1,x / a,2,x / ,2,x / b,1,y / b,2,x / total,5,"
    with pytest.warns(UserWarning, match="Left out|holds the totals of"):
        frame = read(text, where={"plot": "x"}, skip="unmarked")
    assert str(sk.diagnostics.describe(frame)).endswith(
        "Of 8 rows, 1 is the header and 3 were used. Left out: 1 with a title or a comment (row "
        "1); 1 with totals (row 8); 1 with another plot (row 6); 1 with no id (row 5)."
    )
    assert "were used" not in str(sk.diagnostics.describe(frame[:1]))


def test_nights_across_midnight(cases):
    _, finding = only_finding(cases / "camera-times.csv")
    assert finding.remedy == {"occasion_start": "12:00"}
    assert read_captures(cases / "camera-times.csv", **finding.remedy).shape == (38, 28)


@pytest.mark.parametrize(
    ("arguments", "history"),
    [
        ({"occasion_length": "7D"}, [1, 0, 1]),
        ({"occasion_length": "1 week", "occasion_start": "12:00"}, [1, 0, 1]),
        ({"occasion_length": pd.Timedelta(days=8)}, [1, 1]),
        ({"occasion_length": "8D", "occasion_start": "12:00"}, [1, 0, 1]),
        ({"occasion_length": "7D", "occasion_start": "2024-02-20"}, [0, 1, 0, 1]),
        ({"occasion_length": "7D", "n_occasions": 4}, [1, 0, 1, 0]),
    ],
)
def test_times_are_pooled_and_empty_occasions_kept(read, arguments, history):
    text = "id,date,time / a,2024-03-01,03:00 / a,2024-03-01,04:00 / a,2024-03-16,22:00"
    assert read(text, **arguments).to_numpy().tolist() == [history]


def test_each_place_is_pooled_over_its_own_period(read):
    text = "id,site,time / a,x,0.5 / a,x,11 / b,y,100 / b,y,103 / b,y,108"
    frame = read(text, by="site", occasion_length=5)
    assert frame.filter(like="capture").fillna(-1).to_numpy().tolist() == [[1, 0, 1], [1, 1, -1]]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"occasion_length": "a fortnight"}, "occasion_length must be a length such as '7D'"),
        ({"occasion_length": "0D"}, "occasion_length must be a length"),
        ({"occasion_start": "noonish"}, "occasion_start must be a time of day"),
        ({"occasion_start": "2024-03-05"}, "before occasion_start"),
        ({"occasion_length": "1D", "capture_times": True}, "leave out capture_times"),
    ],
)
def test_bad_lengths_and_starts(read, arguments, words):
    with pytest.raises(ValueError, match=words):
        read("id,date / a,2024-03-01 / a,2024-03-16", **arguments)


def test_a_file_that_was_opened_in_the_wrong_encoding():
    file = io.TextIOWrapper(io.BytesIO("ch,site\n11,Åre\n".encode("cp1252")), encoding="utf-8")
    with pytest.raises(ValueError, match=r"opened as utf-8.*Pass its path"):
        read_captures(file)


def test_json_is_utf_8_on_any_console(tmp_path, monkeypatch):
    path = tmp_path / "passes.csv"
    path.write_text("site,pass1,pass2\nŁódź,60,25\nÅre,31,14\n", encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding="cp1252"))
    assert main(["fit", str(path), "--by", "site", "--method", "removal", "--json"]) == 0
    studies = json.loads(sys.stdout.buffer.getvalue().decode("utf-8"))["studies"]
    assert "Łódź" in json.dumps(studies, ensure_ascii=False)

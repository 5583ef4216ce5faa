"""What the readers find in a file is data: a code, the rows, the column and the remedy."""

import io
import warnings

import pandas as pd
import pytest

import skcapture as sk
from skcapture.data._validate import read_study
from skcapture.io import read_captures, read_mark, write_mark
from skcapture.io._dialogue import converse
from skcapture.io._options import Options
from skcapture.utils._messages import Argument


def findings_of(function, *arguments, **keywords):
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(*arguments, **keywords)
    return [warning.message.finding for warning in caught]


def dialogue_of(text, **options):
    return converse(text.encode(), Options(**options))


@pytest.mark.parametrize(
    ("text", "code", "rows"),
    [
        ("1,1,0\n1,0,0\n0,1,1\n", "no_header", ()),
        ("ch,x\n01,2.5\n10,3\nTotal,5.5\n", "totals_row", (4,)),
        ("ch,x\n01,2.5\n10\n11,3\n", "short_rows", (3,)),
        ("ch,,x\n01,a,2\n", "unnamed_column", ()),
        ("id,ch,site\na,01,Forêt\n", "guessed_encoding", ()),
        ("id,occasion\na,1\nA,2\nb,1\n", "merged_spellings", ()),
        ("ch,mass1,mass2\n11,7.5,8\n10,9,0\n", "zero_readings", ()),
    ],
)
def test_warnings_of_read_captures(text, code, rows):
    (finding,) = findings_of(read_captures, io.BytesIO(text.encode("cp1252")))
    assert (finding.code, finding.rows, finding.direction) == (code, rows, None)


@pytest.mark.parametrize(
    ("text", "code", "rows"),
    [
        ("10 1 2.1;\n01 1 3", "missing_semicolon", (2,)),
        ("10 1 0;\n\n01 0 4;", "zero_frequency", (3,)),
        ("10 1 2.1;\n01 1 -999;\n11 1 -999;", "missing_value_code", (2, 3)),
    ],
)
def test_warnings_of_read_mark(text, code, rows):
    (finding,) = findings_of(read_mark, io.StringIO(text), covariates=["x"])
    assert (finding.code, finding.rows) == (code, rows)


def test_warning_of_write_mark():
    frame = sk.make_capture_frame(["11", "10"], {"mass": [[7, 8], [9, None]]})
    (finding,) = findings_of(write_mark, frame, io.StringIO())
    assert finding.code == "averaged_readings"


@pytest.mark.parametrize(
    ("text", "code", "rows", "remedy"),
    [
        ("id,date\na,01/02/2024\nb,01/03/2024\n", "ambiguous_format", (2, 3), {"day_first": False}),
        ("ch;x\n01;1.234\n", "ambiguous_format", (2,), {"decimal": ","}),
        ("ch,x\n01,1\n10,2\n11,lost\n", "invalid_value", (4,), {"na_values": ["lost"]}),
        ("tag,ring,occasion\na,b,1\na,,2\n", "ambiguous_column", (), {"id": "tag"}),
        ("id,date\n", "invalid_file", (), {}),
    ],
)
def test_faults(text, code, rows, remedy):
    (problem,) = dialogue_of(text).problems
    assert (problem.code, problem.rows, problem.remedy) == (code, rows, remedy)


def test_two_faults_of_one_kind_in_one_column_are_both_listed():
    dialogue = dialogue_of("ch\n011\n101\n110\n1A1\n0110\n100\n")
    assert [problem.rows for problem in dialogue.problems] == [(5,), (6,)]


def test_messages_and_reasons_keep_their_arguments():
    text = "tag,date,x\na,01/02/2024,1\nb,01/03/2024,2\n"
    dialogue = dialogue_of(text, id="tag", drop=["x"])
    assert Argument("day_first", True) in dialogue.message("the command").parts
    for column, argument in [("tag", "id"), ("x", "drop")]:
        _, reason = dialogue.last.table.roles[column]
        assert Argument(argument) in reason.parts


def test_animals_of_a_mark_file_are_named_by_line_unless_they_have_ids():
    study = read_study(read_mark(io.StringIO("/* voles */\n\n110 2;\n010 0;\n011 1;\n111 1;\n")))
    assert study.row_labels(study.counts == 2) == (3, 5)
    assert study.name_rows(study.counts == 3) == "row 6 of the file"

    frame = read_mark(io.StringIO("/* a */ 110 1;\n/* b */ 010 1;\n"))
    assert frame.index.equals(pd.Index(["a", "b"]))
    assert not frame.attrs

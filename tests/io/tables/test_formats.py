"""Other programs' formats, and other sources, all of one small study."""

import gzip
import io

import openpyxl
import pandas as pd
import polars as pl
import pytest
import xlwt
from numpy.testing import assert_allclose
from odf import opendocument, table, text
from pandas.testing import assert_frame_equal

import skcapture as sk
from skcapture.io import read_captures, read_mark, write_mark
from tests.io.layouts.records import heard, histories

STUDY = ["110", "011", "100", "001"]
PAIRS = [(k + 1, j + 1) for k, own in enumerate(STUDY) for j, y in enumerate(own) if y == "1"]
CSV = "id,occasion\n" + "".join(f"{k},{j}\n" for k, j in PAIRS)


def lines(pattern, rows):
    return "".join(pattern.format(*row) + "\n" for row in rows)


ROWS = [(k + 1, *own) for k, own in enumerate(STUDY)]
CAPTURE = (
    "title='t'\nTASK READ CAPTURES OCCASIONS=3 X MATRIX\n{}READ INPUT DATA\n{}task closure test\n"
)
TEXTS = {
    "secr": "# of a grid\n# Session ID Occasion Detector\n" + lines("s {} {} A1", PAIRS),
    "secr, numbered traps": "# Session ID Occasion Detector\n" + lines("s {} {} 7", PAIRS),
    "secr, commas": "#Session,ID,Occ,Trap\n" + lines("s,{},{},A1", PAIRS),
    "secr, no header": lines("s\t{}\t{}\tA1", PAIRS),
    "secr, coordinates": "# a note\n" + lines("1 {0} {1} {1}0.5 20", PAIRS),
    "histories": "\n".join(STUDY),
    "ids and histories": lines("m{} {}{}{}", ROWS),
    "matrix": lines("{1} {2} {3}", ROWS),
    "matrix, commas": lines("{1},{2},{3}", ROWS),
    "ids and matrix": lines("m{};{};{};{}", ROWS),
    "CAPTURE": CAPTURE.format("format='(a2,1x,3f1.0)'\n", lines("m{} {}{}{}", ROWS)),
    "CAPTURE, groups": CAPTURE.format("FORMAT='(A1,3(1X,F1.0))'\n", lines("{} {} {} {}", ROWS)),
    "CAPTURE, free": CAPTURE.format("", lines("{} {} {} {}", ROWS)),
    "two rows": "Tag,Night,,\n,1,2,3\n" + lines("{},{},{},{}", ROWS),
    "two rows, names": "A title\nTag,Caught,,\n,y1,y2,y3\n" + lines("{},{},{},{}", ROWS),
    "two rows, repeated": "id,occ,occ,occ,w,w\nid,1,2,3,1,2\n" + lines("{},{},{},{},7,8", ROWS),
}


@pytest.mark.parametrize("content", TEXTS.values(), ids=TEXTS)
def test_text_formats(content):
    frame, message = heard(io.StringIO(content))
    assert frame is not None, message
    assert histories(frame) == STUDY


def test_a_header_of_two_rows_names_the_readings():
    frame = read_captures(io.StringIO("id,capture,,mass,\n,1,2,1,2\na,1,1,7.5,8\nb,0,1,9,"))
    assert list(frame) == ["capture[1]", "capture[2]", "mass[1]", "mass[2]"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CAPTURE.format("", "a 1 1").replace("X MATRIX", "xy reduced"), "only one 'task read"),
        (CAPTURE.format("format='(a2,2f1.0)'\n", "m1110\n"), "does not give an id and 3"),
        (CAPTURE.format("format='(a2,3f1.0)'\n", "m11101\n"), "Line 5 does not hold"),
        ("day,caught,marked\n1,20,0\n2,25,5\n", "totals by occasion"),
        ("110 1;\n011 2;\n", "read_mark"),
    ],
)
def test_what_is_named_and_refused(content, message):
    with pytest.raises(ValueError, match=message):
        read_captures(io.StringIO(content))


def test_sources(tmp_path):
    (packed := tmp_path / "study.csv.gz").write_bytes(gzip.compress(CSV.encode()))
    expected = read_captures(pd.read_csv(packed))
    with packed.open("rb") as file:
        for source in (packed, file, io.StringIO(CSV), pl.read_csv(CSV.encode()).lazy()):
            assert_frame_equal(read_captures(source), expected)
    lazy = pl.DataFrame({name: expected[name].to_numpy() for name in expected}).lazy()
    assert sk.Huggins().fit(lazy).population_size_ == sk.Huggins().fit(expected).population_size_
    with pytest.raises(ValueError, match="gzipped file is damaged"):
        read_captures(io.BytesIO(packed.read_bytes()[:-9]))
    with pytest.raises(ValueError, match="bytes in the unpacked file"):
        read_captures(io.BytesIO(gzip.compress(bytes(10**7), 1) * 11))


# The first column's cells are merged down over the blanks.
SHEET = [
    ["plot", "id", "occasion"],
    *([{0: "N", 4: "S"}.get(n, ""), *p] for n, p in enumerate(PAIRS)),
]
SPANS = {1: 4, 5: 2}


def as_xlsx(path):
    book = openpyxl.Workbook()
    for row in SHEET:
        book.active.append(row)
    for top, n in SPANS.items():
        book.active.merge_cells(f"A{top + 1}:A{top + n}")
    book.save(path)


def as_xls(path):
    sheet = (book := xlwt.Workbook()).add_sheet("voles")
    for i, row in enumerate(SHEET):
        for j, value in enumerate(row):
            if value:
                sheet.write_merge(i, i + (0 if j else SPANS.get(i, 1) - 1), j, j, value)
    book.save(str(path))


def as_ods(path, repeated=1):
    sheet = table.Table(name="voles")
    for i, row in enumerate(SHEET):
        sheet.addElement(line := table.TableRow(numberrowsrepeated=repeated))
        for j, value in enumerate(row):
            cell = table.CoveredTableCell()
            if value:
                kind = (
                    {"valuetype": "float", "value": value} if i and j else {"valuetype": "string"}
                )
                cell = table.TableCell(numberrowsspanned=1 if j else SPANS.get(i, 1), **kind)
                cell.addElement(text.P(text=str(value)))
            line.addElement(cell)
    (book := opendocument.OpenDocumentSpreadsheet()).spreadsheet.addElement(sheet)
    book.save(str(path))


@pytest.mark.parametrize("write", [as_xlsx, as_xls, as_ods])
def test_workbooks_with_merged_cells(write, tmp_path):
    write(path := tmp_path / "study.bin")
    frame = read_captures(path)
    assert histories(frame) == STUDY
    assert frame["plot"].tolist() == ["N", "N", "S", "S"]


def test_a_sheet_that_unpacks_beyond_the_limit(tmp_path):
    as_ods(path := tmp_path / "study.ods", repeated=10**8)
    with pytest.raises(ValueError, match="more cells in the sheet than the limit"):
        read_captures(path)


def test_merged_cells_that_were_saved_as_text():
    rows = "".join(f"{ {0: 'N', 6: 'S'}.get(k, '') },{k},10\n" for k in range(12))
    with pytest.warns(UserWarning, match="needs filling down"):
        assert "plot" not in read_captures(io.StringIO("plot,id,ch\n" + rows))


def test_marks_statements_and_its_last_semicolon():
    content = "comment voles, 1/2 of a grid;\nglabel(1)=Adult males;\nGLABEL(2) = Young;\n"
    content += "110 2 0;\n011 0 1"
    with pytest.warns(UserWarning, match="last record, on line 5, has no semicolon"):
        frame = read_mark(io.BytesIO(gzip.compress(content.encode())))
    assert histories(frame) == ["110", "110", "011"]
    assert frame["group"].tolist() == ["Adult males", "Adult males", "Young"]


@pytest.mark.parametrize("settings", [{}, {"behavior": True}, {"formula": "previous"}])
def test_a_removal_study_coded_as_losses(settings):
    lost, kept = (read_mark(io.StringIO(f"100 {s}80; 010 {s}40; 001 {s}20;")) for s in "- ")
    fit, expected = sk.Huggins(**settings).fit(lost), sk.Huggins(behavior=True).fit(kept)
    assert_allclose(fit.population_size_, 160)
    assert_allclose(fit.confidence_interval(), expected.confidence_interval())


def test_what_is_written_for_mark_reads_back(tmp_path):
    frame = sk.datasets.load_deer_mice().rename(columns={"weight[1]": "weight"})
    frame = frame.assign(lost_on_capture=frame.index % 5 == 0, weight=frame["weight"] / 3e5)
    frame["capture[2]"] = frame["capture[2]"].mask(
        (frame.index % 3 == 0) & (frame["capture[2]"] == 0)
    )
    frame.index = [f"a*/{k};" for k in frame.index]
    names = write_mark(frame, path := tmp_path / "mice.inp", group="sex")
    back = read_mark(path, **names)
    assert histories(back) == histories(frame)
    assert back["group"].tolist() == frame["sex"].tolist()
    assert_allclose(sk.Huggins().fit(back).loglik_, sk.Huggins().fit(frame).loglik_)
    with pytest.raises(ValueError, match="MARK does not accept missing values"):
        write_mark(frame.assign(weight=frame["weight"].shift()), path)
    with pytest.raises(ValueError, match="not only their counts"):
        write_mark(sk.make_capture_frame([1, 2], n_occasions=3), path)

"""A file as people save it gives the frame that a clean one gives, or says why it cannot."""

import datetime
import re
import unicodedata
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal

from skcapture import make_capture_frame
from skcapture.io import read_captures

LONG = """\
id,date,mass,sex,site
a1,2024-05-09,1210.5,female,Forêt
b2,2024-05-09,998.25,male,Pré haut
a1,2024-05-11,1212,female,Forêt
c3,2024-05-11,,female,Pré haut
b2,2024-05-14,1001.5,male,Pré haut
"""
WIDE = """\
id,y1,y2,y3,mass1,mass2,sex,site
a1,1,1,0,1210.5,1212,female,Forêt
b2,1,0,1,998.25,1001.5,male,Pré haut
c3,0,1,0,,,female,Pré haut
"""
STRINGS = """\
id,ch,mass1,mass2,sex,site
a1,110,1210.5,1212,female,Forêt
b2,101,998.25,1001.5,male,Pré haut
c3,010,,,female,Pré haut
"""
EXPECTED = make_capture_frame(
    ["110", "101", "010"],
    {"mass": [[1210.5, 1212], [998.25, 1001.5], [None, None]]},
    {"sex": ["female", "male", "female"], "site": ["Forêt", "Pré haut", "Pré haut"]},
).set_axis(pd.Index(["a1", "b2", "c3"], name="id"))
SAMPLES = pytest.mark.parametrize("text", [LONG, WIDE, STRINGS], ids=["long", "wide", "strings"])


@pytest.fixture
def read(tmp_path):
    def read(content, **arguments):
        path = tmp_path / "study.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_captures(path, **arguments)

    return read


def cells(text):
    return [line.split(",") for line in text.splitlines()]


def each_row(change):
    return lambda text: "\n".join(change(k, row) for k, row in enumerate(cells(text)))


def european(text):
    return text.replace(",", ";").replace(".", ",")


def r_table(k, row):
    quoted = [f'"{cell}"' if " " in cell else cell or "NA" for cell in row]
    return " ".join([f'"{k}"'] * (k > 0) + quoted)


def below_header(line):
    return lambda text: text.replace("\n", f"\n{line}\n", 1)


FORMS = {
    "clean": str,
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "separate accents": lambda text: text.replace("é", unicodedata.normalize("NFD", "é"), 1),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "bars": lambda text: text.replace(",", "|"),
    "decimal commas": european,
    "quoted decimal commas": each_row(lambda k, r: ",".join(f'"{european(c)}"' for c in r)),
    "thousands points": lambda text: european(text).replace("1210", "1.210"),
    "thousands spaces": lambda text: european(text).replace("1212", "1\xa0212"),
    "thousands commas": lambda text: text.replace("1210.5", '"1,210.5"'),
    "exponent": lambda text: text.replace("1210.5", "1.2105E+03"),
    "full width": lambda text: text.replace("998", "\uff19\uff19\uff18"),
    "declared separator": lambda text: "sep=;\n" + european(text),
    "title": lambda text: "Voles, spring 2024\n\n" + text,
    "title with commas": lambda text: "Voles, mice, shrews\n" + european(text),
    "details": lambda text: "Date,2024-06-01,,,\nSession,spring,,,\n,,,,\n" + text,
    "two headers": lambda text: "Animal,,Body,Body,Place\n" + text,
    "units": below_header(",,(g),,"),
    "empty rows": lambda text: below_header(" \n,,,")(text) + ",,,,\n\n",
    "header again": lambda text: text + text.splitlines()[0],
    "spaces": each_row(lambda k, row: " , ".join(row) + " "),
    "empty margins": each_row(lambda k, row: ",".join(["", *row, ""])),
    "separator after records": each_row(lambda k, row: ",".join(row) + "," * (k > 0)),
    "upper-case names": each_row(lambda k, row: ",".join(row if k else map(str.upper, row))),
    "case of a category": lambda text: ",FEMALE.,".join(text.rsplit(",female,", 1)),
    "write.csv": each_row(lambda k, row: ",".join([f'"{k or ""}"', *row])),
    "write.table with commas": each_row(lambda k, row: ",".join([f'"{k}"'] * (k > 0) + row)),
    "write.table": each_row(r_table),
} | {
    f"missing as {gap}": lambda text, gap=gap: text.replace(",,", f",{gap},", 1)
    for gap in ["NA", "n/a", "NaN", "#N/A", ".", "-", "?", "NULL", "unknown"]
}


@SAMPLES
@pytest.mark.parametrize("form", FORMS)
def test_forms_of_a_text_file(read, text, form):
    assert_frame_equal(read(FORMS[form](text)), EXPECTED)


@SAMPLES
def test_columns_in_another_order(read, text):
    backwards = each_row(lambda k, row: ",".join(row[::-1]))(text)
    assert_frame_equal(read(backwards), EXPECTED, check_like=True)


@pytest.mark.parametrize(
    "spelling",
    [
        *["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%d-%b-%y"],
        *['"%B %dth, %Y"', "%a %d %B %Y", "%d%b%Y", "%m/%d/%Y 9:30 PM", "%Y-%m-%dT23:30:00-08:00"],
        None,
    ],
)
def test_spellings_of_dates(read, spelling):
    def spell(match):
        day = datetime.date.fromisoformat(match[0])
        return day.strftime(spelling) if spelling else str(45421 + day.day - 9)

    assert_frame_equal(read(re.sub(r"2024-05-\d\d", spell, LONG)), EXPECTED)


def test_day_and_month_are_not_guessed(read):
    text = "id,date\na,01/02/2024\nb,02/01/2024\n"
    with pytest.raises(ValueError, match=r"row.* day and month are ambiguous.*day_first="):
        read(text)
    assert read(text, day_first=True).loc["a"].tolist() == [0, 1]
    assert read(text, day_first=False).loc["a"].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("text", "number"), [("ch;x\n01;1.234\n", "1.234"), ("ch\tx\n01\t1,234", "1,234")]
)
def test_decimals_and_thousands_are_not_guessed(read, text, number):
    with pytest.raises(ValueError, match=f"'{number}' in row 2.*decimal="):
        read(text)
    assert read(text, decimal=number[1])["x"].item() == 1.234
    assert read(text, decimal={".": ",", ",": "."}[number[1]])["x"].item() == 1234


def test_another_column_confirms_the_decimal_mark(read):
    assert read("ch;x;z\n01;1,234;2,5\n")["x"].item() == 1.234
    assert read("ch,x\n01,1.234\n")["x"].item() == 1.234


@SAMPLES
def test_a_code_page_is_guessed_aloud(read, text):
    with pytest.warns(UserWarning, match=r"cp1252, which gives 'Forêt'.*encoding=") as caught:
        assert_frame_equal(read(text.encode("cp1252")), EXPECTED)
    assert caught[0].filename == __file__
    chinese = text.replace("Forêt", "森林").replace("é", "e").encode("gbk")
    with pytest.warns(UserWarning, match="encoding="):
        read(chinese)
    assert read(chinese, encoding="gbk").loc["a1", "site"] == "森林"


@SAMPLES
def test_a_row_of_totals_is_left_out_aloud(read, text):
    with pytest.warns(UserWarning, match=f"Row {len(cells(text)) + 1} holds the totals of"):
        assert_frame_equal(read(text + "Total,2,2,1,\n"), EXPECTED)


def test_short_rows_and_unnamed_columns_are_reported(read):
    with pytest.warns(UserWarning, match="fewer cells than columns in row 3"):
        assert read("ch,x\n01,2.5\n10\n11,3\n")["x"].isna().tolist() == [False, True, False]
    with pytest.warns(UserWarning, match="Column 2 has no name"):
        assert read("ch,,x\n01,a,2\n").shape == (1, 3)


def test_numbers_that_may_mark_gaps(read):
    text = "ch,mass\n01,12.5\n10,-999\n"
    with pytest.warns(UserWarning, match=r"'-999' in row 3.*na_values="):
        read(text)
    assert np.isnan(read(text, na_values=["-999"])["mass"][1])
    assert read(text, na_values=[])["mass"][1] == -999


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        ("", {}, "empty"),
        ("id,date\n", {}, "no records"),
        ("7.5,3\n1.25,2\n", {}, "no row of column names"),
        (LONG.replace("998.25", "about 998"), {}, "'mass' has 'about 998' in row 3.*not a number"),
        (LONG.replace("998.25", "#DIV/0!"), {}, "'#DIV/0!' in row 3.*na_values="),
        (LONG.replace("998.25", "inf"), {}, "row 3, which is infinite"),
        (LONG.replace("998.25", "998,25"), {}, "Row 3 has 6 cells"),
        (LONG.replace("male,Pré", 'male,"Pré', 1), {}, "Row 3 opens a quotation"),
        (LONG.replace("05-14", "02-30"), {}, "'2024-02-30' in row 6, which is not a date"),
        (LONG.replace("site", "Sex"), {}, "Several columns are named 'sex'"),
        (LONG.encode().replace("ê".encode(), b"\xea", 1), {}, "Line 2 has the bytes.*encoding="),
        ("id,date\na,13/05/2024\nb,05/14/2024\n", {}, "order of the others"),
        ("id,date\na,24-05-09\nb,24-05-14\n", {}, "year, day and month are ambiguous"),
        ("id,y,mass\n1,1,12,5\n2,2,13,5\n", {}, "Row 2 has 4 cells"),
        ("ch,mass\n01,12 g\n11,13.5g\n", {}, "numbers with a unit"),
        ("vole,when,sex\nA1,N1,y\nA1,N2,y\n", {}, "found 'vole', 'when', 'sex'"),
        ("i y x\n1 2 3\n2 1\n3 1 4\n", {}, "Row 3 has 2 cells"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), {}, r"damaged, has a password"),
        (b"PK\x03\x04 cut short", {}, "damaged"),
        (bytes(range(256)), {}, "not text"),
        (LONG, {"encoding": "klingon"}, "encoding must be"),
        (LONG, {"sheet": "data"}, "not a workbook"),
        (LONG, {"decimal": ","}, "not a number with decimal=','"),
        (LONG, {"decimal": ";"}, "decimal must be"),
        (LONG, {"id": ["id"]}, "id must be one name"),
        (LONG, {"drop": 3}, "drop must be a list"),
        (LONG, {"day_first": "yes"}, "True or False"),
        (LONG, {"n_occasions": 10**12}, "limit of 2,000"),
    ],
    ids=lambda value: ascii(value)[-25:],
)
def test_refusals(read, content, arguments, message):
    with pytest.raises(ValueError, match=message):
        read(content, **arguments)


def test_other_sources_are_refused(tmp_path):
    (mark := tmp_path / "study.INP").write_text("101 1;")
    with pytest.raises(ValueError, match="an open file, or a pandas or polars DataFrame"):
        read_captures([[0, 1]])
    with pytest.raises(ValueError, match="read_mark"):
        read_captures(mark)


def test_limits_on_files(read, tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(100_000_001)
    with pytest.raises(ValueError, match="bytes in the file than the limit of 100,000,000"):
        read_captures(tmp_path / "large.csv")
    with pytest.raises(ValueError, match="columns in the file than the limit of 5,000"):
        read("ch" + ",x" * 5000 + "\n01" + ",1" * 5000)
    with pytest.raises(ValueError, match="rows in the file than the limit of 1,000,000"):
        read("y\n" + "1\n" * 1_001_000)
    with pytest.raises(ValueError, match="rows in the table than the limit of 1,000,000"):
        read_captures(pd.DataFrame({"y": np.ones(1_000_001)}))
    with zipfile.ZipFile(
        tmp_path / "large.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as book:
        book.write(tmp_path / "large.csv", "xl/worksheets/sheet1.xml")
    with pytest.raises(ValueError, match="unpacked workbook"):
        read_captures(tmp_path / "large.xlsx")


@SAMPLES
@pytest.mark.parametrize("library", ["pandas", "nullable", "indexed", "polars"])
def test_data_frames(tmp_path, text, library):
    (path := tmp_path / "study.csv").write_text(text + ",,,\n", encoding="utf-8")
    if library == "polars":
        table = pl.read_csv(path, schema_overrides={"ch": pl.String} if "ch" in text else None)
    else:
        table = pd.read_csv(path, dtype={"ch": str})
        table = table.convert_dtypes() if library == "nullable" else table
        table = table.set_index("id") if library == "indexed" else table
    assert_frame_equal(read_captures(table), EXPECTED)


def typed(cell):
    if re.fullmatch(r"2024-.*", cell):
        return datetime.datetime.fromisoformat(cell)
    return float(cell) if re.fullmatch(r"[\d.]+", cell) else cell or None


@pytest.fixture
def read_book(tmp_path):
    def read_book(sheets, formats=None, **arguments):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
            for column, number_format in (formats or {}).items():
                for cell in sheet[column]:
                    cell.number_format = number_format
        book.save(tmp_path / "study.xlsx")
        return read_captures(tmp_path / "study.xlsx", **arguments)

    return read_book


@pytest.mark.parametrize("text", [LONG, WIDE], ids=["long", "wide"])
@pytest.mark.parametrize("convert", [typed, str, european])
def test_workbooks(read_book, text, convert):
    rows = [[None, *map(convert, row)] for row in cells(text)]
    sheets = {"Notes": [["Collected in May"]], "Data": [["Voles"], [], *rows]}
    assert_frame_equal(read_book(sheets), EXPECTED)


def test_histories_in_a_workbook(read_book):
    sheets = {"Data": [list(map(typed, row)) for row in cells(STRINGS)]}
    with pytest.raises(ValueError, match=r"lost their leading zeros.*n_occasions=3"):
        read_book(sheets)
    assert_frame_equal(read_book(sheets, n_occasions=3), EXPECTED)
    assert_frame_equal(read_book(sheets, {"B": "000"}), EXPECTED)
    with pytest.raises(ValueError, match="row 2, a history that lost digits"):
        read_book({"Data": [["ch"], [100000000000000001], [1]]}, {"A": "0" * 18})


def test_choice_of_sheet(read_book):
    sheets = {"May": cells(LONG), "June": cells(WIDE)[:2]}
    with pytest.raises(ValueError, match=r"'May', 'June' could each.*sheet="):
        read_book(sheets)
    with pytest.raises(ValueError, match="sheet is 'July', but the workbook has only"):
        read_book(sheets, sheet="July")
    assert_frame_equal(read_book(sheets, sheet="may"), EXPECTED)


def test_a_formula_without_a_value_is_not_a_gap(read_book):
    with pytest.raises(ValueError, match="Cell B2 has a formula that was never calculated"):
        read_book({"Data": [["ch", "mass"], ["01", "=2*3"], ["11", 5]]})

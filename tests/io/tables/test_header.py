"""A header of two rows is read as one, and two records are never taken for such a header."""

import io
import string

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skcapture.io._faults import remarks_kept
from skcapture.io.tables._delimited import read_delimited
from tests.io.layouts.records import captures, heard, histories

FLAGS = [("0", "1"), ("no", "yes"), ("N", "Y"), ("FALSE", "TRUE")]
CATEGORIES = [("f", "m"), ("adult", "young"), ("north", "south", "")]


def columns_of(text):
    with remarks_kept():
        columns, *_ = read_delimited(text.encode(), None, ["left", "right"])
    return columns


def random_name(rng):
    return "".join(rng.choice(list(string.ascii_lowercase), 7))


def plain_table(rng, flags, first_column):
    """A table of text with a row for each animal, and the names of its columns of captures."""
    caught = rng.random((rng.integers(8, 30), rng.integers(3, 6))) < 0.55
    caught = caught[caught.any(axis=1)]
    names = [random_name(rng) for _ in caught.T]
    table = pd.DataFrame(np.where(caught, flags[1], flags[0]), columns=names)
    if rng.random() < 0.5:
        table[random_name(rng)] = rng.choice(CATEGORIES[rng.integers(3)], len(table))
    if first_column == "ids":
        table.insert(0, random_name(rng), [f"m{k}" for k in range(len(table))])
    elif first_column == "row names":
        table.insert(0, "", [str(k + 1) for k in range(len(table))])
    return table, names


@pytest.mark.parametrize("first_column", ["captures", "ids", "row names"])
def test_plain_tables_are_read_as_pandas_reads_them(first_column):
    rng = np.random.default_rng(0)
    for k in range(24):
        flags = FLAGS[k % len(FLAGS)]
        table, names = plain_table(rng, flags, first_column)
        text = table.to_csv(index=False)
        expected = pd.read_csv(io.StringIO(text), dtype=str)[names] == flags[1]
        frame, message = heard(io.StringIO(text), captures=names)
        assert frame is not None, text + message
        assert_array_equal(captures(frame), expected, err_msg=text)


@pytest.mark.parametrize("first_column", ["captures", "ids"])
def test_a_matrix_with_no_header_keeps_every_animal(first_column):
    rng = np.random.default_rng(1)
    for _ in range(24):
        table, names = plain_table(rng, FLAGS[0], first_column)
        text = table.to_csv(index=False, header=False)
        expected = pd.read_csv(io.StringIO(text), names=list(table))[names]
        frame, message = heard(io.StringIO(text))
        assert frame is not None, text + message
        assert_array_equal(captures(frame), expected, err_msg=text)


@pytest.mark.parametrize(
    "text",
    [
        "police,clinic,shelter\n1,1,0\n1,0,0\n0,1,1\n",
        ",left,right,coat\nm,red,red,grey\nm,blue,green,grey\nf,pink,white,brown\n",
        "yes,yes,no\nyes,no,no\nno,yes,yes\nno,no,yes\n",
        "s,1,1,A1\ns,1,2,A1\ns,2,1,A2\ns,3,2,A1\n",
    ],
    ids=["lists", "text", "words with no header", "secr"],
)
def test_two_records_are_not_joined(text):
    columns = columns_of(text)
    assert not any(" " in cells.name for cells in columns)
    assert len(columns[0].rows) >= text.count("\n") - 1


@pytest.mark.parametrize(
    "title", ["", "Voles\n", "Voles, spring\nGrid,north,,\n\n", "Voles, north, spring, dry\n"]
)
@pytest.mark.parametrize("header", ["Tag,Night,,\n,1,2,3\n", "id,Caught,,\nid,y1,y2,y3\n"])
def test_a_header_of_two_rows_under_titles(title, header):
    frame, message = heard(io.StringIO(title + header + "a,1,1,0\nb,1,0,0\nc,0,1,1\n"))
    assert frame is not None, message
    assert histories(frame) == ["110", "100", "011"]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Voles\nVole,Night,,,\n,1,2,3,4\n", ["Vole", "Night 1", "Night 2", "Night 3", "Night 4"]),
        ("Vole,1,,2,\n,am,pm,am,pm\n", ["Vole", "1 am", "1 pm", "2 am", "2 pm"]),
    ],
)
def test_a_header_of_two_rows_with_no_usual_name(header, names):
    columns = columns_of(header + "a,1,1,0,0\nb,1,0,0,1\nc,0,1,1,0\n")
    assert [cells.name for cells in columns] == names

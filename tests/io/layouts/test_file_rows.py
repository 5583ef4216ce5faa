"""A fit's findings name the rows of the file, where the file has no ids."""

import io

import numpy as np
import pandas as pd
import pytest

from skcapture import ByGroup, Huggins
from skcapture.io import read_captures

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MISTYPED = "2150.0"


def study():
    """A wide table with no ids, in which the mass in the row labelled 40 is mistyped."""
    rng = np.random.default_rng(0)
    caught = rng.random((90, 4)) < 0.5
    table = pd.DataFrame(caught[caught.any(axis=1)].astype(int), columns=["y1", "y2", "y3", "y4"])
    table["mass"] = rng.normal(21, 2, len(table)).round(1)
    table.loc[40, "mass"] = float(MISTYPED)
    return table


def read(text, **arguments):
    return read_captures(io.StringIO(text), **arguments)


def mistyped_line(text):
    (number,) = [k for k, line in enumerate(text.splitlines(), 1) if MISTYPED in line]
    return number


def outlier(frame):
    fit = Huggins().fit(frame)
    return next(finding for finding in fit.findings_ if finding.code == "outlier")


def test_titles_blank_lines_and_skipped_rows_are_counted():
    header, *lines = study().to_csv(index=False).splitlines()
    lines[10:10] = ["", "0,0,0,0,20.5", ""]
    text = "\n".join(["Voles at the marsh", "", header, *lines])
    frame = read(text, skip="uncaught")
    finding = outlier(frame)
    assert finding.rows == (mistyped_line(text),) == (47,)
    assert "row 47 of the file" in finding
    pd.testing.assert_frame_equal(frame, read_captures(study()), check_index_type=True)


def test_a_row_with_a_frequency_is_named_once():
    table = study().assign(freq=1)
    table.loc[[3, 5, 40], "freq"] = [4, 0, 2]
    text = table.to_csv(index=False)
    assert outlier(read(text)).rows == (mistyped_line(text),)


def test_rows_keep_their_numbers_under_where_and_by():
    table = study()
    text = table.assign(plot=np.where(table.index % 2, "N", "S")).to_csv(index=False)
    line = mistyped_line(text)
    assert outlier(read(text, where={"plot": "S"})).rows == (line,)
    plots = ByGroup(Huggins(), by="plot").fit(read(text, by="plot"))
    assert f"row {line} of the file" in " ".join(plots.findings_)


@pytest.mark.parametrize("index", [False, True])
def test_a_saved_frame(index):
    text = read_captures(study()).to_csv(index=index)
    assert outlier(read(text)).rows == (mistyped_line(text),)


def test_a_changed_frame_falls_back_on_its_labels():
    frame = read(study().to_csv(index=False))
    by_mass = frame.sort_values("mass")
    assert outlier(by_mass).rows == (40,)
    assert outlier(frame.iloc[5:]).rows == (40,)
    assert outlier(by_mass.reset_index(drop=True)).rows == (len(frame) - 1,)


def test_ids_and_the_labels_of_a_data_frame_stay():
    table = study()
    assert outlier(read_captures(table)).rows == (40,)
    assert outlier(read(table.rename_axis("id").to_csv())).rows == (40,)

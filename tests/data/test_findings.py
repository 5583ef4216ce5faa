"""What the reading of a fit's input finds, and how it names rows and arguments."""

import numpy as np
import pandas as pd
import pytest

from skcapture import EstimationError, Huggins, make_capture_frame
from skcapture.data._error_arguments import check_variances, per_covariate
from skcapture.data._file_rows import note_file_rows
from skcapture.data._validate import read_study
from skcapture.utils._messages import Argument, EstimatorName, message_of, parts_of

HISTORIES = ["101", "010", "011", "010"]
FILE_ROWS = [2, 3, 7, 9]


def only_finding(caught):
    (warning,) = caught
    assert warning.filename == __file__
    return warning.message.finding


@pytest.mark.parametrize(
    ("histories", "code", "remedy"),
    [
        (
            pd.DataFrame([[1, 0, 1], [0, 1, 0]], columns=["y1", "y2", "sex"]),
            "covariate_as_occasion",
            {"Z": ...},
        ),
        ([1, 10, 11, 101], "histories_as_counts", {}),
        (
            pd.DataFrame({"n_captures": [1, 2], "first_capture": [0, 1]}),
            "first_capture_as_covariate",
            {},
        ),
    ],
)
def test_doubtful_input_has_a_code(histories, code, remedy):
    with pytest.warns(UserWarning) as caught:  # noqa: PT030 (the code is tested, not the wording)
        read_study(histories)
    finding = only_finding(caught)
    assert (finding.code, finding.remedy) == (code, remedy)
    assert (finding.direction, finding.rows) == (None, ())


def test_an_id_among_the_covariates_has_a_code():
    counts = np.tile([1, 2, 1, 3, 1, 2], 5)
    with pytest.warns(UserWarning, match="looks like an id") as caught:
        fit = Huggins(n_occasions=4).fit(counts, Z={"tag": np.arange(30)})
    assert only_finding(caught).code == "id_as_covariate"
    assert "id_as_covariate" in [finding.code for finding in fit.findings_]

    names = [f"animal {number}" for number in range(30)]
    with (
        pytest.warns(UserWarning, match="looks like an id") as caught,
        pytest.raises(EstimationError, match="30 levels among 30 animals"),
    ):
        Huggins(n_occasions=4).fit(counts, Z={"name": names})
    assert only_finding(caught).code == "id_as_covariate"


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: make_capture_frame(HISTORIES, n_occasions=4), "n_occasions"),
        (lambda: make_capture_frame([1, 2], n_occasions=0), "n_occasions"),
        (lambda: make_capture_frame([1, 5], n_occasions=4), "n_occasions"),
        (lambda: make_capture_frame(HISTORIES, lists=["a", "b"]), "lists"),
        (lambda: Huggins(formula="mass").fit(HISTORIES), "formula"),
        (lambda: Huggins(formula="time +").fit(HISTORIES), "formula"),
        (lambda: check_variances(np.array([-1.0])), "error_variance"),
        (lambda: per_covariate({"wing": 0.9}, ["mass"], "reliability"), "reliability"),
        (lambda: read_study(pd.DataFrame({"n_caught": [9, 4]})), "Removal"),
    ],
)
def test_errors_mark_the_arguments_and_estimators_that_they_name(call, name):
    with pytest.raises(ValueError, match=rf"\b{name}\b(?!=)") as error:
        call()
    parts = parts_of(message_of(error.value))
    assert name in [part.name for part in parts if isinstance(part, Argument | EstimatorName)]


@pytest.fixture
def from_file():
    frame = make_capture_frame(HISTORIES, Z={"mass": [9.0, 7.0, 8.0, 7.0]})
    note_file_rows(frame, read_study(frame), FILE_ROWS)
    return frame


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda study: study.take(np.array([3, 0])), [9, 2]),
        (lambda study: study.take(slice(1, 3)), [3, 7]),
        (lambda study: study.take(study.counts > 1), [2, 7]),
        (lambda study: study.reweighted(np.array([1.0, 0, 2, 1])), [2, 7, 9]),
        (lambda study: study.reweighted(np.array([1.0, 0, 2, 1])).repeated(""), [2, 7, 7, 9]),
        (lambda study: study.with_counts(study.counts), FILE_ROWS),
        (lambda study: study.with_histories(study.histories), FILE_ROWS),
        (lambda study: study.without_covariates(), FILE_ROWS),
    ],
)
def test_file_rows_follow_their_animals(from_file, change, expected):
    assert change(read_study(from_file)).file_rows.tolist() == expected


def test_a_merged_row_has_the_file_row_of_one_of_its_animals(from_file):
    merged, position = read_study(from_file).collapsed()
    originals = [FILE_ROWS.index(row) for row in merged.file_rows]
    assert position[originals].tolist() == [0, 1, 2]


def test_file_rows_are_dropped_where_they_would_mislead(from_file):
    assert read_study(from_file).blank(6).file_rows is None
    assert read_study(from_file.sort_values("mass", ignore_index=True)).file_rows is None


def test_a_bad_weight_is_named_by_its_row_of_the_file(from_file):
    with pytest.raises(ValueError, match="in row 7 of the file"):
        read_study(from_file, sample_weight=[1, 1, -1, 1])

"""Read MARK's .inp format."""

import os
from collections.abc import Sequence
from typing import IO, Any

import numpy as np
import pandas as pd

from skcapture.data import _names as names
from skcapture.data._file_rows import note_file_rows
from skcapture.data._frame import make_capture_frame
from skcapture.data._inputs import gather
from skcapture.data._reading_note import ReadingNote, note_reading
from skcapture.data._validate import read_study
from skcapture.io._faults import warn
from skcapture.io._mark_records import (
    Record,
    check_records,
    group_labels,
    read_numbers,
    split_records,
)
from skcapture.io._note import call_text
from skcapture.io._options import as_list
from skcapture.io.layouts._frequencies import count_animals, repeat_rows
from skcapture.io.tables._capture_program import is_capture_input
from skcapture.io.tables._labels import as_index
from skcapture.io.tables._missing_codes import find_missing_codes
from skcapture.io.tables._text import Path, is_file, loosely_decoded, read_bytes
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, ArgumentName, Message
from skcapture.utils._plurals import named
from skcapture.utils._typing import Array

# The column whose levels are MARK's groups.
_GROUP = "group"


def read_mark(
    path: Path | IO[Any],
    groups: Sequence[str] | None = None,
    covariates: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read an input file of Program MARK for a closed population.

    A record is a history, a frequency for each group, the covariates and a semicolon. The file
    has no header, so where more than one number follows a history they must all be named.

    Parameters
    ----------
    path : path or open file
        The .inp file. It may be gzipped.
    groups : list of str, optional
        A name for each column of frequencies. They become the levels of a column ``group``. By
        default, those of the file's ``glabel`` statements.
    covariates : list of str, optional
        A name for each covariate. Names such as ``"mass[1]"`` and ``"mass[2]"`` mark readings
        with error, and ``"effort@1"`` a covariate of one occasion, as in any capture frame.

    Returns
    -------
    pandas.DataFrame
        A capture frame with a row for each animal. A ``.`` becomes NaN, and negative frequencies
        give a column ``lost_on_capture``. Where each record is one animal and has a different
        comment just before it, those comments are the index. Otherwise the findings of a fit
        name an animal by its line in the file.

    Raises
    ------
    ValueError
        If a record is faulty, the names do not account for its numbers, or the file is beyond
        the limits on size.

    See Also
    --------
    read_captures : For tables with a header.
    """
    if not is_file(path):
        raise ValueError(
            f"path must be the path of an .inp file, or the open file; got {type(path).__name__}."
        )
    group_names = _check_names("groups", groups)
    covariate_names = _check_names("covariates", covariates)
    text = loosely_decoded(read_bytes(path))
    if is_capture_input(text):
        raise ValueError("The file is input for the program CAPTURE. Read it with read_captures.")

    everything = list(split_records(text))
    records = [record for record in everything if not record.is_statement]
    if groups is None:
        group_names = _default_groups(group_labels(everything), records, len(covariate_names))
    for name in covariate_names:
        if not names.role_of(name).is_covariate or (group_names and name == _GROUP):
            raise ValueError(
                Message(
                    ArgumentName("covariates"),
                    f" has {name!r}, which is already the name of another column. Choose a "
                    "different name.",
                )
            )
    frame = _as_frame(records, group_names, covariate_names)
    if isinstance(path, str | os.PathLike):
        given = {"groups": group_names, "covariates": covariate_names}
        arguments = {name: value for name, value in given.items() if value}
        note_reading(frame, ReadingNote(call_text("io.read_mark", os.fspath(path), arguments)))
    return frame


def _check_names(argument: str, value: Sequence[str] | None) -> list[str]:
    listed = as_list(argument, value) or []
    if len(set(listed)) < len(listed) or not all(listed):
        raise ValueError(
            Message(
                ArgumentName(argument),
                f" must be a list of different names; got {listing(listed)}.",
            )
        )
    return listed


def _default_groups(labels: list[str], records: list[Record], n_covariates: int) -> list[str]:
    """The file's own names for its groups, if there are several and the records have room."""
    if len(labels) > 1 and records and len(records[0].fields) >= len(labels) + n_covariates:
        return labels
    return []


def _as_frame(
    records: list[Record], group_names: list[str], covariate_names: list[str]
) -> pd.DataFrame:
    """Check the records, and make a capture frame with a row for each animal in them."""
    n_groups = max(len(group_names), 1)
    check_records(records, n_groups, len(covariate_names))
    numbers = np.array([read_numbers(record, n_groups) for record in records])
    lines = pd.Index([record.line for record in records])

    # There is a frequency for each record and group. Each that is not 0 becomes a row, which is
    # checked once and then repeated for its animals.
    frequencies = numbers[:, :n_groups].ravel()
    n_columns = len(records[0].history) + len(covariate_names)
    n_animals = count_animals(frequencies, lines.repeat(n_groups), n_columns)
    for position, name in enumerate(covariate_names, n_groups):
        _review_covariate(name, position, records, numbers, n_groups)
    has_animals = n_animals > 0
    record_of_row, group_of_row = np.divmod(np.flatnonzero(has_animals), n_groups)

    histories = np.array([record.history for record in records])
    columns = gather(histories[record_of_row]).columns
    if (frequencies < 0).any():
        columns[names.LOST] = frequencies[has_animals] < 0
    if group_names:
        columns[_GROUP] = pd.Categorical.from_codes(group_of_row, group_names)
    columns |= dict(zip(covariate_names, numbers[record_of_row, n_groups:].T, strict=True))
    frame = make_capture_frame(pd.DataFrame(columns, index=lines[record_of_row]))
    frame = repeat_rows(frame, n_animals[has_animals])

    labels = [records[k].label for k in record_of_row]
    if all(labels) and len(set(labels)) == len(frame):
        return frame.set_axis(as_index(labels, "id"))
    line_of_animal = np.repeat(lines[record_of_row], n_animals[has_animals])
    frame = frame.reset_index(drop=True)
    note_file_rows(frame, read_study(frame), line_of_animal)
    return frame


def _review_covariate(
    name: str, position: int, records: list[Record], numbers: Array, n_groups: int
) -> None:
    """Warn if a covariate may be a group's frequency, or has codes for missing values.

    ``numbers`` has a row for each record, and the covariate is its column ``position``.
    """
    lines = np.array([record.line for record in records])
    values = numbers[:, position]
    is_left_out = ~numbers[:, :n_groups].any(axis=1)

    has_capture = np.array(["1" in record.history for record in records])
    may_have_animals = is_left_out & has_capture & (values != 0)
    if may_have_animals.any() and _holds_integers(records, position):
        warn(
            Message(
                f"Records with a frequency of 0 are left out, but {name!r} is not 0 in those on "
                f"{named('line', lines[may_have_animals])}. If that column is the frequency of "
                "another group, name every group in ",
                Argument("groups"),
                "; if not, delete those records.",
            ),
            code="zero_frequency",
            rows=lines[may_have_animals].tolist(),
            column=name,
        )

    is_code = find_missing_codes(values) & ~is_left_out
    if is_code.any():
        warn(
            f"The covariate {name!r} is {values[is_code][0]:g} on line {lines[is_code][0]}, "
            "which is read as a number. If it marks a missing value, write '.' in its place.",
            code="missing_value_code",
            rows=lines[is_code].tolist(),
            column=name,
        )


def _holds_integers(records: list[Record], position: int) -> bool:
    return all(record.fields[position].lstrip("+-").isdecimal() for record in records)

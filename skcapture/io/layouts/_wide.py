"""Read a table that has a row for each animal, or for each history.

The table is used up as it is read. ``table.columns`` holds the columns that have no role yet: each
step takes out those that it reads, and the rest are the covariates. ``table.every`` keeps them all.
A local ``columns`` is neither, but holds the columns of the capture frame that is being built.

A *saved* frame is a table that is a capture frame already, as one written by ``to_csv`` is. Its
names say which columns are the captures, so those are not sought. Since a field file may have a
column ``n_captures`` too, only a name with brackets makes a table *surely* saved.

A *study* is one combination of the columns of ``by``. Without ``by``, all the rows are one study.
"""

import warnings

import numpy as np
import pandas as pd

from skcapture.data import _names as names
from skcapture.data._columns import Column, name_rows
from skcapture.data._file_rows import note_file_rows
from skcapture.data._frame import make_capture_frame
from skcapture.data._inputs import gather
from skcapture.data._validate import read_study
from skcapture.io import _vocabulary as words
from skcapture.io._faults import fault, warn
from skcapture.io.layouts._counts import read_counts
from skcapture.io.layouts._flags import holds_mostly_flags, read_capture_columns
from skcapture.io.layouts._frequencies import count_animals, repeat_rows
from skcapture.io.layouts._frequency_column import find_frequency, find_frequency_in_saved_frame
from skcapture.io.layouts._histories import read_histories
from skcapture.io.layouts._lists import mark_lists
from skcapture.io.layouts._losses import read_losses
from skcapture.io.layouts._pooled_studies import warn_of_pooled_studies
from skcapture.io.layouts._reasons import RESERVED_NAME
from skcapture.io.layouts._saved_frames import (
    is_surely_saved,
    row_names,
    saved_captures,
    saved_index,
)
from skcapture.io.layouts._selection import study_codes, study_columns
from skcapture.io.layouts._skipped_records import skip_uncaught, skip_unmarked
from skcapture.io.layouts._study_occasions import compact_occasions
from skcapture.io.layouts._wide_captures import find_captures
from skcapture.io.layouts._wide_covariates import capture_matrix, covariate_columns
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._labels import read_ids
from skcapture.io.tables._table import FieldTable
from skcapture.utils._messages import Argument, Message
from skcapture.utils._plurals import counted
from skcapture.utils._typing import Array


def read_wide(table: FieldTable, ids: Cells | None) -> pd.DataFrame:
    """Read the rows into a capture frame. ``ids`` is the column that ``id`` names, if any.

    The order of the steps matters, since a column goes to the first step that takes it.
    """
    # The captures. Only this part removes rows from the table, and only where `skip` asks for it.
    frequency = table.take_named("frequency")
    is_saved = table.is_capture_frame and not table.options.given("captures", "history", "count")
    if ids is None and not is_saved:
        ids = _take_usual_ids(table)
    if ids is not None:
        skip_unmarked(table, ids.name, is_long=False)
    capture_names: list[str] = []
    if is_saved:
        columns = saved_captures(table)
    else:
        columns, capture_names = _read_captures(table)
    if table.options.skips("uncaught"):
        columns = _skip_uncaught_rows(table, columns)
    if ids is not None:
        ids = table.at_kept_rows(ids)
    if frequency is not None:
        frequency = table.at_kept_rows(frequency)

    # Whose each row is. An index with no name holds mere row names, and not ids.
    study_labels = study_columns(table)
    study_of_row = study_codes(table.every, table.by, len(table.rows))
    index = saved_index(table, ids) if is_saved else _read_index(table, ids, study_of_row)
    has_ids = index is not None and index.name is not None

    # How many animals each row stands for.
    are_lists = _are_lists(table, columns)
    columns |= _occasions_and_losses(table, are_lists)
    frequencies = _read_frequencies(table, frequency, columns, has_ids)
    n_animals = _animals_per_row(table, frequencies, columns)
    _refuse_uncaught_animals(table, columns, n_animals)

    # The covariates. The studies' occasions are looked at only in a field file's histories.
    caught = None if is_saved or are_lists else capture_matrix(columns)
    if caught is not None:
        _check_for_one_study(table, caught, study_of_row)
    columns |= covariate_columns(table, columns, has_ids) | study_labels
    if caught is not None and table.by:
        columns = _with_occasions_by_study(columns, study_of_row)

    # As in MARK, a frequency of -3 stands for three animals that were lost on capture.
    if frequencies is not None and (frequencies < 0).any():
        columns[names.LOST] = (frequencies < 0) | columns.get(names.LOST, False)

    # A row with a frequency of 0 goes before the frame is checked, as it may have no capture.
    has_animals = n_animals > 0
    table.note_unused(~has_animals, "with a frequency of zero")
    frame = pd.DataFrame(columns, index=table.rows)[has_animals]
    frame = make_capture_frame(frame, n_occasions=table.options.n_occasions)
    if frequencies is not None:
        frame = repeat_rows(frame, n_animals[has_animals])
        # Ids are repeated with their rows. Mere row names are not kept.
        index = index.repeat(n_animals) if index is not None and has_ids else None
    return finished(frame, index, capture_names, table)


def _take_usual_ids(table: FieldTable) -> Cells | None:
    # A column named I holds the individuals' numbers, unless it is a list or an occasion.
    is_only_i = "i" in table.columns and table.candidates(words.ID) == ["i"]
    if is_only_i and len(table.rows) > 2 and holds_mostly_flags([table.columns["i"]]):
        return None
    return table.take_known("id", words.ID)


def _read_captures(table: FieldTable) -> tuple[dict[str, Column], list[str]]:
    """The frame's columns of captures, and the table's names for them if it has one for each."""
    form, columns = find_captures(table)
    if form == "count":
        return {names.N_CAPTURES: read_counts(columns[0], table)}, []
    if form == "history":
        return gather(read_histories(columns[0], table.options.n_occasions)).columns, []
    return by_occasion(read_capture_columns(columns)), [cells.name for cells in columns]


def by_occasion(captures: Array) -> dict[str, Column]:
    """Name the columns of an (n_rows, n_occasions) array as ``capture[1]`` and so on."""
    return {
        names.bracketed(names.CAPTURE, number): column
        for number, column in enumerate(captures.T, 1)
    }


def _is_uncaught(table: FieldTable, columns: dict[str, Column]) -> Array:
    """For each row, whether its history or its count has no capture."""
    caught = capture_matrix(columns)
    n_captures = columns.get(names.N_CAPTURES) if caught is None else caught.sum(axis=1)
    if n_captures is None:  # The captures are given as times.
        return np.zeros(len(table.rows), dtype=bool)
    return n_captures == 0


def _no_capture_message(table: FieldTable, is_uncaught: Array) -> str:
    return (
        f"There is no capture in {name_rows(table.rows, is_uncaught)}, but each row must be an "
        "animal that was caught at least once."
    )


def _skip_uncaught_rows(table: FieldTable, columns: dict[str, Column]) -> dict[str, Column]:
    """Remove the rows with no capture from the table, and return the columns without them."""
    is_uncaught = _is_uncaught(table, columns)
    if not is_uncaught.any():
        return columns
    skip_uncaught(table, is_uncaught, _no_capture_message(table, is_uncaught))
    return {name: column[~is_uncaught] for name, column in columns.items()}


def _refuse_uncaught_animals(
    table: FieldTable, columns: dict[str, Column], n_animals: Array
) -> None:
    """Refuse the rows that have no capture, unless they stand for no animals, as in a tally."""
    is_uncaught = _is_uncaught(table, columns) & (n_animals > 0)
    if is_uncaught.any():
        # Had `skip` allowed such rows, they would be gone by now. So this raises, and offers it.
        skip_uncaught(table, is_uncaught, _no_capture_message(table, is_uncaught))


def _read_index(table: FieldTable, ids: Cells | None, study_of_row: Array) -> pd.Index | None:
    """The ids, each of which must stand once in its study; or else any row names."""
    if ids is None:
        return row_names(table)
    index = read_ids(ids, table.options.case_sensitive)
    is_repeat = pd.MultiIndex.from_arrays([study_of_row, index]).duplicated()
    if not is_repeat.any():
        return index

    is_in_its_study = study_of_row == study_of_row[is_repeat][0]
    has_first_repeated_id = (index == index[is_repeat][0]) & is_in_its_study
    message = Message(
        f"{ids.quote(has_first_repeated_id)}, but each animal must have one row. Merge the rows, "
        "or name the right column with ",
        Argument("id"),
        ". If each row is a capture, pass ",
        Argument("occasion"),
        " or ",
        Argument("date"),
        ".",
    )
    # Propose the first column of sessions, years or sites within whose values no id repeats.
    remedy = {}
    for name in table.candidates((words.SESSIONS | words.YEAR | words.SITES,)):
        value_of_row = table.every[name].caseless_codes
        if pd.MultiIndex.from_arrays([study_of_row, index, value_of_row]).is_unique:
            remedy["by"] = [name]
            message = Message(
                message, " If the ids start again in each study, pass ", Argument("by", [name]), "."
            )
            break
    raise fault(message, table.rows[is_repeat], code="invalid_value", column=ids.name, **remedy)


def _are_lists(table: FieldTable, columns: dict[str, Column]) -> bool:
    return bool(table.options.lists) or any(names.role_of(name).kind == "list" for name in columns)


def _occasions_and_losses(table: FieldTable, are_lists: bool) -> dict[str, Column]:
    """The frame's columns for each animal's number of occasions and for its loss, if any."""
    columns = {}
    if names.N_OCCASIONS in table.columns:
        cells = table.assign(names.N_OCCASIONS, "occasions", RESERVED_NAME)
        columns[names.N_OCCASIONS] = read_counts(cells, table)
    is_lost = None if are_lists else read_losses(table)
    if is_lost is not None:
        columns[names.LOST] = is_lost
    return columns


def _read_frequencies(
    table: FieldTable, frequency: Cells | None, columns: dict[str, Column], has_ids: bool
) -> Array | None:
    """Read the column that ``frequency`` names, or one that is found. None if there is neither."""
    if frequency is None and is_surely_saved(table):
        frequency = find_frequency_in_saved_frame(table, columns, has_ids)
    elif frequency is None:
        caught = capture_matrix(columns)
        n_captures = None if caught is None else caught.sum(axis=1)
        frequency = find_frequency(table, columns, n_captures, has_ids)
    if frequency is None:
        return None
    frequency.require("frequency")
    return table.numbers.read(frequency)


def _animals_per_row(
    table: FieldTable, frequencies: Array | None, columns: dict[str, Column]
) -> Array:
    """How many animals each row stands for: its frequency without the sign, or else 1."""
    if frequencies is None:
        return np.ones(len(table.rows), dtype=np.intp)
    # For the limit on the frame's size: its columns so far, and those that may become covariates.
    expected_width = len(columns) + len(table.columns)
    return count_animals(frequencies, table.rows, n_columns=expected_width)


def _check_for_one_study(table: FieldTable, caught: Array, study_of_row: Array) -> None:
    """Warn if the (n_rows, n_occasions) captures seem to pool studies that ``by`` should split."""
    # These have an item for each capture. In a wide table, the row also identifies the animal.
    row, occasion = np.nonzero(caught)
    warn_of_pooled_studies(
        table, row=row, animal=row, when=occasion, study=study_of_row[row], is_long=False
    )


def _with_occasions_by_study(columns: dict[str, Column], study_of_row: Array) -> dict[str, Column]:
    """Leave out the occasions that a study did not hold, so that its own start at ``capture[1]``.

    It did not hold one that is missing in all its rows. Nor, with a warning, one that has only
    zeros, if it is busy: if it averages five captures or more on the occasions that have any.
    """
    kinds = {name: names.role_of(name).kind for name in columns}
    if "varying" in kinds.values():
        return columns  # The captures must stay in line with the covariates by occasion.
    captures = np.column_stack([columns[name] for name in columns if kinds[name] == "capture"])
    captures, n_shortened = compact_occasions(captures.astype(float), study_of_row)
    if n_shortened:
        message = (
            f"In {counted(n_shortened, 'study', 'studies')} with many captures on most occasions, "
            "an occasion with no captures is treated as not sampled. To count such occasions as "
            "sampled, read the file in Python without dividing it into studies, and give the "
            "frame to skcapture.ByGroup."
        )
        warn(message, code="occasions_not_held")
    others = {name: column for name, column in columns.items() if kinds[name] != "capture"}
    return by_occasion(captures) | others


def finished(
    frame: pd.DataFrame, index: pd.Index | None, capture_names: list[str], table: FieldTable
) -> pd.DataFrame:
    """Give a frame its final index and names. It comes indexed by the table's rows."""
    source_rows = frame.index
    frame = frame.reset_index(drop=True) if index is None else frame.set_axis(index)
    frame = mark_lists(frame, capture_names, table)
    if table.options.lists:
        make_capture_frame(frame.iloc[:1])  # This refuses any other column that needs an order.

    # With no ids, a fit's findings can still name an animal by its row of the file.
    has_no_ids = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))
    if table.is_from_file and has_no_ids:
        # Building the frame has already given any warning that checking it again would give.
        with warnings.catch_warnings(action="ignore"):
            study = read_study(frame)
        note_file_rows(frame, study, source_rows)
    return frame

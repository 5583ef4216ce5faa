"""Read a table that has a row for each capture."""

import numpy as np
import pandas as pd

from skcapture.data import _names as names
from skcapture.data._columns import Column, name_rows
from skcapture.data._frame import make_capture_frame
from skcapture.io import _vocabulary as words
from skcapture.io._faults import fault
from skcapture.io._limits import check_shape
from skcapture.io.layouts._capture_level import coordinate_columns
from skcapture.io.layouts._flags import as_flags, undeclared_columns
from skcapture.io.layouts._lists import list_columns
from skcapture.io.layouts._long_covariates import covariate_columns
from skcapture.io.layouts._long_or_wide import names_the_records, refuse_layout
from skcapture.io.layouts._losses import read_losses
from skcapture.io.layouts._pooled_studies import warn_of_pooled_studies
from skcapture.io.layouts._pooled_times import pool_times, warn_of_split_nights
from skcapture.io.layouts._records import Records
from skcapture.io.layouts._selection import study_codes, study_columns
from skcapture.io.layouts._skipped_records import skip_uncaught, skip_unmarked, warn_of_shared_id
from skcapture.io.layouts._study_occasions import place_records, read_secr_deaths
from skcapture.io.layouts._time_columns import find_time_columns, read_times
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._labels import read_ids
from skcapture.io.tables._table import FieldTable
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array


def read_long(table: FieldTable, ids: Cells | None, *, has_times: bool = True) -> pd.DataFrame:
    """Read the records into a capture frame. ``ids`` is the column that ``id`` names, if any.

    Without ``has_times``, each individual gets only its number of records.

    This uses up the table: each step takes out the columns that it reads, and the rest are the
    covariates. Only the two steps that are named for skipping remove rows.
    """
    instrument = table.take_named("instrument")
    if ids is None:
        ids = table.take_known("id", words.ID)
    if ids is None:
        refuse_layout(table, "the animal's id")
    _skip_rows_without_capture(table)
    skip_unmarked(table, ids.name, is_long=True)
    occasion, date, time_of_day = find_time_columns(table) if has_times else (None, None, None)
    when = occasion or date
    if has_times and when is None:
        refuse_layout(table, "the occasion or the date")
    study_labels = study_columns(table)

    # Rows may have been skipped since these two columns were taken.
    ids = table.at_kept_rows(ids)
    if instrument is not None:
        instrument = table.at_kept_rows(instrument)

    # `study`, `tag` and `animal` have a code for each row, from 0. A study is a combination of the
    # columns of `by`, and a tag that is used in two studies is two animals.
    study = study_codes(table.every, table.by, len(table.rows))
    tag, tags = read_ids(ids, table.options.case_sensitive).factorize()
    animal = pd.factorize(study * len(tags) + tag)[0]
    first_record = np.unique(animal, return_index=True)[1]
    index = tags[tag[first_record]].rename(ids.name)

    if when is None:
        records = Records(index, animal, np.arange(len(animal), dtype=float), table.rows)
        columns: dict[str, Column] = {names.N_CAPTURES: np.bincount(animal)}
        for name, cells in undeclared_columns(table).items():
            if names_the_records(cells, table):
                table.assign(name, "left out", "it names the records")
    elif table.options.lists:
        records = Records(index, animal, np.zeros_like(animal), table.rows)
        columns = list_columns(table.at_kept_rows(when), animal, table)
    elif table.options.capture_times:
        records = Records(index, animal, read_times(date or when, time_of_day, table), table.rows)
        columns = _capture_time_columns(records)
        columns |= _loss_column(table, records)
        _check_for_one_study(table, tag, _days(records.when), study)
    else:
        secr_deaths = read_secr_deaths(when.name, table)
        if table.options.pools_times:
            occasions = pool_times(date or when, time_of_day, study, table)
        else:
            occasions = place_records(when, study, table)
            warn_of_split_nights(table.at_kept_rows(when), table)
        records = Records(index, animal, occasions.in_study, table.rows, study)
        columns = _capture_columns(records, occasions.n_by_study[study[first_record]])
        if not table.options.pools_times:  # a camera often sees one animal twice in a night
            warn_of_shared_id(ids, records, table)
        columns |= _loss_column(table, records, secr_deaths)
        _check_for_one_study(table, tag, occasions.in_table, study)

    columns |= covariate_columns(table, records, instrument)
    columns |= {name: labels[first_record] for name, labels in study_labels.items()}
    return make_capture_frame(pd.DataFrame(columns, index=index))


def _skip_rows_without_capture(table: FieldTable) -> None:
    """Skip or refuse the rows on which a column such as "caught" says that there was no capture."""
    for name in table.candidates((words.CAUGHT,)):
        if name in coordinate_columns(table):
            continue
        cells = table.columns[name]
        flags = as_flags(cells)
        is_uncaught = cells.spread([flag == 0 for flag in flags])
        if cells.share(flag == 1 for flag in flags) > 0.5:
            # Where the captures are ticked, a row with no tick is not one.
            is_uncaught |= ~cells.present
        if is_uncaught.any():
            objection = Message(
                f"{cells.quote(is_uncaught)}, but each row is read as a capture. If every row "
                "is a capture, name the column in ",
                Argument("drop"),
                " or ",
                Argument("covariates"),
                ".",
            )
            skip_uncaught(table, is_uncaught, objection, column=name)
            table.assign(name, "selection", "it says which rows are captures")


def _capture_columns(records: Records, n_occasions: Array) -> dict[str, Column]:
    """A column of 0 and 1 for each occasion, with NaN after the end of an animal's study.

    ``n_occasions`` has the length of each animal's study.
    """
    max_occasions = int(n_occasions.max())
    check_shape(records.n_animals, max_occasions, "the capture frame")
    caught = np.zeros((max_occasions, records.n_animals), dtype=np.int8)
    caught[records.when, records.animal] = 1
    if n_occasions.min() < max_occasions:
        is_held = np.arange(max_occasions)[:, None] < n_occasions
        caught = np.where(is_held, caught, np.nan)
    return {
        names.bracketed(names.CAPTURE, number): column for number, column in enumerate(caught, 1)
    }


def _capture_time_columns(records: Records) -> dict[str, Column]:
    """Columns with the time of each animal's first capture, its second, and so on."""
    is_repeat = pd.MultiIndex.from_arrays([records.animal, records.when]).duplicated()
    slots = records.slots(~is_repeat)
    check_shape(records.n_animals, slots.n_slots, "the capture frame")
    times = np.full((slots.n_slots, records.n_animals), None, dtype=records.when.dtype)
    times[slots.slot, slots.animal] = records.when[slots.record]
    return {
        names.bracketed(names.CAPTURE_TIME, number): column
        for number, column in enumerate(times, 1)
    }


def _days(times: Array) -> Array:
    """The day of each time. Times that are plain numbers have no days, and count as one."""
    if times.dtype.kind == "M":
        return times.astype("datetime64[D]")
    return np.zeros(len(times), dtype=np.intp)


def _check_for_one_study(table: FieldTable, tag: Array, when: Array, study: Array) -> None:
    rows = np.arange(len(tag))  # Each row is one capture.
    warn_of_pooled_studies(table, row=rows, animal=tag, when=when, study=study, is_long=True)


def _loss_column(
    table: FieldTable, records: Records, secr_deaths: Array | None = None
) -> dict[str, Column]:
    """The column that says which animals were lost on capture, if the table marks losses."""
    marks = [mark for mark in (secr_deaths, read_losses(table, records)) if mark is not None]
    if not marks:
        return {}
    is_loss = np.logical_or.reduce(marks)
    is_too_early = is_loss & ~records.is_last
    if is_too_early.any():
        raise fault(
            f"{records.name(records.animal[is_too_early][0])} is {names.LOST} in "
            f"{name_rows(records.rows, is_too_early)}, but is caught again later. Correct the "
            "record.",
            records.rows[is_too_early],
            code="invalid_value",
        )
    return {names.LOST: np.bincount(records.animal, is_loss) > 0}

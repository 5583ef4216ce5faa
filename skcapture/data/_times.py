"""Read each animal's capture times, and tell them from 0/1 histories."""

import datetime
import re
from collections.abc import Mapping, Sequence
from itertools import chain
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from skcapture.data import _names as names
from skcapture.data._columns import (
    REAL_KINDS,
    TIME_KINDS,
    as_array,
    is_table,
    name_rows,
    shared_index,
    table_columns,
)
from skcapture.data._inputs import is_capture_frame
from skcapture.data._study import Study
from skcapture.data._totals import is_totals
from skcapture.data._validate import read_study
from skcapture.utils._arguments import check_choice, listing
from skcapture.utils._typing import Array, UserData

_DATE_TYPES = (datetime.date, np.datetime64)
_DURATION_TYPES = (datetime.timedelta, np.timedelta64)


class _RaggedRows(NamedTuple):
    """Rows that may differ in length: all their values end to end, and the length of each."""

    values: Array
    lengths: Array


def read_timed_study(
    histories: UserData, W: UserData, Z: UserData, sample_weight: UserData, input_format: str
) -> Study:
    """Check the arguments of ``fit`` as ``read_study`` does, but also take rows of times."""
    check_choice("input_format", input_format, ("auto", "times", "histories"))
    if input_format == "histories" or is_capture_frame(histories) or is_totals(histories):
        return read_study(histories, W, Z, sample_weight)
    if isinstance(histories, Mapping):
        histories = pd.Series(list(histories.values()), index=list(histories), dtype=object)
    index = shared_index(histories=histories, W=W, Z=Z, sample_weight=sample_weight)
    times = _frame_of_times(histories, index, may_be_histories=input_format == "auto")
    return read_study(histories if times is None else times, W, Z, sample_weight)


def _frame_of_times(
    histories: UserData, index: pd.Index | None, may_be_histories: bool
) -> pd.DataFrame | None:
    """The times as a capture frame; None if the data are counts, strings or 0/1 histories."""
    rows = _as_rows(histories)
    if rows is None:
        return None
    n_rows = len(rows.lengths)
    if index is not None and len(index) != n_rows:
        index = None  # it came from another argument, whose length is refused later

    # Pad the shorter rows with NaN.
    width = max(rows.lengths.max(), 1)
    filled = np.arange(width) < rows.lengths[:, None]
    times = np.full((n_rows, width), np.nan)
    numbers, were_dates_or_durations = _as_numbers(rows.values)
    times[filled] = numbers

    if may_be_histories and not were_dates_or_durations:
        if _are_histories(times, ragged=not filled.all(), index=index):
            return None
        _check_named_alike(histories)
    never_caught = np.asarray(np.isnan(times).all(axis=1))
    if never_caught.any():
        raise ValueError(
            f"histories has no capture in {name_rows(index, never_caught)}. Each row must be an "
            "animal caught at least once: remove those rows."
        )
    columns = [names.bracketed(names.CAPTURE_TIME, number) for number in range(1, width + 1)]
    return pd.DataFrame(times, index, columns, copy=False)


def _as_rows(histories: UserData) -> _RaggedRows | None:
    """Each animal's values; None if it has a single number or string, which is no list of times."""
    if is_table(histories):
        columns = [np.asarray(column) for column in table_columns(histories, "histories").values()]
        if len(columns) < 2:
            return None
        array = _side_by_side(columns)
    elif isinstance(histories, list | tuple):
        array = np.fromiter(histories, dtype=object, count=len(histories))
    elif isinstance(histories, np.ma.MaskedArray) and histories.dtype.kind in TIME_KINDS:
        array = histories.filled(histories.dtype.type("NaT"))
    else:
        array = np.asarray(as_array(histories, "histories"))

    if array.size == 0:
        return None
    if array.ndim == 2 and array.shape[1] > 1:
        return _RaggedRows(array.ravel(), np.full(len(array), array.shape[1]))
    if array.ndim == 1 and array.dtype.kind in TIME_KINDS:
        return _RaggedRows(array, np.ones(len(array), dtype=np.intp))
    if array.ndim == 1 and array.dtype.kind == "O":
        return _from_sequences(array)
    return None


def _side_by_side(columns: list[Array]) -> Array:
    """Stack columns, as objects if they mix kinds (such as dates and numbers) that NumPy cannot."""
    kinds = {column.dtype.kind for column in columns}
    if len(kinds) > 1 and not kinds.issubset(REAL_KINDS):
        columns = [pd.Series(column).to_numpy(dtype=object) for column in columns]
    return np.column_stack(columns)


def _from_sequences(items: Array) -> _RaggedRows | None:
    """Rows from a sequence for each animal, or a bare value for some; None if all are bare."""
    sequence_types = {cls for cls in set(map(type, items)) if _is_sequence_type(cls)}
    if not sequence_types:
        return None
    rows = [item if type(item) in sequence_types else [item] for item in items]
    lengths = np.fromiter(map(len, rows), dtype=np.intp, count=len(rows))
    values = np.fromiter(chain.from_iterable(rows), dtype=object, count=lengths.sum())
    return _RaggedRows(values, lengths)


def _is_sequence_type(cls: type) -> bool:
    if issubclass(cls, str | bytes | np.generic):
        return False
    return issubclass(cls, Sequence | set | frozenset) or hasattr(cls, "__array__")


def _as_numbers(values: Array) -> tuple[Array, bool]:
    """Convert times to floats, and say whether they were dates or durations.

    Dates and durations become seconds from the earliest.
    """
    if values.dtype.kind in REAL_KINDS:
        return values.astype(float), False
    numbers = np.full(len(values), np.nan)
    is_present = ~pd.isna(values)
    present = values[is_present]
    if present.size == 0:
        return numbers, False

    types = set(map(type, present)) if values.dtype.kind == "O" else {values.dtype.type}
    if all(_is_number_type(cls) for cls in types):
        numbers[is_present] = present
        return numbers, False
    if all(issubclass(cls, _DURATION_TYPES) for cls in types):
        stamps = pd.to_timedelta(present)
    elif all(issubclass(cls, _DATE_TYPES) for cls in types):
        _check_time_zones(present)
        stamps = pd.to_datetime(present, utc=True)
    else:
        raise ValueError(
            "Capture times must be all numbers, all dates or all durations, but histories holds "
            f"{listing(sorted(cls.__name__ for cls in types))}. Convert text with "
            "pandas.to_datetime or pandas.to_numeric, and leave covariates to W and Z."
        )
    numbers[is_present] = (stamps - stamps.min()) / pd.Timedelta(seconds=1)
    return numbers, True


def _is_number_type(cls: type) -> bool:
    # NumPy counts its durations among the integers.
    return issubclass(cls, Real | np.bool_) and cls is not np.timedelta64


def _check_time_zones(dates: Array) -> None:
    if dates.dtype.kind != "O":
        return
    has_zone = [getattr(date, "tzinfo", None) is not None for date in dates]
    if any(has_zone) and not all(has_zone):
        raise ValueError(
            "histories mixes times that have a time zone with times that have none, so their "
            "order is unknown. Give all of them a zone, or none."
        )


def _are_histories(cells: Array, ragged: bool, index: pd.Index | None) -> bool:
    """Whether (n, width) numbers are 0/1 histories and not times. It raises if that is in doubt.

    Histories hold only 0 and 1, in rows of one length. Times rise along each row.
    """
    is_present = ~np.isnan(cells)
    is_binary = (cells == 0) | (cells == 1)
    is_other = is_present & ~is_binary
    not_rising = np.asarray((cells[:, 1:] <= cells[:, :-1]).any(axis=1))
    all_rows_rise = not not_rising.any()

    if not is_other.any():
        if ragged and not all_rows_rise:
            raise _unclear_format("it holds only 0 and 1, but its rows differ in length")
        if not ragged and all_rows_rise and cells.shape[1] > 1:
            raise _unclear_format(
                "it holds only 0 and 1, and each row could also be a list of increasing times"
            )
        return not ragged

    if all_rows_rise:
        return False
    # Times need not be sorted, but these two cases are as likely to be histories with an error.
    if is_binary.sum() > is_other.sum():
        raise _unclear_format(
            f"it holds mostly 0 and 1, but also {listing(cells[is_other], 3)} in "
            f"{name_rows(index, np.asarray(is_other.any(axis=1)))}"
        )
    if is_present.all():
        raise _unclear_format(
            "it has values other than 0 and 1, but unlike times it has no NaN for padding and "
            f"does not increase in {name_rows(index, not_rising)}"
        )
    return False


def _check_named_alike(histories: UserData) -> None:
    """Refuse a table whose names differ by more than a number, lest an id pass for a time."""
    labels = [name for name in getattr(histories, "columns", ()) if isinstance(name, str)]
    stems = {re.sub(r"\d+", "", label) for label in labels}
    if len(stems) > 1:
        raise ValueError(
            "It is not clear whether histories holds capture times: its columns "
            f"{listing(labels)} are not named alike, as time1, time2 are. If a row is a capture, "
            "with an id, use skcapture.io.read_captures(table, capture_times=True). If a row is an "
            'animal and every column is a time, set input_format="times".'
        )


def _unclear_format(reason: str) -> ValueError:
    return ValueError(
        f"It is not clear whether histories holds capture times or 0/1 histories: {reason}. "
        'Check the values, and set input_format="times" (padded with NaN, never with 0) or '
        'input_format="histories". In a Pipeline, wrap scalers in OnCovariates.'
    )

"""Check a table's records of captures, and make a study of them that has no covariates yet."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skcapture.data import _names as names
from skcapture.data._check_covariates import finite_block
from skcapture.data._column_roles import ColumnsByRole, in_order
from skcapture.data._columns import (
    REAL_KINDS,
    TIME_KINDS,
    Column,
    as_array,
    as_numbers,
    count_rows,
    is_whole,
    name_rows,
)
from skcapture.data._study import Study
from skcapture.utils._arguments import listing
from skcapture.utils._findings import Finding
from skcapture.utils._messages import ArgumentName, Message
from skcapture.utils._typing import Array, UserData
from skcapture.utils._warn import warn

# With fewer distinct counts than this, it may be chance that all are written with 0 and 1 alone.
_MIN_HISTORY_LIKE_COUNTS = 4

_N_OCCASIONS = ArgumentName("n_occasions")


def check_captures(columns: ColumnsByRole, index: pd.Index | None) -> Study:
    """The study that the histories, lists, counts or capture times of a table describe."""
    # The fields of the study, and each animal's number of captures by every record that gives it.
    fields: dict[str, Any] = {}
    counts_by_source: dict[str, Array] = {}
    if columns.captures:
        fields = _history_fields(in_order(columns.captures), index)
        counts_by_source["the capture columns"] = fields["histories"].sum(axis=0, dtype=float)
    if columns.lists:
        fields = _list_fields(columns, index)
        counts_by_source["the lists"] = fields["histories"].sum(axis=0, dtype=float)
    if names.N_CAPTURES in columns.reserved:
        column = columns.reserved[names.N_CAPTURES]
        counts_by_source[names.N_CAPTURES] = _check_counts(column, index)
    if columns.capture_times:
        times = _check_times(in_order(columns.capture_times), index)
        fields["capture_times"] = times
        # Beside counts, a single full column holds the first times alone. And several captures may
        # fall within one occasion, so times need not match histories either.
        are_first_times = bool(counts_by_source) and len(times) == 1 and np.isfinite(times).all()
        if not are_first_times and not columns.captures:
            counts_by_source["the capture times"] = (~np.isnan(times)).sum(axis=0, dtype=float)

    counts = _agreed_counts(counts_by_source, index)
    study = Study(counts, weights=np.ones(len(counts)), index=index, **fields)
    if names.LOST in columns.reserved:
        study = _with_losses(study, columns.reserved[names.LOST])
    return with_occasions(study, columns.reserved.get(names.N_OCCASIONS))


def with_occasions(study: Study, n_occasions: UserData) -> Study:
    """Apply an ``n_occasions`` argument: None, one number, or one number for each animal."""
    if n_occasions is None:
        return study
    values = as_numbers(as_array(n_occasions, "n_occasions"), "n_occasions")
    if values.shape not in ((), study.counts.shape):
        raise ValueError("n_occasions must be one number, or one number for each animal.")

    in_data = study.n_occasions if study.histories is None else len(study.histories)
    if in_data is not None:
        if np.any(in_data != values):
            raise ValueError(
                Message(
                    _N_OCCASIONS,
                    f" is {listing(np.unique(values))}, but the data have "
                    f"{listing(np.unique(in_data).astype(int))} occasions. Leave out ",
                    _N_OCCASIONS,
                    ".",
                )
            )
        return study

    if not is_whole(values, minimum=1).all():
        raise ValueError(
            Message(
                _N_OCCASIONS,
                f" must be a whole number, at least 1; got {listing(np.unique(values))}.",
            )
        )
    too_many = study.counts > values
    if too_many.any():
        raise ValueError(
            Message(
                f"histories has counts of {listing(study.counts[too_many].astype(int), 3)} in "
                f"{study.name_rows(too_many)}, more than ",
                _N_OCCASIONS,
                ". If these are histories that became numbers, pass them as strings with their "
                "leading zeros.",
            )
        )
    return replace(study, n_occasions=np.full(study.n_rows, values))


def check_cells(column: Column, name: str, index: pd.Index | None) -> Array:
    """Check that one occasion's cells are 0, 1 or missing, and return them as numbers."""
    values = np.asarray(column)
    if values.dtype.kind not in REAL_KINDS:
        values = as_numbers(values, f"Column {name!r} of histories, with cells of 0 and 1,")
    invalid = (values != 0) & (values != 1) & ~np.isnan(values)
    if invalid.any():
        raise ValueError(
            f"histories must hold only 0 and 1 (NaN where an animal could not be sampled), but "
            f"column {name!r} has {listing(values[invalid], 3)} in {name_rows(index, invalid)}. "
            "Pass covariates as W or Z, or build one table with make_capture_frame. In a "
            "Pipeline, wrap scalers in OnCovariates, and give a ColumnTransformer "
            'set_output(transform="pandas") so that it keeps the column names.'
        )
    return values


def _history_fields(occasions: dict[int, Column], index: pd.Index | None) -> dict[str, Any]:
    """The fields of a study that its columns of 0 and 1 give."""
    shape = (len(occasions), count_rows(occasions))
    histories = np.empty(shape, dtype=bool)
    sampled = np.empty(shape, dtype=bool)
    for j, (label, column) in enumerate(occasions.items()):
        cells = check_cells(column, names.bracketed(names.CAPTURE, label), index)
        histories[j] = cells == 1
        sampled[j] = ~np.isnan(cells)
    return {
        "histories": histories,
        "sampled": None if sampled.all() else sampled,
        "occasion_labels": tuple(occasions),
        "n_occasions": sampled.sum(axis=0, dtype=float),
    }


def _list_fields(columns: ColumnsByRole, index: pd.Index | None) -> dict[str, Any]:
    """The fields of a study whose occasions are lists."""
    # Sorted by name, so that nothing can depend on the order of the columns.
    list_names = tuple(sorted(columns.lists))
    if len(list_names) < 2:
        raise ValueError(
            f"There is only the list {listing(list_names)}. At least two are needed, because the "
            "size is estimated from their overlap."
        )
    if columns.varying or names.LOST in columns.reserved:
        raise ValueError(
            Message(
                "Lists have no order, so there are no losses on capture and no covariates by "
                "occasion. Drop those columns; for a covariate that differs by list, use a ",
                ArgumentName("formula"),
                " with time.",
            )
        )
    occasions = {
        number: check_cells(columns.lists[name], names.bracketed(names.LIST, name), index)
        for number, name in enumerate(list_names, 1)
    }
    return _history_fields(occasions, index) | {"lists": list_names}


def _check_counts(column: Column, index: pd.Index | None) -> Array:
    """A copy of the numbers of captures. A count of zero is refused later, with its own advice."""
    counts = np.array(as_numbers(column, "histories, as capture counts,"))
    invalid = ~is_whole(counts, minimum=0)
    if invalid.any():
        raise ValueError(
            f"histories, as capture counts, must be whole numbers of at least 1; got "
            f"{listing(counts[invalid], 3)} in {name_rows(index, invalid)}. In a Pipeline, wrap "
            "scalers in OnCovariates so that they leave the counts alone."
        )
    if _look_like_histories(counts):
        warn(
            Finding(
                f"histories has the counts {listing(map(int, np.unique(counts)))}, which look like "
                "histories that became numbers. If so, pass them as strings with their leading "
                "zeros.",
                code="histories_as_counts",
            )
        )
    return counts


def _look_like_histories(counts: Array) -> bool:
    """Whether counts such as 1, 10, 11 and 101 are likely to be the histories 001, 010, ..."""
    # This rules out nearly all real counts, without the cost of sorting them.
    if counts.max(initial=0) < 10 or ((counts > 1) & (counts < 10)).any():
        return False
    texts = [f"{count:.0f}" for count in np.unique(counts)]
    digits = set("".join(texts))
    return len(texts) >= _MIN_HISTORY_LIKE_COUNTS and digits.issubset("01")


def _check_times(columns: dict[int, Column], index: pd.Index | None) -> Array:
    """The capture times as (captures, n) numbers. Dates become seconds from the earliest."""
    arrays = [np.asarray(column) for column in columns.values()]
    dated = [array for array in arrays if array.dtype.kind in TIME_KINDS]
    if not dated:
        return finite_block(arrays, "The capture_time columns", index)

    dtype = np.result_type(*dated)
    for array in arrays:
        # A column with no values at all may have any dtype.
        if array.dtype.kind != dtype.kind and not pd.isna(array).all():
            raise ValueError("The capture_time columns mix dates with numbers. Use one kind.")
    blank = np.full(len(dated[0]), "NaT", dtype=dtype)
    stamps = np.array([array if array.dtype.kind in TIME_KINDS else blank for array in arrays])
    known = stamps[~np.isnat(stamps)]
    if known.size == 0:
        return np.full(stamps.shape, np.nan)
    return (stamps - known.min()) / np.timedelta64(1, "s")


def _agreed_counts(counts_by_source: dict[str, Array], index: pd.Index | None) -> Array:
    """Each animal's number of captures, which must be positive and the same by every source."""
    first_source, *other_sources = counts_by_source
    counts = counts_by_source[first_source]
    if counts.size == 0:
        raise ValueError("histories has no rows. Give one row for each animal caught.")
    for source in other_sources:
        differs = counts_by_source[source] != counts
        if differs.any():
            raise ValueError(
                f"{source} and {first_source} disagree in {name_rows(index, differs)}. Correct or "
                "drop one of them."
            )
    if not counts.all():
        raise ValueError(
            f"histories has no capture in {name_rows(index, counts == 0)} (all zeros). Each row "
            "must be an animal caught at least once, since the number never caught is what is "
            "estimated. Remove the rows that have no capture."
        )
    return counts


def _with_losses(study: Study, column: Column) -> Study:
    lost = as_numbers(column, f"Column {names.LOST!r}")
    invalid = (lost != 0) & (lost != 1)
    if invalid.any():
        raise ValueError(
            f"Column {names.LOST!r} must be True or False, but is not in "
            f"{study.name_rows(invalid)}. Write True for an animal that was not released, and "
            "False otherwise."
        )
    return replace(study, lost=lost == 1)

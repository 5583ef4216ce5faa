"""Read the captures and the index of a capture frame that was saved, as by ``to_csv``.

A capture frame is this package's own format, with columns such as ``capture[1]`` or ``n_captures``.
"""

import pandas as pd

from skcapture.data import _names as names
from skcapture.data._columns import Column
from skcapture.io import _vocabulary as words
from skcapture.io.layouts._counts import read_counts
from skcapture.io.layouts._flags import read_flags
from skcapture.io.layouts._reasons import RESERVED_NAME
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._dates import holds_dates, read_dates
from skcapture.io.tables._labels import as_index, read_ids
from skcapture.io.tables._table import FieldTable
from skcapture.utils._messages import ArgumentName, Message


def is_surely_saved(table: FieldTable) -> bool:
    """Whether a table is a saved frame beyond doubt, since it has names such as ``capture[1]``.

    A column ``n_captures`` is not enough, as a field file may have one too.
    """
    return table.is_capture_frame and any(names.role_of(name).label for name in table.names)


def saved_captures(table: FieldTable) -> dict[str, Column]:
    """Take the columns whose names say that they hold captures, counts or capture times."""
    roles = {name: names.role_of(name) for name in table.columns}
    kinds = {name: role.kind for name, role in roles.items() if role.is_capture_record}
    has_occasions = any(kind in ("capture", "capture_time") for kind in kinds.values())
    columns = {}
    for name, kind in kinds.items():
        if kind == "list" and has_occasions:
            continue  # Here list[1] is a reading of a covariate that is named "list".
        cells = table.assign(name, "captures", RESERVED_NAME)
        if kind in ("capture", "list"):
            columns[name] = read_flags(cells)
        elif kind == "reserved":
            columns[name] = read_counts(cells, table)
        else:
            columns[name] = _read_capture_times(cells, table)
    if not columns:
        raise ValueError(
            Message(
                ArgumentName("drop"),
                " leaves no column of captures. Keep the columns that hold the captures.",
            )
        )
    return columns


def _read_capture_times(cells: Cells, table: FieldTable) -> Column:
    if cells.typed is not None and cells.typed.dtype.kind in "mM":
        return cells.typed
    if holds_dates(cells):
        return read_dates(cells, table.options.day_first, universal=True)
    return table.numbers.read(cells)


def saved_index(table: FieldTable, ids: Cells | None) -> pd.Index | None:
    """The frame's index, in which an animal may appear twice, as it does after resampling."""
    if ids is None and table.row_names is None:
        ids = table.take_known("id", words.ID) or _take_first_column_as_ids(table)
    if ids is None:
        return row_names(table)
    return read_ids(ids, case_sensitive=True)


def _take_first_column_as_ids(table: FieldTable) -> Cells | None:
    """``to_csv`` writes the index first, under whatever name it has."""
    cells = table.columns.get(table.names[0])
    if cells is None or cells.typed is not None or cells.name in table.declared:
        return None
    if names.role_of(cells.name).kind != "exact" or len(set(cells.values)) != len(table.rows):
        return None
    return table.assign(cells.name, "id", "it is the first column, and no value repeats")


def row_names(table: FieldTable) -> pd.Index | None:
    """A DataFrame's index, or the first column of a file if that has no name."""
    labels = table.row_names
    if isinstance(labels, Cells):
        return as_index(labels.texts, None)[labels.codes]
    return labels

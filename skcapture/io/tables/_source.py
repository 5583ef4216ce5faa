"""A file or a DataFrame as columns, before the arguments that interpret them."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from skcapture.data._columns import collected, is_table, table_columns
from skcapture.data._names import role_of
from skcapture.io import _vocabulary as words
from skcapture.io._ledger import Ledger
from skcapture.io._limits import check_shape
from skcapture.io._options import Options
from skcapture.io.tables._capture_program import is_capture_input, read_capture_input
from skcapture.io.tables._cells import Cells, as_text
from skcapture.io.tables._delimited import read_delimited
from skcapture.io.tables._text import is_file, loosely_decoded, read_bytes
from skcapture.io.tables._workbook import is_workbook, read_workbook
from skcapture.utils._messages import ArgumentName, Message
from skcapture.utils._typing import UserData

# A file's format is told from this many of its first bytes.
_N_HEAD_BYTES = 65536
# A history, some numbers and a semicolon, at the start of a line or after a comment.
_MARK_RECORD = re.compile(r"(?:^|\*/)[ \t]*[01.]{2,}(?:[ \t]+[-+.\deE]+)+[ \t]*;", re.MULTILINE)
# What pandas calls a column that had no name in its file.
_UNNAMED = re.compile(r"Unnamed: \d+")


class Columns(NamedTuple):
    """The columns of a source, with what else is known of it."""

    cells: list[Cells]
    ledger: Ledger
    # A text file's separator, which hints at its decimal mark.
    separator: str | None = None
    # A DataFrame's index.
    row_names: pd.Index | None = None


def opened(source: UserData) -> UserData:
    """The source as a table in memory, or as the bytes of a file."""
    source = collected(source)
    if is_table(source):
        return source
    if not is_file(source):
        raise ValueError(
            "source must be a path, an open file, or a pandas or polars DataFrame; got "
            f"{type(source).__name__}."
        )
    return read_bytes(source)


def _head(content: bytes) -> str:
    """The beginning of a text file, or "" for any other file."""
    if is_workbook(content):
        return ""
    try:
        return loosely_decoded(content[:_N_HEAD_BYTES])
    except ValueError:  # not text, as the reader will say
        return ""


def is_mark(content: bytes, name: str) -> bool:
    """Whether a file is in MARK's format, by its name or its records."""
    head = _head(content)
    # CAPTURE's files are named .inp too.
    if is_capture_input(head):
        return False
    has_suffix = name.lower().removesuffix(".gz").endswith(".inp")
    return has_suffix or len(_MARK_RECORD.findall(head)) > 1


def read_columns(source: UserData, options: Options) -> Columns:
    """Split a table, or the bytes of a file in any format, into columns."""
    expected = list(options.column_names())
    if not isinstance(source, bytes):
        return _from_frame(source, expected)
    if is_workbook(source):
        return Columns(*read_workbook(source, options.sheet, expected))
    if options.sheet is not None:
        raise ValueError(
            Message(
                ArgumentName("sheet"),
                " is given, but the file is text, not a workbook. Leave out ",
                ArgumentName("sheet"),
                ".",
            )
        )
    if is_capture_input(_head(source)):
        cells = read_capture_input(loosely_decoded(source))
        return Columns(cells, Ledger(len(cells[0].rows)))
    return Columns(*read_delimited(source, options.encoding, expected))


def are_capture_frame_names(names: list[str]) -> bool:
    """Whether the columns are named as those of a capture frame are."""
    capture_columns = [name for name in names if role_of(name).is_capture_record]
    if not capture_columns:
        return False
    if any(role_of(name).label for name in names):
        return True
    # A field file may have n_captures too, but further right or beside its histories.
    stems = {words.key(stem) for stem in words.numbered_groups(names)}
    has_numbered_captures = not stems.isdisjoint(words.CAPTURE_STEMS)
    has_history = any(words.key(name) in words.HISTORY[0] for name in names)
    return capture_columns[0] in names[:2] and not (has_numbered_captures or has_history)


def _from_frame(frame: UserData, expected: list[str]) -> Columns:
    """The columns of a pandas or polars frame, without its empty rows."""
    check_shape(len(frame), len(frame.columns), "the table")
    if 0 in frame.shape:
        raise ValueError("The table is empty.")

    index = getattr(frame, "index", None)
    levels = [] if index is None else _index_levels_with_roles(frame, expected)
    if levels:
        frame = frame.reset_index(levels)
        index = None
    rows = pd.RangeIndex(len(frame)) if index is None else index.to_flat_index()

    columns = []
    for name, typed in table_columns(frame, "source").items():
        label = "" if _UNNAMED.fullmatch(name) else as_text(name)
        columns.append(Cells.of(label, _local_times(frame, name, typed), rows, typed))

    is_filled = np.any([cells.present for cells in columns], axis=0)
    if not is_filled.any():
        raise ValueError("The table is empty.")
    ledger = Ledger(len(rows)).leaving_out(rows[~is_filled], "with nothing in them")
    if not is_filled.all():
        columns = [cells.take(is_filled) for cells in columns]
        if index is not None:
            index = index[is_filled]
    return Columns(columns, ledger, row_names=index)


def _index_levels_with_roles(frame: UserData, expected: list[str]) -> list[UserData]:
    """The levels of a field table's index that are read as columns, since their names are known."""
    if are_capture_frame_names([str(name) for name in frame.columns]):
        return []
    return [
        name
        for name in frame.index.names
        if name not in frame and words.count_known([str(name)], expected)
    ]


def _local_times(frame: UserData, name: str, typed: UserData) -> UserData:
    """Restore a column's time zone, which decides the day on which a capture falls."""
    if typed.dtype.kind != "M" or name not in frame.columns:
        return typed
    typed = typed.astype("datetime64[us]")
    dtype = frame[name].dtype
    # pandas and polars name the attribute differently.
    zone = getattr(dtype, "tz", None) or getattr(dtype, "time_zone", None)
    return typed if zone is None else pd.DatetimeIndex(typed, tz="UTC").tz_convert(zone)

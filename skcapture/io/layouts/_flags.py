"""Recognise and read flags: columns of 0 and 1, however those are spelled."""

import re
import unicodedata

import numpy as np

from skcapture.data._columns import name_rows
from skcapture.io import _vocabulary as words
from skcapture.io._faults import warn
from skcapture.io._limits import MAX_OCCASIONS, check_limit
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._dates import looks_like_date
from skcapture.io.tables._table import FieldTable
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array

_WORDS_FOR_ONE = frozenset({"true", "t", "yes", "y", "x"})
_WORDS_FOR_ZERO = frozenset({"false", "f", "no", "n"})
# 0 or 1 as a spreadsheet may write it, such as 1.0 or 1,00e+00.
_ZERO_OR_ONE = re.compile(r"([01])(?:[.,]0*)?(?:e[+-]?0+)?")


def as_flags(cells: Cells) -> list[float | None]:
    """For each distinct cell: 1, 0, NaN if it is missing, or None if it is anything else."""
    return [_as_flag(text) for text in cells.texts]


def _as_flag(text: str) -> float | None:
    text = unicodedata.normalize("NFKC", text).lower().rstrip(".")
    if not text:
        return np.nan
    if text in _WORDS_FOR_ONE:
        return 1.0
    if text in _WORDS_FOR_ZERO:
        return 0.0
    match = _ZERO_OR_ONE.fullmatch(text)
    return float(match[1]) if match else None


def holds_only_flags(cells: Cells) -> bool:
    """Whether every cell is 0, 1 or missing."""
    return None not in as_flags(cells)


def holds_mostly_flags(columns: list[Cells]) -> bool:
    """Whether over three quarters of the filled cells are 0 or 1. The rest may be typing errors."""
    n_filled = 0
    n_others = 0
    for cells in columns:
        n_filled += cells.present.sum()
        n_others += cells.spread([flag is None for flag in as_flags(cells)]).sum()
    return bool(n_others < n_filled / 4)


def undeclared_columns(table: FieldTable) -> dict[str, Cells]:
    """The columns that have no role yet, and that the user has not declared to be covariates."""
    return {name: cells for name, cells in table.columns.items() if name not in table.declared}


def flag_columns(table: FieldTable) -> list[str]:
    """The names of the undeclared columns that are not empty, and hold only 0 and 1."""
    return [
        name
        for name, cells in undeclared_columns(table).items()
        if holds_only_flags(cells) and any(cells.values)
    ]


def has_a_one(table: FieldTable, names: list[str]) -> Array:
    """For each row, whether any of these columns of flags has a 1."""
    columns = [table.columns[name] for name in names]
    return np.any([cells.spread(as_flags(cells), float) == 1 for cells in columns], axis=0)


def flag_series(table: FieldTable) -> dict[str, list[str]]:
    """The series of columns of 0 and 1, such as y1, y2 and y3, by their stem.

    Columns that are named by dates make a series too, whose stem is "".
    """
    names = list(undeclared_columns(table))
    dated = [name for name in names if looks_like_date(name)]
    numbered = words.numbered_groups(name for name in names if name not in dated)
    series = {stem: list(group) for stem, group in numbered.items()}
    if len(dated) > 1:
        series[""] = dated
    return {
        stem: group
        for stem, group in series.items()
        if holds_mostly_flags([table.columns[name] for name in group])
    }


def read_flags(cells: Cells, advice: str = "Correct it.") -> Array:
    """Read 0, 1 or NaN for each row, and refuse any other cell with the ``advice``."""
    flags = as_flags(cells)
    cells.refuse([flag is None for flag in flags], Message("but may hold only 0 and 1. ", advice))
    return cells.spread(flags, float)


def read_capture_columns(columns: list[Cells]) -> Array:
    """Read a column for each occasion into an (n_rows, n_occasions) array of 0, 1 and NaN."""
    check_limit(len(columns), MAX_OCCASIONS, "occasions in the table")
    advice = Message("Correct it, or name the columns of captures with ", Argument("captures"), ".")
    captures = np.column_stack([read_flags(cells, advice) for cells in columns])
    is_empty = np.column_stack([_is_empty(cells) for cells in columns])
    if not (captures == 0).any():
        # Only the captures were written down, so the cells with nothing in them are the zeros.
        is_zero = is_empty if is_empty.any() else np.isnan(captures)
        return np.where(is_zero, 0.0, captures)

    has_empty_cell = np.asarray(is_empty.any(axis=1))
    if has_empty_cell.any():
        rows = columns[0].rows
        message = Message(
            f"The captures have empty cells in {name_rows(rows, has_empty_cell)}, which are read "
            "as occasions on which the animal could not be sampled. Pass ",
            Argument("na_values", [""]),
            " to confirm that, or write 0 where it was not caught.",
        )
        warn(message, code="empty_capture_cells", rows=rows[has_empty_cell])
    return captures


def _is_empty(cells: Cells) -> Array:
    """For each row, whether its cell is blank. A cell such as NA is missing, but not blank."""
    return cells.spread([value == "" for value in cells.values])

"""Leave out a long table's columns that describe the capture and not the animal."""

import numpy as np
import pandas as pd

from skcapture.data import _names as names
from skcapture.data._columns import Column
from skcapture.io import _vocabulary as words
from skcapture.io._faults import fault
from skcapture.io.layouts._covariates import is_number
from skcapture.io.layouts._flags import holds_mostly_flags
from skcapture.io.layouts._history_summaries import (
    CaptureSpan,
    counts_captures,
    marks_recaptures,
    summary_of_history,
)
from skcapture.io.layouts._records import Records, count_values
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._table import FieldTable
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array

# A column belongs to the occasion only if so many records repeat their occasion's one value.
_MIN_REPEATS_ON_OCCASIONS = 5
# Fewer values than this may rise in steps of 1 by chance.
_MIN_SERIAL_NUMBERS = 10


def coordinate_columns(table: FieldTable) -> list[str]:
    """The columns x and y, unless y says whether the animal was caught."""
    axes = {
        words.key(name): cells
        for name, cells in table.columns.items()
        if words.key(name) in ("x", "y")
    }
    if len(axes) < 2 or holds_mostly_flags([axes["y"]]):
        return []
    return [cells.name for cells in axes.values()]


def without_capture_level_columns(
    covariates: dict[str, Column], records: Records, table: FieldTable
) -> dict[str, Column]:
    """Leave out what is no trait of an animal, such as the weather, the trap or a recapture mark.

    Declared covariates stay.
    """
    screen = _Screen(covariates, records, table)
    kept = {}
    for name, column in covariates.items():
        kind = names.role_of(name).kind
        if kind not in ("exact", "variance"):
            message = Message(
                f"Column {name!r} has a name that is reserved for tables with a row for each "
                "animal, but each row here is a capture. Rename it, or leave it out with ",
                Argument("drop"),
                ".",
            )
            raise fault(message, code="unusable_column", column=name, drop=[name])
        reason = None
        if kind == "exact" and name not in table.declared:
            reason = screen.reason_to_leave_out(name, column)
        if reason is None:
            kept[name] = column
        else:
            table.leave_out(name, reason)
    return kept


class _Screen:
    """Compares columns with what the records themselves say of each capture."""

    def __init__(self, covariates: dict[str, Column], records: Records, table: FieldTable) -> None:
        self._records = records
        self._table = table
        self._total_captures = records.total_captures()
        self._captures_so_far = records.captures_so_far()
        # Coordinates that never change within an animal may be its home, and so a trait.
        coordinates = [name for name in coordinate_columns(table) if name in covariates]
        animals_move = any(self._varies_within_animals(covariates[name]) for name in coordinates)
        self._capture_coordinates = coordinates if animals_move else []

    def reason_to_leave_out(self, name: str, column: Column) -> str | None:
        """Why a column is no covariate of the animal. None if it may be one."""
        key = words.key(name)
        varies = self._varies_within_animals(column)
        if varies and self._describes_occasion(name, column):
            return "it describes the occasion and not the animal"
        if key in words.HISTORY[0]:
            return "the histories are made from the records"
        if (varies and key in words.PLACES) or name in self._capture_coordinates:
            return "it says where a capture was made"
        if key in words.CLOCK:
            return "it says when a capture was made"
        if any(counts_captures(name, column, counts) for counts in self._total_captures):
            return "it is each animal's number of captures"
        if varies and any(
            counts_captures(name, column, counts) for counts in self._captures_so_far
        ):
            return "it numbers each animal's captures"
        if varies and _holds_serial_numbers(column):
            return "it numbers the records"
        if marks_recaptures(name, _known_codes(self._table.every[name]), self._records):
            return "it tells recaptures from first captures"
        if varies:
            return None
        return self._summary_of_history(name, column)

    def _varies_within_animals(self, column: Column) -> bool:
        _, n_distinct = count_values(column, self._records.animal)
        return bool((n_distinct > 1).any())

    def _describes_occasion(self, name: str, column: Column) -> bool:
        if words.key(name) in words.OCCASION[0] | words.OCCASION[1]:
            return True
        n_values, n_distinct = count_values(column, self._records.moment)
        n_repeats = (n_values - n_distinct).sum()
        return bool(n_distinct.max() == 1 and n_repeats >= _MIN_REPEATS_ON_OCCASIONS)

    def _summary_of_history(self, name: str, column: Column) -> str | None:
        """How a column that has one value for each animal sums up its captures, if it does."""
        animal, when = self._records.animal, self._records.when
        values = np.asarray(pd.Series(column).groupby(animal).first())
        n_captures = pd.Series(self._total_captures[0]).groupby(animal).first().to_numpy()
        span = None
        if when.dtype.kind == "i":
            occasions = pd.Series(when).groupby(animal)
            span = CaptureSpan(occasions.min().to_numpy() + 1, occasions.max().to_numpy() + 1)
        return summary_of_history(name, values, n_captures, span)


def _holds_serial_numbers(column: Column) -> bool:
    if len(column) < _MIN_SERIAL_NUMBERS or not is_number(column):
        return False
    return bool((np.diff(column) == 1).all())


def _known_codes(cells: Cells) -> Array:
    """Number each row's value from 1, with 0 for one that is missing or says "unknown"."""
    is_unknown = cells.spread([words.key(text) in words.UNKNOWN for text in cells.texts])
    return np.where(is_unknown, 0, cells.caseless_codes)

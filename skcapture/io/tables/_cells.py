"""A column as its distinct cells, so that each is cleaned and parsed once."""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import pandas as pd

from skcapture.data._columns import Column, name_rows
from skcapture.io._faults import fault
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Message
from skcapture.utils._typing import Array

# Text, which is "" for an empty cell, or a number that was stored as one and whose decimal mark
# is therefore not in doubt. None is a cell that says that it is missing.
Cell = str | float | None

# A spreadsheet keeps this many digits of a number.
SAFE_DIGITS = 15

# The usual spellings of a missing value, in lower case.
MISSING = frozenset(
    {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "missing", ".", "?", "-", "--"}
    | {"\N{EN DASH}", "\N{EM DASH}"}
)
# NUL, the space of no width, the marks of direction and the byte order mark.
_INVISIBLE = re.compile(r"[\x00\u200b\u200e\u200f\ufeff]")


def _clean(value: object) -> Cell:
    """Turn any value into a cell. Text loses its extra spaces, and a whole number becomes text."""
    if isinstance(value, str):
        if not (value.isascii() and value.isprintable()):
            value = unicodedata.normalize("NFC", _INVISIBLE.sub("", value))
        return " ".join(value.split())
    if value is None:
        return None
    if isinstance(value, Integral | np.bool_):
        return str(value)
    if isinstance(value, Real):
        number = float(value)
        is_exact_integer = number.is_integer() and abs(number) < 10**SAFE_DIGITS
        return str(int(number)) if is_exact_integer else number
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, bytes):
        return _clean(value.decode(errors="replace"))
    return _clean(str(value))


def as_text(value: object) -> str:
    """Any value as clean text, which is "" for None."""
    cell = _clean(value)
    return "" if cell is None else str(cell)


@dataclass(frozen=True)
class Cells:
    """One column. Row ``i`` holds ``values[codes[i]]``, and ``rows[i]`` names it in messages.

    An argument called ``by_value`` has an entry for each of ``values``, and not for each row.
    """

    name: str
    values: list[Cell]
    codes: Array
    rows: pd.Index
    # The column as a DataFrame held it.
    typed: Column = None

    @classmethod
    def of(cls, name: str, column: Any, rows: pd.Index, typed: Column = None) -> Self:
        """Make the column from a value for each row."""
        if isinstance(column, list | tuple):
            column = np.array(column, dtype=object)
        try:
            codes, distinct = pd.factorize(column)
        except TypeError:
            raise ValueError(f"Column {name!r} holds lists. Give each cell one value.") from None
        values = [_clean(value) for value in pd.Index(distinct, dtype=distinct.dtype)]
        is_missing = codes < 0
        if is_missing.any():
            codes = np.where(is_missing, len(values), codes)
            values.append(None)
        return cls(name, values, codes, rows, typed)

    def take(self, chosen: Array) -> Self:
        """The column at some rows, given as flags or as positions."""
        used, codes = np.unique(self.codes[chosen], return_inverse=True)
        typed = None if self.typed is None else self.typed[chosen]
        values = [self.values[code] for code in used]
        return type(self)(self.name, values, codes, self.rows[chosen], typed)

    def spread(self, by_value: Sequence[Any] | Array, dtype: Any = None) -> Array:
        """Turn a result for each distinct cell into one for each row."""
        return np.asarray(by_value, dtype=dtype)[self.codes]

    def _rows_where(self, by_value: Iterable[object]) -> Array:
        return self.spread([bool(item) for item in by_value], bool)

    @property
    def texts(self) -> list[str]:
        """The distinct cells as text, which is "" for one that is missing."""
        return ["" if value is None else str(value) for value in self.values]

    @property
    def present(self) -> Array:
        """For each row, whether its cell is neither empty nor missing."""
        return self._rows_where(self.values)

    def share(self, by_value: Iterable[object]) -> float:
        """The share of the filled rows for which something is true."""
        is_true = self._rows_where(by_value)[self.present]
        return float(is_true.mean()) if is_true.size else 0.0

    def quote(self, offending: Array) -> str:
        """Begin a message about some rows: "Column 'mass' has 'ca. 12' in row 3"."""
        values = (self.values[code] for code in pd.unique(self.codes[offending]))
        shown = listing(("" if value is None else value for value in values), 3)
        return f"Column {self.name!r} has {shown} in {name_rows(self.rows, offending)}"

    def refuse(
        self,
        by_value: Sequence[Any] | Array,
        reason: str,
        *,
        code: str = "invalid_value",
        **remedy: Any,
    ) -> None:
        """Raise a fault for the rows whose cells are marked, if there are any.

        ``reason`` goes on from the quoted cells, as in "which is not a number."
        """
        offending = self._rows_where(by_value)
        if offending.any():
            message = Message(self.quote(offending), ", ", reason)
            raise fault(message, self.rows[offending], code=code, column=self.name, **remedy)

    def require(self, what: str, *, code: str = "invalid_value") -> None:
        """Raise a fault for the rows that have no value. ``what`` names it, as in "date"."""
        absent = ~self.present
        if absent.any():
            raise fault(
                f"Column {self.name!r} has no {what} in {name_rows(self.rows, absent)}. Fill it "
                "in, or delete the row if it is not a record.",
                self.rows[absent],
                code=code,
                column=self.name,
            )

    @cached_property
    def caseless_codes(self) -> Array:
        """A number for each row's value whatever its case, from 1; and 0 for a missing one."""
        # The empty text goes first, to take the number 0.
        numbers, _ = pd.factorize(np.array(["", *map(str.casefold, self.texts)]))
        return self.spread(numbers[1:])

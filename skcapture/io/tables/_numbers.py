"""Read numbers with either decimal mark."""

import math
import re
from functools import cached_property
from itertools import compress
from typing import TypeAlias

import numpy as np

from skcapture.io.tables._cells import MISSING, Cell, Cells
from skcapture.utils._messages import Argument, ArgumentName, Message, parts_of
from skcapture.utils._typing import Array

# What a cell is worth under each decimal mark that it allows. "1,234" has two meanings, "1,5" has
# one, and "large" has none. A missing value is NaN under both marks.
_Meanings: TypeAlias = dict[str, float]

# Among words these may be categories; among numbers they can only be missing values.
_NO_NUMBER = MISSING | {"none", "unknown", "nd", "n.d.", "not measured", "not recorded"}
# Among numbers, up to this many different words are proposed as spellings of a missing value.
_MAX_MISSING_WORDS = 3
# Full-width forms, and the typographic minus and apostrophe.
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {
    ord("\N{MINUS SIGN}"): ord("-"),
    ord("\N{RIGHT SINGLE QUOTATION MARK}"): ord("'"),
}


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """Numbers with these marks. A space or an apostrophe may set off the thousands too."""
    whole_part = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+)"
    digits = rf"(?:{whole_part}(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return re.compile(rf"[+-]?{digits}(?:e[+-]?\d+)?|[+-]?inf(?:inity)?", re.IGNORECASE)


# For each decimal mark: how numbers are written, and how to turn them into Python's spelling.
_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def _meanings_of(cell: Cell) -> _Meanings:
    if isinstance(cell, float):
        return dict.fromkeys(_PATTERNS, cell)
    if not cell or cell.casefold() in _NO_NUMBER:
        return dict.fromkeys(_PATTERNS, np.nan)
    text = cell if cell.isascii() else cell.translate(_TO_ASCII)
    return {
        mark: float(text.translate(_TO_PYTHON[mark]))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }


def _is_number(meanings: _Meanings) -> bool:
    return any(not math.isnan(value) for value in meanings.values())


def _is_ambiguous(meanings: _Meanings) -> bool:
    """Whether a cell is a different number under each decimal mark."""
    if len(meanings) < 2 or math.isnan(meanings["."]):
        return False
    return abs(meanings["."]) != abs(meanings[","])


def _marks_shown(column: list[_Meanings]) -> set[str]:
    """The decimal marks of the cells that allow only one."""
    marks: set[str] = set()
    for meanings in column:
        if len(meanings) == 1:
            marks.update(meanings)
    return marks


def _advises_na_values(advice: str) -> bool:
    return any(isinstance(part, Argument) and part.name == "na_values" for part in parts_of(advice))


class NumberReader:
    """Reads a table's columns as numbers. Each column settles its own decimal mark where it can."""

    def __init__(self, columns: list[Cells], decimal: str | None, separator: str | None) -> None:
        self._columns = columns
        self._decimal = decimal
        self._separator = separator
        # For each column's name: the cells that were parsed last, and their meanings.
        self._parsed: dict[str, tuple[list[Cell], list[_Meanings]]] = {}

    def _parse(self, cells: Cells) -> list[_Meanings]:
        """The meanings of each distinct cell."""
        values, column = self._parsed.get(cells.name, ([], []))
        if values is not cells.values:
            column = [_meanings_of(cell) for cell in cells.values]
            self._parsed[cells.name] = cells.values, column
        return column

    @cached_property
    def _marks_in_table(self) -> set[str]:
        """The decimal marks that any column shows. With none, it is a point unless ";" is used."""
        marks: set[str] = set()
        for cells in self._columns:
            marks |= _marks_shown(self._parse(cells))
        if not marks and self._separator != ";":
            return {"."}
        return marks

    def is_numeric(self, cells: Cells) -> bool:
        """Whether at least half of what the column says is numbers."""
        column = self._parse(cells)
        share_of_numbers = cells.share(map(_is_number, column))
        share_of_words = cells.share(not meanings for meanings in column)
        return share_of_numbers > 0 and share_of_numbers >= share_of_words

    def read(self, cells: Cells, remedy: str = "Correct it.") -> Array:
        """Each row's number, with NaN for what is missing.

        ``remedy`` is the advice for a cell that is no number.
        """
        column = self._parse(cells)
        _refuse_words(cells, column, remedy)
        if self._decimal is None:
            mark = self._find_mark(cells, column)
        else:
            mark = self._decimal
            cells.refuse(
                [mark not in meanings for meanings in column],
                Message(
                    "which is not a number with ",
                    Argument("decimal", mark),
                    ". Correct it, or leave out ",
                    ArgumentName("decimal"),
                    ".",
                ),
            )
        # A cell that allows only the other mark is in no doubt either.
        other_mark = "," if mark == "." else "."
        values = [
            meanings[mark] if mark in meanings else meanings[other_mark] for meanings in column
        ]
        cells.refuse(
            np.isinf(values),
            Message("which is infinite. Correct it, or add it to ", Argument("na_values"), "."),
        )
        return cells.spread(values, float)

    def _find_mark(self, cells: Cells, column: list[_Meanings]) -> str:
        """The column's decimal mark. Raises a fault if its values depend on a mark in doubt."""
        is_ambiguous = [_is_ambiguous(meanings) for meanings in column]
        shown = _marks_shown(column)
        if len(shown) == 1 or not any(is_ambiguous):
            return min(shown, default=".")

        ambiguous = compress(cells.texts, is_ambiguous)
        written = {"," if "," in text else "." for text in ambiguous}
        # The other columns can confirm a decimal mark, but are not trusted to deny one.
        is_confirmed = not shown and len(written) == 1 and written == self._marks_in_table
        if not is_confirmed:
            cells.refuse(
                is_ambiguous,
                Message(
                    "where the point or comma could separate either decimals or thousands. Say "
                    "which is the decimal mark with ",
                    Argument("decimal", "."),
                    " or ",
                    Argument("decimal", ","),
                    ".",
                ),
                code="ambiguous_format",
                decimal="," if self._separator == ";" else ".",
            )
        return written.pop()


def _refuse_words(cells: Cells, column: list[_Meanings], advice: str) -> None:
    """Refuse the cells that are no numbers. A few words with no digits may be missing values."""
    is_word = [not meanings for meanings in column]
    words = list(compress(cells.texts, is_word))
    has_digits = any(map(str.isdigit, "".join(words)))
    reason = Message("which is not a number. ", advice)
    if len(words) <= _MAX_MISSING_WORDS and not has_digits and _advises_na_values(advice):
        cells.refuse(is_word, reason, na_values=words)
    else:
        cells.refuse(is_word, reason)

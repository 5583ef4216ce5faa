"""Read capture histories that are written as strings, such as "01101"."""

import re
import unicodedata
from decimal import Decimal

import numpy as np

from skcapture.io._faults import fault
from skcapture.io._limits import MAX_OCCASIONS, check_limit, check_shape
from skcapture.io.tables._cells import SAFE_DIGITS, Cells
from skcapture.io.tables._labels import whole_digits
from skcapture.utils._messages import Argument, Message
from skcapture.utils._plurals import counted
from skcapture.utils._typing import Array

HISTORY = re.compile(r"[01.]+")
_STORE_AS_TEXT = "Take the histories from the original records, and store them as text."


def holds_histories(cells: Cells) -> bool:
    """Whether the cells can hardly be anything but histories, as some have a leading zero."""
    texts = [_unwrap(text) for text in cells.texts]
    return all(map(HISTORY.fullmatch, texts)) and any(re.match("0[01]", text) for text in texts)


def _unwrap(text: str) -> str:
    """Remove spaces, and what people add to keep a spreadsheet from seeing a number."""
    return unicodedata.normalize("NFKC", text).lstrip("=").strip("'\"").replace(" ", "")


def read_histories(cells: Cells, n_occasions: int | None) -> Array:
    """Read each row's history. All the strings have one length."""
    cells.require("history")
    cells.refuse(
        [isinstance(value, float) for value in cells.values],
        f"a history that lost digits when it became a number: only {SAFE_DIGITS} are kept, and no "
        f"zeros at either end of a decimal. {_STORE_AS_TEXT}",
    )
    texts = [_unwrap(text) for text in cells.texts]
    if _became_numbers(texts, n_occasions):
        texts = _restore_leading_zeros(cells, texts, n_occasions)
    cells.refuse(
        [whole_digits(text) is None for text in texts],
        f"a history that lost digits when a spreadsheet rounded it as a number. {_STORE_AS_TEXT}",
    )
    _check_symbols(cells, texts)

    lengths = [len(text) for text in texts]
    usual_length = int(np.bincount(cells.spread(lengths)).argmax())
    cells.refuse(
        [length != usual_length for length in lengths],
        f"but the other histories have {counted(usual_length, 'occasion')}. Other histories have "
        "kept their leading zeros, so lost zeros do not explain the difference. Correct it from "
        "the original records.",
    )
    check_limit(usual_length, MAX_OCCASIONS, "occasions in a history")
    check_shape(len(cells.codes), usual_length, "the histories")
    return cells.spread(texts)


def _became_numbers(texts: list[str], n_occasions: int | None) -> bool:
    """Whether a spreadsheet took the histories for numbers, and so dropped their leading zeros."""
    # No number is written with a leading zero or a leading point, except 0.0.
    if any(re.match(r"0.|\.", text) and text != "0.0" for text in texts):
        return False
    expected_length = n_occasions or len(texts[0])
    if any(len(text) != expected_length for text in texts):
        return True
    return n_occasions is None and all(text.endswith(".0") for text in texts)


def _check_symbols(cells: Cells, texts: list[str]) -> None:
    cells.refuse(
        [not HISTORY.fullmatch(text) for text in texts],
        "but a history may hold only 0, 1, and '.' for an occasion that was not sampled.",
    )


def _restore_leading_zeros(cells: Cells, texts: list[str], n_occasions: int | None) -> list[str]:
    """Pad the histories that became numbers, and refuse those that may have lost other digits."""
    numbers = [whole_digits(text) or "" for text in texts]
    max_digits = np.inf if any(map(_is_beyond_floats, numbers)) else SAFE_DIGITS
    cells.refuse(
        [not number or (number.isdecimal() and len(number) > max_digits) for number in numbers],
        "a history that may have lost digits when it became a number: a spreadsheet keeps only "
        f"{SAFE_DIGITS}, and often writes fewer. {_STORE_AS_TEXT}",
    )
    _check_symbols(cells, numbers)
    if not all(text.endswith(".0") for text in texts):
        cells.refuse(
            ["." in text and "e" not in text.lower() for text in texts],
            "a history that may have lost zeros at both ends when it became a number. "
            f"{_STORE_AS_TEXT}",
        )

    if n_occasions is None:
        longest = max(map(len, numbers))
        message = Message(
            f"The histories in column {cells.name!r} became numbers and lost their leading "
            f"zeros. The longest has {counted(longest, 'digit')}, but there were more "
            "occasions than that if nothing was caught on the first. To restore the zeros, "
            "pass ",
            Argument("n_occasions", longest),
            ", or the true number of occasions.",
        )
        raise fault(message, code="ambiguous_format", column=cells.name, n_occasions=longest)
    cells.refuse(
        [len(number) > n_occasions for number in numbers],
        Message(
            "which is longer than ",
            Argument("n_occasions", int(n_occasions)),
            ". Correct one or the other.",
        ),
    )
    return [number.zfill(n_occasions) for number in numbers]


def _is_beyond_floats(digits: str) -> bool:
    """Whether no float is written so, which shows that the column was kept as exact integers."""
    if not digits.isdecimal() or len(digits.rstrip("0")) <= SAFE_DIGITS:
        return False
    return Decimal(digits) not in (Decimal(float(digits)), Decimal(repr(float(digits))))

"""Find the row of column names among the first rows of a file or a sheet."""

import re
from dataclasses import dataclass
from statistics import median_low

from skcapture.io import _vocabulary as words
from skcapture.io.tables._dates import looks_like_date
from skcapture.io.tables._rows import N_HEAD_ROWS, Row

# The number of likely rows, from the first, among which the header is chosen.
_MAX_CANDIDATES = 5

# Anything that is written like a number, with either decimal mark.
NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,]*(e[+-]?\d+)?", re.IGNORECASE)
# What a row of units holds: anything in brackets, a usual unit, or the format of a date.
UNIT = re.compile(
    r"[(\[].*[)\]]|[mck]?[gm]|s|h|%|°c|oz|lbs?|in|grams?|days?|years?|units?|[dmy/.-]{6,}|0/1|-",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Header:
    """A row that could name the columns."""

    # Its position in the list of rows.
    position: int
    # How many of its names are usual ones for a role, such as "id" or "date", or are mentioned by
    # the user's arguments. A numbered series such as y1, y2, y3 counts as one.
    n_known: int
    # How many of its cells are filled.
    n_names: int


def find_header(rows: list[Row], expected: list[str]) -> Header | None:
    """The row that names the columns, or None. Titles may stand above it.

    ``expected`` holds the names that the user's arguments mention.
    """
    candidates = _candidates(rows[:N_HEAD_ROWS], expected)
    with_known_names = [header for header in candidates if header.n_known]
    if not with_known_names:
        return max(candidates[:_MAX_CANDIDATES], key=lambda header: header.n_names, default=None)

    # Group names, or details such as "Session, spring", may stand just above the real names. So
    # the best is taken of the candidates that follow the first without a break.
    adjacent = with_known_names[:1]
    for header in candidates:
        if header.position == adjacent[-1].position + 1 and len(adjacent) < _MAX_CANDIDATES:
            adjacent.append(header)
    return max(adjacent, key=lambda header: (header.n_known, header.n_names))


def _candidates(rows: list[Row], expected: list[str]) -> list[Header]:
    """The rows that could be names, and fill more than half as many cells as a record does."""
    if not rows:
        return []
    filled = [row.filled_texts() for row in rows]
    later_rows = filled[len(filled) // 2 :]
    typical_width = median_low([len(texts) for texts in later_rows])
    return [
        Header(position, words.count_known(texts, expected), len(texts))
        for position, texts in enumerate(filled)
        if len(texts) > typical_width / 2 and could_be_names(texts)
    ]


def could_be_names(texts: list[str]) -> bool:
    """Whether the filled cells of a row could be the names of columns.

    Numbers and dates are names only as a series of occasions, or beside the name of an id.
    """
    numbers = [text for text in texts if NUMBER.fullmatch(text) and not looks_like_date(text)]
    if numbers:
        one_to_n = {str(number) for number in range(1, len(numbers) + 1)}
        is_series = len(numbers) > 1 and set(numbers) == one_to_n
        are_distinct = all(map(str.isdecimal, numbers)) and len(set(numbers)) == len(numbers)
        are_beside_id = len(texts) > 2 and any(map(words.is_id, texts))
        if not (is_series or (are_distinct and are_beside_id)):
            return False
    dates = [text for text in texts if looks_like_date(text)]
    return len(dates) != 1

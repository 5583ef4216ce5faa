"""Recognise a plain table: a first row of names, over a rectangle of records."""

from skcapture.io import _vocabulary as words
from skcapture.io.tables._cells import MISSING
from skcapture.io.tables._header_search import NUMBER, could_be_names, find_header
from skcapture.io.tables._rows import N_HEAD_ROWS, Row

_FLAGS = frozenset({"0", "1"})


def is_plain_table(rows: list[Row], expected: list[str]) -> bool:
    """Whether the first row names every column, and the rows below it fit those columns.

    ``expected`` holds the names that the user's arguments mention.
    """
    if len(rows) < 2:
        return False
    names = rows[0].texts()
    records = [row.texts() for row in rows[1:N_HEAD_ROWS]]
    # R leaves the first column unnamed. A title, or the upper row of two, leaves others empty.
    if len(names) < 2 or not all(names[1:]) or names[0].startswith("#"):
        return False
    if any(len(record) > len(names) and any(record[len(names) :]) for record in records):
        return False
    worded = [name for name in names if not name.isdecimal()]
    if len(set(worded)) < len(worded):
        return False

    # A row of details, such as "Site, North", may fill the width above the real names.
    header = find_header(rows, expected)
    later_names = records[0]
    if header is not None and header.position > 0:
        later_names = [*later_names, *rows[header.position].texts()]
    if words.count_known([name for name in later_names if not NUMBER.fullmatch(name)], expected):
        return False
    columns = [
        [record[k] for record in records if k < len(record) and _is_present(record[k])]
        for k in range(len(names))
    ]
    return _numbers_name_captures(names, columns) or (
        could_be_names([name for name in names if name]) and _has_word_over_numbers(names, columns)
    )


def _is_present(text: str) -> bool:
    return bool(text) and text.casefold() not in MISSING


def _has_word_over_numbers(names: list[str], columns: list[list[str]]) -> bool:
    """Whether a column of numbers has a word at its head, which a record could not have."""
    return any(
        _is_present(name) and not NUMBER.fullmatch(name) and _holds_numbers(column)
        for name, column in zip(names, columns, strict=True)
        if words.key(name) not in words.NO_ID
    )


def _holds_numbers(column: list[str]) -> bool:
    return bool(column) and all(map(NUMBER.fullmatch, column))


def _numbers_name_captures(names: list[str], columns: list[list[str]]) -> bool:
    """Whether columns of 0 and 1 are named by years or other numbers, which no record has there."""
    over_flags = [
        name
        for name, column in zip(names, columns, strict=True)
        if name.isdecimal() and column and _FLAGS.issuperset(column)
    ]
    # A record with one typing error must not pass for names.
    n_other_numbers = sum(name not in _FLAGS for name in over_flags)
    return n_other_numbers >= max(2, len(over_flags) / 2)

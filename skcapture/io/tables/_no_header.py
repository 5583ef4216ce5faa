"""Name the columns of the files that customarily have no header, or have it in a comment."""

import re
from itertools import takewhile
from string import ascii_lowercase

from skcapture.io import _vocabulary as words
from skcapture.io.tables._cells import as_text
from skcapture.io.tables._rows import N_HEAD_ROWS, NamedRows, Row

_HISTORY = re.compile(r"[01.]{2,}")
_SMALL_INTEGER = re.compile(r"-?\d{1,4}")
_NUMBER = re.compile(r"-?\d+(\.\d+)?")
# What a matrix of captures may hold.
_CAPTURE_SYMBOLS = frozenset({"0", "1", ".", "NA"})


def _is_comment(row: Row) -> bool:
    return isinstance(row.cells[0], str) and row.cells[0].lstrip().startswith("#")


def _has_known_names(row: Row) -> bool:
    return words.count_known([text for text in row.texts() if text.isalpha()], ()) > 0


def uncomment_header(rows: list[Row]) -> list[Row]:
    """Where the last of the opening comments names the columns, as secr's does, make it a row."""
    n_comments = len(list(takewhile(_is_comment, rows)))
    if n_comments in (0, len(rows)) or _has_known_names(rows[n_comments]):
        return rows
    comment = rows[n_comments - 1]
    first_name = comment.cells[0].lstrip("# ")
    names = [first_name, *comment.cells[1:]] if first_name else comment.cells[1:]
    if len(names) == 1:
        # The names may be set off by spaces, whatever separates the cells of the records.
        names = names[0].split()

    n_known = words.count_known([as_text(name) for name in names], ())
    if len(names) != len(rows[n_comments].cells) or n_known < 2:
        return rows
    records = [row for row in rows if not _is_comment(row)]
    return [Row(comment.number, names), *records]


def supply_names(rows: list[Row]) -> NamedRows | None:
    """Names for the columns, if even the first row is a record of a known kind; or else None."""
    records = [row for row in rows if not _is_comment(row)]
    head = records[:N_HEAD_ROWS]
    if len(head) < 2 or len({len(row.cells) for row in head}) > 1 or _has_known_names(head[0]):
        return None
    columns = list(zip(*(row.texts() for row in head), strict=True))

    for name_columns in (_name_histories, _name_matrix, _name_secr):
        names = name_columns(columns)
        if names is not None:
            return _with_further_names(names, len(columns), records)
    return None


def _with_further_names(names: list[str], n_columns: int, records: list[Row]) -> NamedRows | None:
    """Name the other columns by their letters, as a spreadsheet does. None if those run out."""
    further = [f"column_{letter}" for letter in ascii_lowercase[len(names) : n_columns]]
    if len(names) + len(further) < n_columns:
        return None
    return NamedRows(names + further, records)


def _are_ids(column: tuple[str, ...]) -> bool:
    return len(column) > 2 and len(set(column)) == len(column)


def _are_histories(column: tuple[str, ...]) -> bool:
    return all(map(_HISTORY.fullmatch, column))


def _name_histories(columns: list[tuple[str, ...]]) -> list[str] | None:
    """Name a column of strings such as 0110, which may follow ids or precede frequencies."""
    has_several = len(columns) > 1
    if _are_histories(columns[0]):
        if has_several and all(map(_SMALL_INTEGER.fullmatch, columns[1])):
            # Under this name the reader asks whether they are frequencies.
            return ["ch", "number"]
        return ["ch"]
    if has_several and _are_ids(columns[0]) and _are_histories(columns[1]):
        return ["id", "ch"]
    return None


def _name_matrix(columns: list[tuple[str, ...]]) -> list[str] | None:
    """Name two or more columns of 0 and 1, which may follow ids."""
    id_names = ["id"] if _are_ids(columns[0]) else []
    captures = list(takewhile(_CAPTURE_SYMBOLS.issuperset, columns[len(id_names) :]))
    if len(captures) < 2:
        return None
    return id_names + [f"y{occasion}" for occasion in range(1, len(captures) + 1)]


def _name_secr(columns: list[tuple[str, ...]]) -> list[str] | None:
    """Name secr's columns: session, id, occasion, and a detector or its coordinates."""
    if len(columns) < 4:
        return None
    sessions, ids, occasions = columns[:3]
    if not all(map(_SMALL_INTEGER.fullmatch, occasions)):
        return None
    # A session has several records, and there are more animals than sessions.
    if sessions.count(sessions[0]) < 2 or len(set(ids)) <= len(set(sessions)):
        return None
    if len(columns) > 4 and all(map(_NUMBER.fullmatch, columns[3] + columns[4])):
        return ["session", "id", "occasion", "x", "y"]
    return ["session", "id", "occasion", "detector"]

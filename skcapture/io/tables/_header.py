"""Divide the rows of a file or a sheet into the names of the columns and the records.

Blank rows were removed when the file was split, so every row here has a filled cell. A row's
position in the list is therefore not its ``number`` in the file, which is what messages give.
"""

from skcapture.io import _vocabulary as words
from skcapture.io._faults import warn
from skcapture.io.tables._header_search import UNIT, Header, find_header
from skcapture.io.tables._no_header import supply_names, uncomment_header
from skcapture.io.tables._rows import NamedRows, Row
from skcapture.io.tables._two_row_header import join_two_row_header
from skcapture.utils._arguments import listing


def with_one_header(rows: list[Row]) -> list[Row]:
    """The rows, with a header that was a comment or had two rows made into an ordinary one."""
    return join_two_row_header(uncomment_header(rows))


def split_header(rows: list[Row], expected: list[str]) -> NamedRows:
    """The names of the columns, and the rows that are records.

    ``expected`` holds the names that the user's arguments mention.

    Some kinds of file customarily have no header: histories, a matrix of 0 and 1, and secr's
    captures. If the rows look like one of those, names are supplied, even if a header was found,
    since a record of text can pass for one. Only a header that is beyond doubt prevents that.
    """
    if not rows:
        raise ValueError("The file is empty.")
    rows = with_one_header(rows)
    header = find_header(rows, expected)

    supplied = None if _is_beyond_doubt(header) else supply_names(rows)
    if supplied is not None:
        _warn_of_supplied_names(supplied.names)
        return supplied

    if header is None:
        raise ValueError(
            f"The file has no row of column names: it begins with {listing(rows[0].cells)}. Add "
            "one, such as 'id,occasion,mass' or 'ch,sex'. Read a MARK file with read_mark."
        )
    header_row = rows[header.position]
    records = _records(rows[header.position + 1 :], header_row)
    if not records:
        raise ValueError(
            f"The file has column names in row {header_row.number}, but no records below."
        )
    return NamedRows(header_row.texts(), records)


def _is_beyond_doubt(header: Header | None) -> bool:
    """Whether a header is the very first row, and has a name that the reader knows.

    ``n_known`` counts the usual names for a role, such as "id" or "date", and the names that the
    user's arguments mention. A numbered series such as y1, y2, y3 counts as one.
    """
    return header is not None and header.position == 0 and header.n_known > 0


def _warn_of_supplied_names(names: list[str]) -> None:
    # A single column of histories leaves nothing in doubt.
    if len(names) > 1:
        warn(
            f"The file has no header, so its columns are read as {listing(names, 12)}. Add a row "
            "of names to confirm or correct that.",
            code="no_header",
        )


def _records(rows: list[Row], header_row: Row) -> list[Row]:
    """The rows below a header, less its repeats, a first row of units and last rows of totals."""
    records = [row for row in rows if row.cells != header_row.cells]
    if records and all(map(UNIT.fullmatch, records[0].filled_texts())):
        del records[0]
    while records and words.key(records[-1].filled_texts()[0]) in words.TOTALS:
        totals = records.pop()
        warn(
            f"Row {totals.number} sums up the others, and is left out. Delete it.",
            code="totals_row",
            rows=[totals.number],
        )
    return records

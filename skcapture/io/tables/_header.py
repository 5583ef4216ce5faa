"""Divide the rows of a file or a sheet into the names of the columns and the records.

The plain reading comes first: a first row of names, over a rectangle of records. Only where that
fails are titles, comments, headers of two rows and the formats with no header tried.

Blank rows were removed when the file was split, so every row here has a filled cell. A row's
position in the list is therefore not its ``number`` in the file, which is what messages give.
"""

from collections import Counter

from skcapture.io import _vocabulary as words
from skcapture.io._faults import warn
from skcapture.io._ledger import Ledger
from skcapture.io.tables._header_search import NUMBER, UNIT, find_header
from skcapture.io.tables._no_header import supply_names, uncomment_header
from skcapture.io.tables._plain_table import is_plain_table
from skcapture.io.tables._rows import N_HEAD_ROWS, NamedRows, Row
from skcapture.io.tables._two_row_header import join_two_row_header
from skcapture.utils._arguments import listing
from skcapture.utils._plurals import agreeing, named


def with_one_header(rows: list[Row]) -> list[Row]:
    """The rows, with a header that was a comment or had two rows made into an ordinary one."""
    return join_two_row_header(uncomment_header(rows))


def split_header(rows: list[Row], expected: list[str]) -> tuple[NamedRows, Ledger]:
    """The names of the columns with the records, and an account of all the rows.

    ``expected`` holds the names that the user's arguments mention.
    """
    if not rows:
        raise ValueError("The file is empty.")
    header: Row | None
    if is_plain_table(rows, expected):
        header, table = rows[0], NamedRows(_distinct_numbers(rows[0].texts()), rows[1:])
    else:
        header, table = _find_table(rows, expected)

    ledger = _ledger_of(rows, header, table.records)
    records = table.records
    if header is not None:
        records, ledger = _without_other_rows(records, header, ledger)
        if not records:
            raise ValueError(
                f"The file has column names in row {header.number}, but no records below."
            )
    return NamedRows(table.names, records), ledger


def _distinct_numbers(names: list[str]) -> list[str]:
    """The names, with numbers that start again, as in 1, 2, 3, 1, 2, 3, made to run on."""
    numbers = [name for name in names if name.isdecimal()]
    if len(set(numbers)) == len(numbers):
        return names
    warn(
        f"The columns {listing(numbers, 12)} repeat their numbers. They are read as {len(numbers)} "
        "occasions of one closed study, from left to right. If they are separate studies, give "
        "each a table of its own.",
        code="occasions_restart",
    )
    running = iter(range(1, len(numbers) + 1))
    return [str(next(running)) if name.isdecimal() else name for name in names]


def _find_table(rows: list[Row], expected: list[str]) -> tuple[Row | None, NamedRows]:
    """The header and the table of a file that is not plain. The header is None if there is none.

    Some kinds of file customarily have no header: histories, a matrix of 0 and 1, and secr's
    captures. If the rows look like one of those, names are supplied, even if a header was found,
    since a record of text can pass for one. Only a first row with a known name prevents that.
    """
    rows = with_one_header(rows)
    header = find_header(rows, expected)
    is_beyond_doubt = header is not None and header.position == 0 and header.n_known > 0
    supplied = None if is_beyond_doubt else supply_names(rows)
    if supplied is not None:
        _warn_of_supplied_names(supplied.names)
        return None, supplied
    if header is None:
        raise ValueError(
            f"The file has no row of column names: it begins with {listing(rows[0].cells)}. Add "
            "one, such as 'id,occasion,mass' or 'ch,sex'. Read a MARK file with read_mark."
        )
    header_row = rows[header.position]
    return header_row, NamedRows(header_row.texts(), rows[header.position + 1 :])


def _warn_of_supplied_names(names: list[str]) -> None:
    # A single column of histories leaves nothing in doubt.
    if len(names) > 1:
        warn(
            f"The file has no header, so its columns are read as {listing(names, 12)}. Add a row "
            "of names to confirm or correct that.",
            code="no_header",
        )


def _ledger_of(rows: list[Row], header: Row | None, records: list[Row]) -> Ledger:
    """Account for the rows that are not among the records, and warn of any that looks like one."""
    in_table = {row.number for row in records}
    others = [row for row in rows if row.number not in in_table]
    first_record = min(in_table, default=rows[-1].number + 1)
    header_rows = [row for row in others if header and header.number <= row.number < first_record]
    repeats = [row for row in others if row.number > first_record and _is_among(row, header_rows)]
    accounted_for = {row.number for row in (*header_rows, *repeats)}
    titles = [row for row in others if row.number not in accounted_for]

    usual_pattern = _usual_pattern(records)
    like_records = [row.number for row in titles if _pattern(row) == usual_pattern]
    if like_records:
        resemblance = agreeing(
            len(like_records), "looks like a record, but is", "look like records, but each is"
        )
        warn(
            f"{named('Row', like_records)} {resemblance} treated as a title or a comment and left "
            "out. To keep a record, put the names of the columns in the first row, and remove any "
            "# before the record.",
            code="record_left_out",
            rows=like_records,
            affects_size=True,
        )
    ledger = Ledger(len(rows), len(header_rows))
    ledger = ledger.leaving_out((row.number for row in titles), "with a title or a comment")
    return ledger.leaving_out((row.number for row in repeats), "with the header again")


def _is_among(row: Row, others: list[Row]) -> bool:
    return any(row.cells == other.cells for other in others)


def _pattern(row: Row) -> tuple[bool, ...]:
    """For each filled cell, whether it is a number."""
    return tuple(bool(NUMBER.fullmatch(text.lstrip("# "))) for text in row.filled_texts())


def _usual_pattern(records: list[Row]) -> tuple[bool, ...] | None:
    """The commonest pattern of the records. None if it has no number, and so could be any text."""
    patterns = Counter(map(_pattern, records[:N_HEAD_ROWS])).most_common(1)
    return next((pattern for pattern, _ in patterns if any(pattern)), None)


def _without_other_rows(rows: list[Row], header: Row, ledger: Ledger) -> tuple[list[Row], Ledger]:
    """The rows below a header, less its repeats, a first row of units and last rows of totals."""
    repeats = [row.number for row in rows if row.cells == header.cells]
    ledger = ledger.leaving_out(repeats, "with the header again")
    records = [row for row in rows if row.cells != header.cells]
    if records and all(map(UNIT.fullmatch, records[0].filled_texts())):
        ledger = ledger.leaving_out([records.pop(0).number], "with units")
    while records and words.key(records[-1].filled_texts()[0]) in words.TOTALS:
        totals = records.pop()
        ledger = ledger.leaving_out([totals.number], "with totals")
        warn(
            f"Row {totals.number} holds the totals of the other rows, and is left out. Delete it "
            "to avoid this warning.",
            code="totals_row",
            rows=[totals.number],
        )
    return records, ledger

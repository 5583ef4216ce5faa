"""Split text into columns: CSV, TSV and R's tables."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from statistics import median_high
from typing import NamedTuple

from skcapture.io import _vocabulary as words
from skcapture.io._faults import warn
from skcapture.io._ledger import Ledger
from skcapture.io._limits import MAX_CELLS, MAX_ROWS, check_limit
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._header import split_header, with_one_header
from skcapture.io.tables._header_search import find_header
from skcapture.io.tables._no_header import supply_names
from skcapture.io.tables._plain_table import is_plain_table
from skcapture.io.tables._rows import N_HEAD_ROWS, Row, is_filled, to_columns
from skcapture.io.tables._text import decode, guess_code_page, unicode_encoding
from skcapture.utils._messages import Argument, Message
from skcapture.utils._plurals import agreeing, counted, named

# The separators to try. Of two that score alike, the earlier is taken.
_SEPARATORS = "\t;,| "
# The separator is sought among this many characters.
_MAX_HEAD_CHARACTERS = 1_000_000
# A first line such as "sep=;", by which a file tells Excel its separator.
_DECLARED_SEPARATOR = re.compile(r'"?sep=([^"\n])"?[,;\t ]*(?=\n)', re.IGNORECASE)


class _Score(NamedTuple):
    """How well a separator splits a file. Scores compare by these fields, in order."""

    is_recognised: bool
    is_not_space: bool
    n_known: int
    n_columns: int


def read_delimited(
    content: bytes, encoding: str | None, expected: list[str]
) -> tuple[list[Cells], Ledger, str]:
    """The columns, the account of the rows, and the separator that stood between the cells.

    ``expected`` holds the names that the user's arguments mention.
    """
    text = _decode(content, encoding)
    declared = _DECLARED_SEPARATOR.match(text)
    if declared:
        separator = declared[1]
        text = text[declared.end() :]
    else:
        separator = _find_separator(text, expected)
    _check_size(text, separator)

    (names, records), ledger = split_header(list(_split_rows(text, separator)), expected)
    # Without R's quotation marks, one more comma in each row is likelier to be a decimal mark.
    may_be_from_r = separator != "," or '\n"' in text
    if may_be_from_r and _has_row_names(names, records):
        names = ["", *names]
    _check_row_lengths(names, records, separator)
    return to_columns(names, records), ledger, separator


def _decode(content: bytes, encoding: str | None) -> str:
    """Decode a file, with a warning if its encoding has to be guessed."""
    # A byte order mark overrules the argument.
    if not encoding or content.startswith(codecs.BOM_UTF8):
        encoding = unicode_encoding(content)
    if encoding is not None:
        return decode(content, encoding)

    code_page = guess_code_page(content)
    text = decode(content, code_page)
    accented_word = re.search(r"\w{0,20}[^\x00-\x7f]+\w{0,20}", text)
    example = accented_word[0][:40] if accented_word else ""
    warn(
        Message(
            f"The file does not say what its encoding is. It is read as {code_page}, which gives "
            f"{example!r}. Confirm or correct that with ",
            Argument("encoding"),
            ".",
        ),
        code="guessed_encoding",
    )
    return text


def _check_size(text: str, separator: str) -> None:
    """Refuse what is plainly too large without splitting it."""
    if text.count("\n") > MAX_ROWS:
        filled_lines = re.finditer(r"^[,;|\t ]*+\S", text, re.MULTILINE)
        n_lines = sum(1 for _ in islice(filled_lines, MAX_ROWS + N_HEAD_ROWS + 1))
        # Titles and the header are not records.
        check_limit(n_lines - N_HEAD_ROWS, MAX_ROWS, "rows in the file")
    if separator != " ":
        check_limit(text.count(separator), MAX_CELLS, "cells in the file")
    elif len(text) > 2 * MAX_CELLS:
        # Spaces may pad the columns, so the words are counted.
        check_limit(sum(1 for _ in re.finditer(r"\S+", text)), MAX_CELLS, "cells in the file")


def _split_rows(text: str, separator: str) -> Iterator[Row]:
    """The rows that are not empty, each numbered by the line on which it starts."""
    lines: Iterator[str] = io.StringIO(text)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            # A table that was copied from Markdown may have its fences still.
            if is_filled(cells) and not cells[0].startswith("```"):
                has_line_break = reader.line_num > number or cells[-1].endswith("\n")
                if has_line_break:
                    _check_quotes(cells, number, separator)
                yield Row(number, cells)
            number = reader.line_num + 1
    except csv.Error:
        raise ValueError(
            f"Row {number} has a cell too long to read. Look for a quotation mark that is not "
            "closed."
        ) from None


def _check_quotes(cells: list[str], number: int, separator: str) -> None:
    """Refuse a cell that has swallowed the records below it."""
    separators_per_record = max(len(cells) - 1, 1)
    for cell in cells:
        further_lines = cell.split("\n")[1:]
        if any(line.count(separator) >= separators_per_record for line in further_lines):
            raise ValueError(
                f"Row {number} opens a quotation that runs on into the rows below it. Close or "
                "delete the quotation mark."
            )


def _find_separator(text: str, expected: list[str]) -> str:
    """The separator that splits both the header and the records, and finds most known names."""
    filled_lines = filter(str.strip, text[:_MAX_HEAD_CHARACTERS].split("\n"))
    head = "\n".join(islice(filled_lines, N_HEAD_ROWS))
    scores: dict[str, _Score] = {}
    for separator in _SEPARATORS:
        try:
            rows = list(_split_rows(head, separator))
        except ValueError:
            # The same fault is reported with its row when the whole file is read.
            rows = [Row(0, line.split(separator)) for line in head.split("\n")]
        if separator != " " and is_plain_table(rows, expected):
            names = rows[0].filled_texts()
            n_known = words.count_known(names, expected)
            scores[separator] = _Score(
                True, is_not_space=True, n_known=n_known, n_columns=len(names)
            )
            continue
        score = _score(with_one_header(rows), separator, expected, has_rival=bool(scores))
        if score is not None:
            scores[separator] = score
    return max(scores, key=lambda separator: scores[separator], default=",")


def _score(
    rows: list[Row], separator: str, expected: list[str], *, has_rival: bool
) -> _Score | None:
    """Score the rows that a separator gives. None if they are no table.

    ``has_rival`` says whether another separator has given a table.
    """
    is_not_space = separator != " "
    header = find_header(rows, expected)
    if header is None or not header.n_known:
        supplied = supply_names(rows)
        if supplied is not None:
            n_columns = len(supplied.names)
            return _Score(n_columns > 1, is_not_space, n_known=0, n_columns=n_columns)
    if header is None:
        return None

    # A single column with a usual name is a table too.
    if header.n_names == 1 and header.n_known and separator == ",":
        return _Score(is_recognised=True, is_not_space=True, n_known=1, n_columns=1)
    if header.n_names < 2:
        return None

    header_width, *record_widths = [len(row.cells) for row in rows[header.position :]]
    typical_width = median_high(record_widths) if record_widths else header_width
    if typical_width < 2:
        return None
    # Any text has spaces. They must split the records as they do the header, but for R's row names.
    if separator == " " and has_rival and typical_width - header_width not in (0, 1):
        return None
    return _Score(header.n_known > 0, is_not_space, header.n_known, header.n_names)


def _has_row_names(names: list[str], records: list[Row]) -> bool:
    """Whether the records begin with row names, which R leaves out of the header."""
    return (
        all(len(row.cells) == len(names) + 1 for row in records)
        and any(row.cells[-1].strip() for row in records)
        and len({row.cells[0] for row in records}) == len(records)
    )


def _check_row_lengths(names: list[str], records: list[Row], separator: str) -> None:
    """Refuse the rows whose cells cannot be matched to columns, and warn of short ones."""
    # Empty cells at the end of the header name no columns.
    n_columns = len(names)
    while not names[n_columns - 1]:
        n_columns -= 1

    def is_misaligned(row: Row) -> bool:
        # Between spaces an empty cell leaves no trace, so there is no telling which one it was.
        if separator == " " and len(row.cells) < n_columns:
            return True
        return is_filled(row.cells[len(names) :])

    misaligned = [row for row in records if is_misaligned(row)]
    if misaligned:
        first, *others = misaligned
        text = (
            f"Row {first.number} has {counted(len(first.cells), 'cell')}, but there "
            f"{agreeing(len(names), 'is', 'are')} {counted(len(names), 'column')}."
        )
        if others:
            text += (
                " The number of cells is also wrong in "
                f"{named('row', [row.number for row in others])}."
            )
        raise ValueError(
            f"{text} Put quotation marks around cells that hold {separator!r}, and write NA for "
            "missing values."
        )

    short_rows = [row.number for row in records if len(row.cells) < n_columns]
    if short_rows:
        warn(
            f"There are fewer cells than columns in {named('row', short_rows)}. The last columns "
            f"are read as missing there. If that is right, add a {separator!r} for each empty "
            "cell.",
            code="short_rows",
            rows=short_rows,
        )

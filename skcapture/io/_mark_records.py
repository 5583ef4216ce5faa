"""Split the text of MARK's .inp format into records, and check their form."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from skcapture.io._faults import warn
from skcapture.io._limits import (
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_OCCASIONS,
    MAX_ROWS,
    check_limit,
    check_shape,
)
from skcapture.io.layouts._histories import HISTORY
from skcapture.io.tables._cells import as_text
from skcapture.utils._messages import Argument, Message
from skcapture.utils._plurals import counted
from skcapture.utils._typing import Array

# A comment, closed or not; the end of a record or of a line; a field; or a lone slash.
_TOKEN = re.compile(r"/\*.*?(?:\*/|\Z)|[;\n]|[^\s;/]+|/", re.DOTALL)
# The first word of a statement, which instructs MARK and describes no animal.
_STATEMENT = re.compile(r"(glabel|comment|proc|title|time|icovariates)\b", re.IGNORECASE)
_GROUP_LABEL = re.compile(r"glabel ?\( ?(\d+) ?\) ?= ?(.+)", re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?")


class Record(NamedTuple):
    """The text up to a semicolon."""

    # The line on which it starts.
    line: int
    # The comment just before it, or "".
    label: str
    # Its first field, which in a statement is the first word.
    history: str
    # The fields after the first.
    fields: list[str]

    @property
    def is_statement(self) -> bool:
        return _STATEMENT.match(self.history) is not None


def split_records(text: str) -> Iterator[Record]:
    """The records and the statements of a file, in order."""
    check_limit(text.count(";"), MAX_ROWS, "records in the file")
    line = 1
    n_fields_in_file = 0
    # The record that is being read.
    fields: list[str] = []
    first_line = 1
    label = ""
    is_label_trailing = False
    # The record before it.
    previous_last_line = 0
    previous_width = None

    for match in _TOKEN.finditer(text):
        token = match[0]
        if token == "\n":
            line += 1
            # A comment that ends a record's line is about that record, not the next.
            if is_label_trailing:
                label = ""
            is_label_trailing = False
        elif token.startswith("/*"):
            if len(token) < len("/**/") or not token.endswith("*/"):
                raise ValueError(
                    f"The comment that opens on line {line} is never closed. End it with */."
                )
            if not fields:
                label = as_text(token[2:-2])
                is_label_trailing = line == previous_last_line
            line += token.count("\n")
        elif token != ";":
            if not fields:
                first_line = line
            is_label_trailing = False
            fields.append(token)
            check_limit(len(fields), MAX_COLUMNS, "fields in a record", "Are semicolons missing?")
        elif fields:
            n_fields_in_file += len(fields)
            check_limit(n_fields_in_file, MAX_CELLS, "fields in the file")
            record = Record(first_line, label, fields[0], fields[1:])
            yield record
            if not record.is_statement:
                previous_width = len(fields)
            previous_last_line = line
            fields = []
            label = ""

    if fields:
        record = Record(first_line, label, fields[0], fields[1:])
        _report_missing_semicolon(record, is_complete=len(fields) == previous_width)
        yield record


def _report_missing_semicolon(record: Record, *, is_complete: bool) -> None:
    """Warn of a last record with no semicolon; or refuse it, unless it is like the one before."""
    if not is_complete:
        raise ValueError(
            f"The record on line {record.line}, which begins {record.history[:40]!r}, does not end "
            "with a semicolon. Add one, or read a table that has a header with read_captures."
        )
    warn(
        f"The last record, on line {record.line}, has no semicolon, and is read as if it had. Add "
        "one, or check that the file was not cut short.",
        code="missing_semicolon",
        rows=[record.line],
    )


def group_labels(records: list[Record]) -> list[str]:
    """The names that ``glabel`` statements give the groups, if they name each one differently."""
    by_number = {}
    for record in records:
        if record.history[0] not in "gG":
            continue
        match = _GROUP_LABEL.fullmatch(" ".join([record.history, *record.fields]))
        if match:
            by_number[int(match[1])] = match[2].strip("'\"")
    labels = [by_number.get(number, "") for number in range(1, len(by_number) + 1)]
    return labels if all(labels) and len(set(labels)) == len(labels) else []


def check_records(records: list[Record], n_groups: int, n_covariates: int) -> None:
    """Require records that are alike in form, and a name for every number in them."""
    if not records:
        raise ValueError("The file has no records, such as '01101 1;'.")
    n_occasions = _commonest(len(record.history) for record in records)
    n_fields = _commonest(len(record.fields) for record in records)
    check_limit(n_occasions, MAX_OCCASIONS, "occasions in a history")
    check_shape(len(records), n_occasions + n_fields, "the file")
    for record in records:
        _check_record(record, n_occasions, n_fields)

    if n_fields != n_groups + n_covariates:
        raise ValueError(
            Message(
                f"The history on line {records[0].line} is followed by "
                f"{' '.join(records[0].fields[:20])!r}, and the file does not say which numbers "
                "are the frequencies of groups and which are covariates. Name them with ",
                Argument("groups"),
                " and ",
                Argument("covariates"),
                f", which together must account for {counted(n_fields, 'number')} and now account "
                f"for {n_groups + n_covariates}.",
            )
        )


def _commonest(lengths: Iterable[int]) -> int:
    return Counter(lengths).most_common(1)[0][0]


def _check_record(record: Record, n_occasions: int, n_fields: int) -> None:
    line, _, history, fields = record
    if not HISTORY.fullmatch(history):
        raise ValueError(
            f"The history on line {line} is {history[:40]!r}, but may hold only 0, 1, and '.' "
            "for an occasion that was not sampled. Put other text between /* and */."
        )
    if len(history) != n_occasions:
        raise ValueError(
            f"The history on line {line} has {counted(len(history), 'occasion')}, but the others "
            f"have {n_occasions}. Correct it, and look for lost leading zeros."
        )
    if not fields:
        raise ValueError(
            f"The record on line {line} has no frequency. If it is one animal, write 1 after the "
            "history."
        )
    if len(fields) != n_fields:
        raise ValueError(
            f"The record on line {line} has {counted(len(fields), 'number')} after its history, "
            f"but the others have {n_fields}. Look for a missing semicolon or a missing value."
        )


def read_numbers(record: Record, n_groups: int) -> Array:
    """A record's frequencies and then its covariates, with NaN for a covariate that is missing."""
    values = np.full(len(record.fields), np.nan)
    for position, field in enumerate(record.fields):
        is_frequency = position < n_groups
        if _NUMBER.fullmatch(field):
            values[position] = float(field)
        elif is_frequency or field not in (".", "NA"):
            what = "frequency" if is_frequency else "covariate"
            raise ValueError(
                f"The record on line {record.line} has {field[:40]!r} for a {what}. Write a "
                "number, with a point for decimals."
            )
    return values

"""Find the table among the rows of a file or a sheet."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import takewhile, zip_longest
from statistics import median_low

from skcapture.io import _vocabulary as words
from skcapture.io._faults import warn
from skcapture.io.tables._cells import MISSING, as_text
from skcapture.io.tables._dates import looks_like_date
from skcapture.io.tables._headless import supply_names, uncommented
from skcapture.io.tables._rows import HEAD, Row
from skcapture.utils._arguments import listing

_MOST_TITLES = 10

_NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,]*(e[+-]?\d+)?", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[mck]?[gm]|s|h|%|°c|oz|lbs?|in|grams?|days?|years?|units?|[dmy/.-]{6,}|0/1|-",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Header:
    position: int
    n_known: int
    n_names: int


def with_one_header(rows: list[Row]) -> list[Row]:
    """The rows, with a header that was a comment or had two rows made into an ordinary one."""
    rows = uncommented(rows)
    header = find_header(rows, [])
    last = header.position + 1 if header and header.n_known else _MOST_TITLES
    for k in range(min(len(rows) - 2, last)):
        upper, lower = _texts(rows[k]), _texts(rows[k + 1])
        names = _joined(upper, lower)
        if names is None:
            continue
        # Such a header may stand again at the head of each page.
        header_cells = [rows[k].cells, rows[k + 1].cells]
        records = [row for row in rows[k + 2 :] if row.cells not in header_cells]
        if _is_header(upper, lower, rows[:k], records[:HEAD]):
            return [Row(rows[k].number, names), *records]
    return rows


def _texts(row: Row) -> list[str]:
    return [as_text(cell) for cell in row.cells]


def _is_header(upper: list[str], lower: list[str], above: list[Row], below: list[Row]) -> bool:
    """Whether two rows that have the shape of a header are one, and not two records.

    The shape alone is weak evidence: "1,1,0" over "1,0,0" has it too.
    """
    columns = [set(cells) - {""} for cells in zip_longest(*map(_texts, below), fillvalue="")]
    values: set[str] = set().union(*columns)
    if not values:
        return False

    first_name = next(filter(None, upper))
    if words.key(first_name) in words.ID[0] | words.ID[1] and first_name not in values:
        return True
    if any(_spans_the_table(_texts(row), columns) for row in above):
        return False
    if all(_is_name(text, values) for text in upper if text):
        return True
    # Periods may be numbered, as in "1" over "am" and "pm". A word over numbers shows a header.
    return any(
        _is_name(text, values) and _holds_numbers(column)
        for text, column in zip(lower, columns, strict=False)
    )


def _is_name(text: str, values: set[str]) -> bool:
    """Whether a cell is a word that the records do not use as a value."""
    if not text or text in values or text.casefold() in MISSING:
        return False
    return not _NUMBER.fullmatch(text) or looks_like_date(text)


def _holds_numbers(column: set[str]) -> bool:
    present = [text for text in column if text.casefold() not in MISSING]
    return bool(present) and all(map(_NUMBER.fullmatch, present))


def _spans_the_table(texts: list[str], columns: list[set[str]]) -> bool:
    """Whether a row gives each column a name of its own. R leaves the first one unnamed."""
    names = [text for text in texts if text]
    if len(names) < 2 or len(set(names)) < len(names) or not _could_be_names(names):
        return False
    used = [k for k, column in enumerate(columns) if column]
    return all(k < len(texts) and texts[k] for k in used[1:])


def _joined(top: list[str], lower: list[str]) -> list[str] | None:
    """One name for each column, if the lower row only divides some of the upper one's names."""
    spans: list[tuple[str, list[str]]] = []
    for above, below in zip_longest(top, lower, fillvalue=""):
        if spans and (above == spans[-1][0] or not above) and below and spans[-1][1][0]:
            spans[-1][1].append(below)
        else:
            spans.append((above, [below]))
    single = [(above, parts[0]) for above, parts in spans if len(parts) == 1 and above]
    divided = [(above, parts) for above, parts in spans if len(parts) > 1 and above]
    uses = Counter(filter(None, lower))
    is_whole = all(below for _, below in single) and max(uses.values(), default=0) == 1
    is_record = any(
        below not in ("", above) and not _UNIT.fullmatch(below) for above, below in single
    )
    if not divided or is_whole or is_record or any(len(set(p)) < len(p) for _, p in divided):
        return None
    if any(
        _NUMBER.fullmatch(above) or _UNIT.fullmatch(above) for above, _ in spans if len(above) > 1
    ):
        return None
    names = []
    for above, parts in spans:
        if len(parts) == 1 or not above:
            names += [above or part for part in parts]
            continue
        are_names = all(uses[p] == 1 and (looks_like_date(p) or not p[0].isdigit()) for p in parts)
        names += parts if are_names else [f"{above} {part}" for part in parts]
    return names


def find_header(rows: list[Row], expected: list[str]) -> Header | None:
    """The first row that spans the table and names its columns. Titles stand above it."""
    filled = [[text for text in map(as_text, row.cells) if text] for row in rows[:HEAD]]
    if not filled:
        return None
    typical = median_low([len(cells) for cells in filled[len(filled) // 2 :]])
    headers = [
        Header(k, words.count_known(cells, expected), len(cells))
        if len(cells) > typical / 2 and _could_be_names(cells)
        else None
        for k, cells in enumerate(filled)
    ]
    possible = [header for header in headers if header]
    first = next((header for header in possible if header.n_known), None)
    if first is None:
        return max(possible[:5], key=lambda header: header.n_names, default=None)
    # Group names, or details such as "Session, spring", may stand just above the real names.
    run = takewhile(bool, headers[first.position : first.position + 5])
    return max(filter(None, run), key=lambda header: (header.n_known, header.n_names))


def _could_be_names(cells: list[str]) -> bool:
    """Numbers and dates are names only as a series of occasions, or beside the name of an id."""
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell) and not looks_like_date(cell)]
    series = {str(k + 1) for k in range(len(numbers))}
    are_distinct = all(map(str.isdecimal, numbers)) and len(set(numbers)) == len(numbers)
    has_id = any(words.key(cell) in words.ID[0] | words.ID[1] for cell in cells)
    is_series = len(numbers) > 1 and set(numbers) == series
    if numbers and not (is_series or (has_id and are_distinct and len(cells) > 2)):
        return False
    return sum(map(looks_like_date, cells)) != 1


def split_header(rows: list[Row], expected: list[str]) -> tuple[list[str], list[Row]]:
    """The names of the columns, and the rows that are records."""
    if not rows:
        raise ValueError("The file is empty.")
    header = find_header(rows := with_one_header(rows), expected)
    if not (header and header.n_known and not header.position) and (supplied := supply_names(rows)):
        return supplied
    if header is None:
        raise ValueError(
            f"The file has no row of column names: it begins with {listing(rows[0].cells)}. Add "
            "one, such as 'id,occasion,mass' or 'ch,sex'. Read a MARK file with read_mark."
        )
    top = rows[header.position]
    body = [row for row in rows[header.position + 1 :] if row.cells != top.cells]
    if body and all(_UNIT.fullmatch(text) for text in map(as_text, body[0].cells) if text):
        del body[0]
    while body and words.key(next(filter(None, map(as_text, body[-1].cells)))) in words.TOTALS:
        warn(f"Row {body.pop().number} sums up the others, and is left out. Delete it.")
    if not body:
        raise ValueError(f"The file has column names in row {top.number}, but no records below.")
    return [as_text(cell) for cell in top.cells], body

"""Join a header of two rows, in which the lower row divides some names of the upper one.

    Tag, Night,  ,
       , 1,     2, 3

becomes "Tag", "Night 1", "Night 2" and "Night 3". The upper name may also be written over each of
its columns.
"""

from collections import Counter
from itertools import zip_longest
from typing import NamedTuple

from skcapture.io import _vocabulary as words
from skcapture.io.tables._cells import MISSING
from skcapture.io.tables._dates import looks_like_date
from skcapture.io.tables._header_search import NUMBER, UNIT, could_be_names, find_header
from skcapture.io.tables._rows import N_HEAD_ROWS, Row

# Where no row has a usual name, a header of two rows is sought among this many.
_MAX_TITLE_ROWS = 10


class _Span(NamedTuple):
    """A cell of the upper row, and the cells of the lower row that stand under it."""

    name: str
    parts: list[str]


def join_two_row_header(rows: list[Row]) -> list[Row]:
    """The rows from a header of two rows on, with that made into one; or the rows as they are."""
    header = find_header(rows, [])
    n_starts = header.position + 1 if header and header.n_known else _MAX_TITLE_ROWS
    for start in range(min(len(rows) - 2, n_starts)):
        upper = rows[start].texts()
        lower = rows[start + 1].texts()
        spans = _spans(upper, lower)
        if not _has_shape_of_header(spans, lower):
            continue
        # Such a header may stand again at the head of each page.
        header_cells = [rows[start].cells, rows[start + 1].cells]
        records = [row for row in rows[start + 2 :] if row.cells not in header_cells]
        if _is_header(upper, lower, rows[:start], records[:N_HEAD_ROWS]):
            return [Row(rows[start].number, _joined_names(spans, lower)), *records]
    return rows


def _spans(upper: list[str], lower: list[str]) -> list[_Span]:
    """Group the columns. A name reaches over the next column if that has the same name or none."""
    spans: list[_Span] = []
    for name, part in zip_longest(upper, lower, fillvalue=""):
        if spans and name in ("", spans[-1].name) and part and spans[-1].parts[0]:
            spans[-1].parts.append(part)
        else:
            spans.append(_Span(name, [part]))
    return spans


def _has_shape_of_header(spans: list[_Span], lower: list[str]) -> bool:
    """Whether the lower row only divides some of the upper row's names."""
    undivided = [span for span in spans if span.name and len(span.parts) == 1]
    divided = [span for span in spans if span.name and len(span.parts) > 1]
    if not divided or any(len(set(span.parts)) < len(span.parts) for span in divided):
        return False

    # A lower row that gives every column a name of its own is the header by itself.
    lower_names = [text for text in lower if text]
    if all(span.parts[0] for span in undivided) and len(set(lower_names)) == len(lower_names):
        return False

    # Under an undivided name there may be nothing, the same name again, or its unit.
    for name, (part,) in undivided:
        if part not in ("", name) and not UNIT.fullmatch(part):
            return False

    # One character may be a name, although it looks like a number or a unit.
    long_names = [span.name for span in spans if len(span.name) > 1]
    return not any(NUMBER.fullmatch(name) or UNIT.fullmatch(name) for name in long_names)


def _is_header(upper: list[str], lower: list[str], above: list[Row], below: list[Row]) -> bool:
    """Whether two rows that have the shape of a header are one, and not two records.

    The shape alone is weak evidence: "1,1,0" over "1,0,0" has it too.
    """
    cells_by_column = zip_longest(*(row.texts() for row in below), fillvalue="")
    columns = [set(cells) - {""} for cells in cells_by_column]
    values: set[str] = set().union(*columns)
    if not values:
        return False

    # Rows that begin with the name of an id are the header, and whatever is above them is a title.
    first_name = next(text for text in upper if text)
    if words.is_id(first_name) and first_name not in values:
        return True
    if any(_spans_the_table(row, columns) for row in above):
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
    return not NUMBER.fullmatch(text) or looks_like_date(text)


def _holds_numbers(column: set[str]) -> bool:
    present = [text for text in column if text.casefold() not in MISSING]
    return bool(present) and all(map(NUMBER.fullmatch, present))


def _spans_the_table(row: Row, columns: list[set[str]]) -> bool:
    """Whether a row gives each column a name of its own. R leaves the first one unnamed."""
    names = row.filled_texts()
    if len(names) < 2 or len(set(names)) < len(names) or not could_be_names(names):
        return False
    named = {position for position, text in enumerate(row.texts()) if text}
    used = [position for position, column in enumerate(columns) if column]
    return named.issuperset(used[1:])


def _joined_names(spans: list[_Span], lower: list[str]) -> list[str]:
    """One name for each column."""
    n_uses = Counter(lower)

    def stands_alone(part: str) -> bool:
        return n_uses[part] == 1 and (looks_like_date(part) or not part[0].isdigit())

    names = []
    for name, parts in spans:
        if name and len(parts) == 1:
            names.append(name)
        elif not name or all(map(stands_alone, parts)):
            names += parts
        else:
            names += [f"{name} {part}" for part in parts]
    return names

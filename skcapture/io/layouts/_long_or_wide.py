"""Tell whether a table has a row for each capture, or a row for each animal."""

import re
from typing import Any, NoReturn

from skcapture.io import _vocabulary as words
from skcapture.io._faults import fault
from skcapture.io.layouts._flags import flag_columns, flag_series, has_a_one, undeclared_columns
from skcapture.io.layouts._lists import has_column_of_lists, suggested_captures
from skcapture.io.layouts._totals import refuse_unclear_totals
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._dates import holds_dates
from skcapture.io.tables._table import FieldTable
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, Message

_DECIMAL_NUMBER = re.compile(r"-?\d*[.,]\d+")
# Columns of 0 and 1 are proposed as the captures if more than this share of the rows have a 1.
_MIN_SHARE_CAUGHT = 0.9


def is_long(table: FieldTable, ids: Cells | None) -> bool:
    """Whether each row is a capture. ``ids`` is the column that the argument ``id`` names."""
    if table.options.for_long_form:
        return True
    if table.options.for_wide_form:
        return False
    if table.is_capture_frame and any(name.endswith("]") for name in table.names):
        return False
    if not (_may_have_times(table) or has_column_of_lists(table)):
        return False
    if table.by and flag_series(table):
        return False  # Ids may repeat in a wide table too, with a row in each study.

    id_columns = [ids] if ids else [table.columns[name] for name in table.candidates(words.ID)]
    if any(len(set(cells.values)) < len(table.rows) for cells in id_columns):
        return True
    has_wide_captures = table.candidates((*words.HISTORY, *words.COUNT)) or flag_series(table)
    return not has_wide_captures


def _may_have_times(table: FieldTable) -> bool:
    return bool(table.candidates((*words.OCCASION, *words.DATE)))


def refuse_layout(table: FieldTable, lacking: str) -> NoReturn:
    """Raise the fault for a table in which no column is seen to hold what is ``lacking``."""
    refuse_unclear_totals(table)
    message = Message(
        f"Cannot tell which column holds {lacking}: found {listing(table.names, 30)}. If each row "
        "is a capture, pass ",
        Argument("id"),
        ", and ",
        Argument("occasion"),
        " or ",
        Argument("date"),
        ". If each row is an animal, pass ",
        Argument("captures"),
        " for columns of 0 and 1, ",
        Argument("history"),
        " for strings such as '01101', or ",
        Argument("count"),
        ".",
    )
    raise fault(message, code="ambiguous_column", **_likely_roles(table))


def _likely_roles(table: FieldTable) -> dict[str, Any]:
    """The arguments that the cells suggest, where the names of the columns say too little."""
    has_times = table.has("occasion", "date") or _may_have_times(table)
    flags = flag_columns(table)
    if len(flags) > 1 and not has_times and has_a_one(table, flags).mean() > _MIN_SHARE_CAUGHT:
        return suggested_captures(flags)

    columns = undeclared_columns(table)
    dates = [name for name, cells in columns.items() if holds_dates(cells)]
    roles: dict[str, Any] = {}
    if dates and not has_times:
        roles["date"] = dates[0]
    if table.has("id") or table.candidates(words.ID):
        return roles

    # A long table needs both an id and a time, so neither is proposed alone.
    possible_ids = [
        cells for name, cells in columns.items() if name not in dates and _may_be_ids(cells)
    ]
    if not possible_ids or not (dates or has_times):
        return {}
    roles["id"] = max(possible_ids, key=lambda cells: len(cells.values)).name
    return roles


def _may_be_ids(cells: Cells) -> bool:
    """A long table's ids have many values, which are no measurements, and some come again."""
    if words.is_trait(cells.name) or words.key(cells.name) in words.PLACES:
        return False
    n_rows = len(cells.rows)
    if not max(n_rows / 50, 4) < len(cells.values) < n_rows:
        return False
    return not any(map(_DECIMAL_NUMBER.fullmatch, cells.texts))

"""Tell whether a table has a row for each capture, or a row for each animal."""

import re
from typing import Any, NoReturn

from skcapture.io import _vocabulary as words
from skcapture.io._faults import fault
from skcapture.io.layouts._capture_level import coordinate_columns
from skcapture.io.layouts._flags import flag_columns, flag_series, has_a_one, undeclared_columns
from skcapture.io.layouts._histories import holds_histories
from skcapture.io.layouts._lists import has_column_of_lists, suggested_captures
from skcapture.io.layouts._reasons import USUAL_NAME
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


def take_ids_of_sightings(table: FieldTable, ids: Cells | None) -> Cells | None:
    """The ids, if each row is a genetic sample or a sighting, with no occasion. Otherwise None.

    Unless ``occasions=[]`` says so, no other column may be one that could say when.
    """
    options = table.options
    is_declared = options.occasions == []
    if not is_declared and (options.for_long_form or options.for_wide_form or options.lists):
        return None
    # A column named "id" may number the samples, beside another that names the individuals.
    usual = table.candidates((words.ID[0] | words.ID[1],))
    columns = [ids] if ids else [table.columns[name] for name in usual]
    repeating = [cells for cells in columns if len(cells.values) < len(table.rows)]
    if len(repeating) != 1:
        return (ids or table.take_known("id", words.ID)) if is_declared else None
    (individuals,) = repeating
    if not is_declared and not _has_only_ids_and_traits(table, individuals):
        return None
    return individuals if ids else table.assign(individuals.name, "id", USUAL_NAME)


def names_the_records(cells: Cells, table: FieldTable) -> bool:
    """Whether a column has another label on every row, as that of a genetic sample has."""
    key = words.key(cells.name)
    is_label = words.is_id(key) or key.startswith("sample") or not table.numbers.is_numeric(cells)
    return is_label and len(cells.values) == len(table.rows)


def _has_only_ids_and_traits(table: FieldTable, ids: Cells) -> bool:
    """Whether every other column names the record, or describes the individual or the place."""
    if table.is_capture_frame or _may_have_times(table) or has_column_of_lists(table):
        return False
    counts = set(table.candidates(words.COUNT)) - set(coordinate_columns(table))
    if counts or table.candidates(words.HISTORY) or flag_series(table):
        return False
    for name, cells in undeclared_columns(table).items():
        if holds_dates(cells) or holds_histories(cells):
            return False
        is_usual = words.is_trait(name) or words.key(name) in words.PLACES | words.NOTES | {
            "x",
            "y",
        }
        pairs = set(zip(ids.codes[cells.present], cells.codes[cells.present], strict=True))
        is_constant = len(pairs) == len(set(ids.codes[cells.present]))
        if not (is_usual or names_the_records(cells, table) or is_constant):
            return False
    return True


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
        ". For sightings with no occasions, pass ",
        Argument("occasions", []),
        ". For the catches of a depletion study, pass ",
        Argument("passes"),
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
    elif not has_times and table.candidates((words.PASSES,)):
        roles["occasion"] = table.candidates((words.PASSES,))[0]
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

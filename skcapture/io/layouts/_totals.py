"""Read a table that has a row for each occasion: the numbers caught, recaptured and released."""

import pandas as pd

from skcapture.data._totals import OccasionTotals
from skcapture.io import _vocabulary as words
from skcapture.io._faults import fault, warn
from skcapture.io.layouts._reasons import USUAL_NAME
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._dates import holds_dates, read_dates
from skcapture.io.tables._table import FieldTable
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array

# A table with more rows than this is not read as totals by occasion.
_MAX_OCCASIONS = 1000
# One with more than this is not even suspected of being totals under unclear names.
_MAX_OCCASIONS_IF_UNCLEAR = 100
# Any of these within a column's name hints at totals.
_HINTS_OF_TOTALS = (*words.RECAPTURED, "marked", "catch", "removed")


def _has_fsa_letters(table: FieldTable) -> bool:
    """Whether there are columns n and m, as in the R package FSA. Alone they mean other things."""
    return {"n", "m"} <= set(map(words.key, table.names))


def _columns_for(table: FieldTable, total: str) -> list[str]:
    """The columns whose names are usual ones for a total, such as "caught"."""
    usual_names = words.BY_OCCASION[total]
    if not _has_fsa_letters(table):
        usual_names = frozenset(name for name in usual_names if len(name) > 1)
    return [name for name in table.columns if words.key(name) in usual_names]


def holds_totals(table: FieldTable) -> bool:
    """Whether each row is an occasion, with the numbers that were caught on it."""
    if table.options.for_wide_form or table.options.lists or table.is_capture_frame:
        return False
    if len(table.rows) > _MAX_OCCASIONS:
        return False
    if table.has("id") or table.candidates((*words.ID, *words.HISTORY)):
        return False

    columns = {total: _columns_for(table, total) for total in words.BY_OCCASION}
    catches = [*columns["caught"], *columns["new"], *columns["removed"]]
    if not any(_holds_counts(table.columns[name], table) for name in catches):
        return False
    if columns["recaptured"]:
        return True
    is_removal = any(words.key(name) in words.REMOVALS for name in table.columns)
    return is_removal and not _has_histories(table, set().union(*columns.values()))


def _holds_counts(cells: Cells, table: FieldTable) -> bool:
    return table.numbers.is_numeric(cells) and not set(cells.texts) <= {"0", "1"}


def _has_histories(table: FieldTable, totals: set[str]) -> bool:
    """Whether further columns of 0 and 1 make the table a tally of histories."""
    flags = [
        name
        for name, cells in table.columns.items()
        if name not in totals and set(cells.texts) == {"0", "1"}
    ]
    return len(flags) > 1


def refuse_unclear_totals(table: FieldTable) -> None:
    """Say how to name the columns, if a table that could not be read looks like totals."""
    if table.has("id") or table.candidates(words.ID):
        return
    if len(table.rows) > _MAX_OCCASIONS_IF_UNCLEAR:
        return
    # One column of text may label the occasions.
    n_text_columns = sum(not table.numbers.is_numeric(cells) for cells in table.columns.values())
    has_hint = _has_fsa_letters(table) or any(map(_hints_at_totals, table.names))
    if has_hint and n_text_columns <= 1:
        raise fault(
            f"The columns {listing(table.names, 10)} seem to be totals by occasion, but their "
            "names leave it in doubt which is which. Name them 'caught', 'recaptured' and, if any "
            "were lost, 'released'; or for a removal study, 'catch'.",
            code="ambiguous_column",
        )


def _hints_at_totals(name: str) -> bool:
    return any(hint in words.key(name) for hint in _HINTS_OF_TOTALS)


def read_totals(table: FieldTable) -> pd.DataFrame:
    """Read the numbers caught, recaptured and released on each occasion, and the effort."""
    if table.options.by:
        raise ValueError(
            Message(
                "Totals by occasion are one study. Choose it with ",
                Argument("where"),
                ", in place of ",
                Argument("by"),
                ".",
            )
        )
    totals = _take_totals(table)
    _check_occasions(table)
    for name in list(table.columns):
        reason = "totals by occasion have no covariates"
        table.assign(name, "left out", reason)
        warn(f"Column {name!r} is left out: {reason}.", code="column_beside_totals", column=name)

    caught = _numbers_caught(totals, table)
    recaptured = totals.get("recaptured")
    released = totals.get("released")
    if released is None and recaptured is not None and "removed" in totals:
        released = caught - totals["removed"]
    return OccasionTotals.checked(caught, recaptured, released, totals.get("effort")).to_frame()


def _take_totals(table: FieldTable) -> dict[str, Array]:
    """Read whichever totals the table has, under the keys of ``words.BY_OCCASION``."""
    totals = {}
    for total in words.BY_OCCASION:
        names = _columns_for(table, total)
        if len(names) > 1:
            message = Message(
                f"The columns {listing(names)} could each be the {total} totals. Leave out all but "
                "one with ",
                Argument("drop"),
                ".",
            )
            raise fault(message, code="ambiguous_column")
        if names:
            cells = table.assign(names[0], f"{total}, by occasion", USUAL_NAME)
            cells.require(total)
            totals[total] = table.numbers.read(cells)
    return totals


def _numbers_caught(totals: dict[str, Array], table: FieldTable) -> Array:
    """The catches: as given, as the new and the recaptured together, or as the removals."""
    if "new" in totals:
        new_and_recaptured = totals["new"] + totals.get("recaptured", 0)
        caught = totals.get("caught", new_and_recaptured)
        disagrees = caught != new_and_recaptured
        if disagrees.any():
            raise fault(
                "The new and the recaptured do not add up to the number caught in row "
                f"{listing(table.rows[disagrees])}. Correct them.",
                code="invalid_value",
            )
        return caught
    if "caught" in totals:
        return totals["caught"]
    if "removed" in totals and "recaptured" not in totals:
        return totals["removed"]
    raise ValueError("The totals lack the numbers caught. Add a column named 'caught'.")


def _check_occasions(table: FieldTable) -> None:
    """The rows are taken in the order in which they stand, so their labels must agree with that."""
    declared = [table.take_named("occasion"), table.take_named("date")]
    labels = [cells for cells in declared if cells is not None]
    for name in list(table.columns):
        if words.key(name) in words.OCCASION_LABELS:
            labels.append(table.assign(name, "occasion", USUAL_NAME))
    if not labels:
        return
    if pd.DataFrame({cells.name: cells.codes for cells in labels}).duplicated().any():
        message = Message(
            f"These are totals by occasion, but {listing(cells.name for cells in labels)} has an "
            "occasion twice. Add its rows up; or if they are several studies, choose one with ",
            Argument("where"),
            ".",
        )
        column = labels[0].name if len(labels) == 1 else None
        raise fault(message, code="invalid_value", column=column)
    if len(labels) == 1:
        _check_time_order(labels[0], table)


def _check_time_order(cells: Cells, table: FieldTable) -> None:
    if table.numbers.is_numeric(cells):
        times = table.numbers.read(cells)
    elif holds_dates(cells):
        times = read_dates(cells, table.options.day_first)
    else:
        return
    goes_back = times[1:] < times[:-1]
    if goes_back.any():
        raise fault(
            f"These are totals by occasion, but {cells.name!r} goes back in row "
            f"{listing(table.rows[1:][goes_back])}. Put the rows in time order.",
            code="invalid_value",
            column=cells.name,
        )

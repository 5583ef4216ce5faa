"""Read a table that has a row for each occasion: the numbers caught, recaptured and released.

It may hold several sites, each with its own occasions.
"""

import numpy as np
import pandas as pd

from skcapture.io import _vocabulary as words
from skcapture.io._faults import fault, warn
from skcapture.io._limits import MAX_OCCASIONS, check_limit
from skcapture.io.layouts._counts import warn_of_gaps_in_passes
from skcapture.io.layouts._reasons import USUAL_NAME
from skcapture.io.layouts._sites import (
    SiteTotals,
    ask_for_sites,
    has_ids,
    is_named_as_site,
    label_columns,
    labels_that_separate,
    rows_by_site,
    several_sites_message,
    totals_frame,
)
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._dates import holds_dates, read_dates
from skcapture.io.tables._table import FieldTable
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, Message
from skcapture.utils._plurals import named
from skcapture.utils._typing import Array

# A table with more rows than this is not suspected of being totals under unclear names.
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
    names = [name for name in table.columns if words.key(name) in usual_names and name != "M"]
    if total == "caught" and not names and _is_tally_of_passes(table):
        return table.candidates((words.CATCH_COUNTS,))
    return names


def _is_tally_of_passes(table: FieldTable) -> bool:
    """Whether there is a column of passes, and no trait of the animals such as their length."""
    return bool(table.candidates((words.PASSES,))) and not _has_several_rows_a_pass(table)


def _has_several_rows_a_pass(table: FieldTable) -> bool:
    """Whether a measured trait tells apart rows of one pass and site, as length classes do."""
    passes = [table.columns[name].codes for name in table.candidates((words.PASSES,))]
    has_trait = any(words.is_trait(name) and not is_named_as_site(name) for name in table.columns)
    return bool(passes) and has_trait and labels_that_separate(table, passes) is None


def holds_totals(table: FieldTable) -> bool:
    """Whether each row is an occasion, with the numbers that were caught on it."""
    options = table.options
    if options.for_wide_form or options.lists or options.passes or table.is_capture_frame:
        return False
    if has_ids(table) or _has_several_rows_a_pass(table):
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
            "were lost, 'released'; or for a removal study, 'catch'. If each row is a site with "
            "two samples, name them 'marked', 'caught' and 'recaptured'.",
            code="ambiguous_column",
        )


def _hints_at_totals(name: str) -> bool:
    return any(hint in words.key(name) for hint in _HINTS_OF_TOTALS)


def read_totals(table: FieldTable) -> pd.DataFrame:
    """Read the numbers caught, recaptured and released on each occasion, and the effort."""
    totals = _take_totals(table)
    labels = _take_occasion_labels(table)
    _require_sites(table, labels)

    is_removal = "recaptured" not in totals
    caught = _numbers_caught(totals, table)
    recaptured = totals.get("recaptured")
    released = totals.get("released")
    if released is None and recaptured is not None and "removed" in totals:
        released = caught - totals["removed"]

    # In a removal study, a row with no catch written is a pass that was not made.
    was_made = ~np.isnan(caught) if is_removal else np.ones(len(caught), dtype=bool)
    table.note_unused(~was_made, "with no catch recorded")
    sites = []
    for rows in rows_by_site(table):
        check_limit(len(rows), MAX_OCCASIONS, "occasions in a study")
        if len(labels) == 1:
            rows = _in_time_order(labels[0].take(rows), rows, table)
        warn_of_gaps_in_passes(was_made[rows], table.rows[rows])
        rows = rows[was_made[rows]]
        if len(rows):
            others = (recaptured, released, totals.get("effort"))
            of_site = [None if values is None else values[rows] for values in others]
            sites.append(SiteTotals(rows[0], caught[rows], *of_site))
    return totals_frame(table, sites)


def _take_totals(table: FieldTable) -> dict[str, Array]:
    """Read whichever totals the table has, under the keys of ``words.BY_OCCASION``."""
    cells_by_total = {}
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
            cells_by_total[total] = cells
    # Only a removal study may have passes that were not made.
    if "recaptured" in cells_by_total:
        for total, cells in cells_by_total.items():
            cells.require(total)
    return {total: table.numbers.read(cells) for total, cells in cells_by_total.items()}


def _numbers_caught(totals: dict[str, Array], table: FieldTable) -> Array:
    """The catches: as given, as the new and the recaptured together, or as the removals."""
    if "new" in totals:
        new_and_recaptured = totals["new"] + totals.get("recaptured", 0)
        caught = totals.get("caught", new_and_recaptured)
        disagrees = np.abs(caught - new_and_recaptured) > 0
        if disagrees.any():
            raise fault(
                "The new and the recaptured animals do not add up to the number caught in "
                f"{named('row', table.rows[disagrees])}. Correct the counts.",
                code="invalid_value",
            )
        return caught
    if "caught" in totals:
        return totals["caught"]
    if "removed" in totals and "recaptured" not in totals:
        return totals["removed"]
    raise ValueError("The totals lack the numbers caught. Add a column named 'caught'.")


def _take_occasion_labels(table: FieldTable) -> list[Cells]:
    """Take the columns that say which occasion each row is, such as its pass and its date."""
    declared = [table.take_named("occasion"), table.take_named("date")]
    labels = [cells for cells in declared if cells is not None]
    for name in list(table.columns):
        if words.key(name) in words.OCCASION_LABELS:
            labels.append(table.assign(name, "occasion", USUAL_NAME))
    passes = [cells for cells in labels if words.key(cells.name) in words.PASSES]
    if (
        len(passes) == 1
        and len(labels) > 1
        and labels_that_separate(table, [passes[0].codes]) is not None
    ):
        return passes  # a date beside them only says when the site was fished
    return labels


def _require_sites(table: FieldTable, labels: list[Cells]) -> None:
    """Refuse to read the occasions of several sites as those of one."""
    if labels:
        by = labels_that_separate(table, [cells.codes for cells in labels])
        if by:
            ask_for_sites(table, by)
        if by is None:
            message = Message(
                f"These are totals by occasion, but {listing(cells.name for cells in labels)} "
                "has an occasion twice. Add up the rows of that occasion. If the rows belong "
                "to several studies, name the columns that tell them apart with ",
                Argument("by"),
                ".",
            )
            column = labels[0].name if len(labels) == 1 else None
            raise fault(message, code="invalid_value", column=column)
    if table.options.by is not None:
        return
    # No occasion comes twice. But a label that stays the same over several may still be a site.
    by = [name for name in label_columns(table) if _runs_in_blocks(table.columns[name])]
    if by and is_named_as_site(by[0]):
        ask_for_sites(table, by[:1], "take all the rows as the occasions of one study")
    if by and not labels:
        message = several_sites_message(table, by[:1], "confirm that the rows are one study")
        warn(message, code="several_populations", affects_size=True, by=by[:1])


def _runs_in_blocks(cells: Cells) -> bool:
    """Whether a column's values each stand on several rows, or at any rate most of them do."""
    n_rows_by_value = np.bincount(cells.caseless_codes)[1:]
    n_changes = np.count_nonzero(np.diff(cells.caseless_codes))
    is_in_blocks = is_named_as_site(cells.name) or n_changes < len(n_rows_by_value)
    return bool(is_in_blocks and np.median(n_rows_by_value) >= 2)


def _in_time_order(cells: Cells, rows: Array, table: FieldTable) -> Array:
    """One site's rows. Numbered passes are sorted, and other occasions must be in order already."""
    if table.numbers.is_numeric(cells):
        times = table.numbers.read(cells)
    elif holds_dates(cells):
        times = read_dates(cells, table.options.day_first)
    else:
        return rows
    if words.key(cells.name) in words.PASSES and times.dtype.kind == "f":
        cells.require("pass")
        numbers = np.arange(times.min(), min(times.max(), MAX_OCCASIONS) + 1)
        warn_of_gaps_in_passes(np.isin(numbers, times), cells.rows)
        return rows[np.argsort(times)]
    goes_back = times[1:] < times[:-1]
    if goes_back.any():
        raise fault(
            f"These are totals by occasion, but {cells.name!r} goes back in time in "
            f"{named('row', cells.rows[1:][goes_back])}. Put the rows in time order.",
            code="invalid_value",
            column=cells.name,
        )
    return rows

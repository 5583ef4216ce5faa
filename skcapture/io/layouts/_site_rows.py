"""Read a table that has a row of counts for each site, and no individual ids.

There are three kinds:

- depletion, with a column for the catch of each pass;
- two samples, with the numbers marked, caught afterwards, and recaptured;
- two observers, with the numbers seen by the first only, by the second only, and by both.
"""

import re
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from skcapture.io import _vocabulary as words
from skcapture.io._faults import fault, warn
from skcapture.io.layouts._counts import read_catches, warn_of_gaps_in_passes
from skcapture.io.layouts._flags import holds_mostly_flags
from skcapture.io.layouts._reasons import USUAL_NAME, named_by
from skcapture.io.layouts._sites import (
    SiteTotals,
    ask_for_sites,
    has_ids,
    is_named_as_site,
    labels_that_separate,
    rows_by_site,
    several_sites_message,
    totals_frame,
)
from skcapture.io.tables._table import FieldTable
from skcapture.utils._messages import Argument, Message
from skcapture.utils._plurals import named
from skcapture.utils._typing import Array

# The letters of the textbooks for the numbers marked, caught and recaptured.
_TWO_SAMPLE_LETTERS = [("M", "n", "m"), ("m", "c", "r"), ("n1", "n2", "m2"), ("n1", "n2", "m")]
# Short names for the numbers seen by the first observer only, by the second only, and by both.
_OBSERVER_LETTERS = [("s1", "s2", "b"), ("x10", "x01", "x11"), ("n10", "n01", "n11")]
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth")
_ROLES = {
    "two samples": ("marked in the first sample", "caught in the second", "recaptured"),
    "two observers": ("seen by the first only", "seen by the second only", "seen by both"),
}


class SiteColumns(NamedTuple):
    """The kind of counts that a table has for each site, and their columns."""

    kind: Literal["depletion", "two samples", "two observers"]
    names: list[str]


def find_site_columns(table: FieldTable) -> SiteColumns | None:
    """The columns of counts, if each row is a site."""
    options = table.options
    passes = table.find_all("passes")
    if passes:
        return SiteColumns("depletion", passes) if len(passes) > 1 else None
    if options.for_wide_form or options.for_long_form or options.lists:
        return None
    if table.is_capture_frame or has_ids(table):
        return None
    for find in (_pass_columns, _two_sample_columns, _observer_columns):
        found = find(table)
        if found is not None and _hold_counts(found.names, table):
            return found
    return None


def _hold_counts(names: list[str], table: FieldTable) -> bool:
    """Whether the columns hold numbers of animals, and not one animal's captures as 0 and 1."""
    columns = [table.columns[name] for name in names]
    return any(map(table.numbers.is_numeric, columns)) and not holds_mostly_flags(columns)


def _pass_columns(table: FieldTable) -> SiteColumns | None:
    for stem, series in words.numbered_groups(table.columns).items():
        if words.key(stem) in words.REMOVALS:
            return SiteColumns("depletion", list(series))
    by_key = {re.sub("pass$|run$|catch$", "", words.key(name)): name for name in table.columns}
    ordinals = [by_key[ordinal] for ordinal in _ORDINALS if ordinal in by_key]
    # Two such columns beside a third count could as well be two samples and their recaptures.
    has_recaptures = any(_is_of_recaptures(name) for name in table.columns)
    return SiteColumns("depletion", ordinals) if len(ordinals) > 1 and not has_recaptures else None


def _is_of_recaptures(name: str) -> bool:
    return words.key(name) == "both" or any(part in words.key(name) for part in words.RECAPTURED)


def _with_letters(table: FieldTable, conventions: list[tuple[str, str, str]]) -> list[str] | None:
    return next((list(names) for names in conventions if set(names) <= set(table.columns)), None)


def _two_sample_columns(table: FieldTable) -> SiteColumns | None:
    names = _with_letters(table, _TWO_SAMPLE_LETTERS)
    if names is None:
        usual_names = (words.MARKED, words.BY_OCCASION["caught"], words.BY_OCCASION["recaptured"])
        candidates = [table.candidates((usual - {"n", "m"},)) for usual in usual_names]
        if any(len(columns) != 1 for columns in candidates):
            return None
        names = [columns[0] for columns in candidates]
    return None if _are_occasions(table, names) else SiteColumns("two samples", names)


def _are_occasions(table: FieldTable, names: list[str]) -> bool:
    """Whether the rows are successive samples, the first of which can have no recapture."""
    marked, _, recaptured = (table.columns[name] for name in names)
    if recaptured.texts[recaptured.codes[0]] not in ("0", "") or len(table.rows) == 1:
        return False
    if marked.texts[marked.codes[0]] in ("0", ""):
        return True
    labels = labels_that_separate(table, [])
    return labels is None or not (table.by or any(map(is_named_as_site, labels)))


def _observer_columns(table: FieldTable) -> SiteColumns | None:
    names = _with_letters(table, _OBSERVER_LETTERS)
    if names is None:
        only_one = [name for name in table.columns if "only" in words.key(name)]
        both = [name for name in table.columns if "both" in words.key(name)]
        if len(only_one) != 2 or len(both) != 1:
            return None
        names = [*only_one, *both]
    return SiteColumns("two observers", names)


def read_site_rows(table: FieldTable, columns: SiteColumns) -> pd.DataFrame:
    """Read the counts into totals by occasion, for each site or for all of them together."""
    is_depletion = columns.kind == "depletion"
    roles = _ROLES.get(columns.kind) or [f"pass {k}" for k in range(1, len(columns.names) + 1)]
    reason = named_by("passes") if table.options.passes else USUAL_NAME
    for name, role in zip(columns.names, roles, strict=True):
        cells = table.assign(name, role, reason)
        if not is_depletion:
            cells.require("count")
    effort_names = _take_efforts(table, len(columns.names)) if is_depletion else []
    was_counted = np.any([table.every[name].present for name in columns.names], axis=0)
    if not was_counted.any():
        raise ValueError("The table has no counts. Fill in the numbers of animals.")
    table.keep(was_counted, "with no counts", warns=True)
    if columns.kind == "two observers":
        _warn_of_adding_up(table)
    elif table.options.by != []:
        _require_one_row_a_site(table)

    counts = np.column_stack([read_catches(table.every[name], table) for name in columns.names])
    if is_depletion:
        efforts = [table.numbers.read(table.every[name]) for name in effort_names]
        sites = [_depletion(table, rows, counts, efforts) for rows in rows_by_site(table)]
    else:
        if columns.kind == "two observers":
            counts[:, :2] += counts[:, 2:]  # each observer's own total
        _refuse_impossible_recaptures(table, counts)
        sites = [_two_samples(rows, counts) for rows in rows_by_site(table)]
    return totals_frame(table, sites)


def _take_efforts(table: FieldTable, n_passes: int) -> list[str]:
    """Take the columns effort1, effort2 and so on, if there is one for each pass."""
    for stem, series in words.numbered_groups(table.columns).items():
        if words.key(stem) == "effort" and len(series) == n_passes:
            return [table.assign(name, "effort", USUAL_NAME).name for name in series]
    return []


def _warn_of_adding_up(table: FieldTable) -> None:
    """Two observers' transects are mostly parts of one survey, so they are added up by default."""
    labels = labels_that_separate(table, [])
    if labels and table.options.by is None:
        message = Message(
            "The rows are added up, as parts of one survey. ",
            several_sites_message(table, labels, "confirm that they are one"),
        )
        warn(message, code="several_populations")


def _require_one_row_a_site(table: FieldTable) -> None:
    labels = labels_that_separate(table, [])
    if labels:
        ask_for_sites(table, labels, "add them all up")
    if labels is None:
        raise fault(
            "Each row holds the counts of one site, but no column tells all the rows apart. Add a "
            "column 'site' with a name for each.",
            code="several_populations",
        )


def _depletion(table: FieldTable, rows: Array, catches: Array, efforts: list[Array]) -> SiteTotals:
    """The totals of the passes that were made. ``catches`` is NaN for the others."""
    was_made = ~np.isnan(catches[rows])
    if (was_made != was_made[0]).any():
        raise fault(
            Message(
                f"The catches in {named('row', table.rows[rows])} cannot be added up, since the "
                "sites had different passes. Keep the sites apart with ",
                Argument("by"),
                ".",
            ),
            code="invalid_value",
        )
    warn_of_gaps_in_passes(was_made[0], table.rows[rows])
    effort = np.array([values[rows].mean() for values in efforts])[was_made[0]] if efforts else None
    return SiteTotals(rows[0], catches[rows].sum(axis=0)[was_made[0]], effort=effort)


def _refuse_impossible_recaptures(table: FieldTable, counts: Array) -> None:
    marked, caught, recaptured = counts.T
    is_impossible = recaptured > np.minimum(marked, caught)
    if is_impossible.any():
        raise fault(
            f"In {named('row', table.rows[is_impossible])}, more were recaptured than were marked "
            "or caught. The number caught must include the recaptures. Correct the counts.",
            table.rows[is_impossible],
            code="invalid_value",
        )


def _two_samples(rows: Array, counts: Array) -> SiteTotals:
    marked, caught, recaptured = counts[rows].sum(axis=0)
    return SiteTotals(rows[0], np.array([marked, caught]), np.array([0.0, recaptured]))

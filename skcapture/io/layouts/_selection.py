"""Keep the records that ``where`` asks for, and sort them into the studies of ``by``."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skcapture.core._distinct import distinct
from skcapture.data._columns import Column
from skcapture.data._reading_note import empty_studies_text
from skcapture.io import _vocabulary as words
from skcapture.io._faults import fault, warn
from skcapture.io.layouts._animal_traits import fill_in_trait
from skcapture.io.layouts._calendar import CALENDAR_PERIODS, join_date, period_labels, record_days
from skcapture.io.layouts._primary_periods import stack_periods
from skcapture.io.layouts._reasons import named_by
from skcapture.io.tables._cells import MISSING, Cells, as_text
from skcapture.io.tables._labels import as_index, fold, read_labels, whole_digits
from skcapture.io.tables._table import FieldTable
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, ArgumentName, Message
from skcapture.utils._typing import Array

_ANIMAL_CLASSES = words.SPECIES | words.SEX | {"age", "ageclass", "lifestage"}


def select(table: FieldTable) -> None:
    """Remove the rows that ``where`` excludes, and take out the columns of ``by``, in place.

    The table may also gain columns, such as a date that is joined from its parts, or the year.
    """
    if not table.is_capture_frame:
        # The two arguments may name columns that have yet to be made.
        join_date(table)
        stack_periods(table)
        _add_calendar_periods(table)
    where = _checked_where(table)
    table.by = list(dict.fromkeys(table.find_one("by", name) for name in table.options.by or ()))

    for name, values in where.items():
        if not classifies_animals(name):
            _keep_matching(table, name, values)
    # Other kinds of animal were caught in the same traps, and so show when those were set.
    table.mark_sampled()
    _select_animals(table, where)
    _note_empty_studies(table)

    for name in table.by:
        table.assign(name, "study", named_by("by"))
    table.declared -= set(table.by)
    for name, values in where.items():
        is_unused = name in table.columns and name not in table.declared
        if len(values) == 1 and is_unused and not _is_needed_for_role(name, table):
            table.assign(name, "selection", Message(Argument("where"), " keeps one of its values"))


def classifies_animals(name: str) -> bool:
    """Whether a column holds a kind of animal, such as a species, and not a place or a time."""
    return words.key(name) in _ANIMAL_CLASSES


def _checked_where(table: FieldTable) -> dict[str, list[str]]:
    """The argument ``where`` under the table's own names, once each value is seen to occur."""
    where = {
        table.find_one("where", name): values
        for name, values in (table.options.where or {}).items()
    }
    for name, values in where.items():
        cells = table.every[name]
        for value in values:
            if not matches(cells, [value]).any():
                available = sorted(text for text in cells.texts if text)
                raise fault(
                    Message(
                        ArgumentName("where"),
                        f" asks for {value!r} in column {name!r}, which has "
                        f"{listing(available, 20)}. Check the spelling.",
                    ),
                    column=name,
                )
    return where


def _select_animals(table: FieldTable, where: dict[str, list[str]]) -> None:
    """Fill in each animal's species, sex or age where an argument names it, and apply ``where``."""
    traits = [name for name in dict.fromkeys([*where, *table.by]) if classifies_animals(name)]
    # An id is one animal within these columns. Species come first, as each may have its own ids.
    id_scope = [name for name in table.by if name not in traits]
    for name in sorted(traits, key=lambda name: words.key(name) not in words.SPECIES):
        if not table.is_capture_frame:
            fill_in_trait(table, name, study_codes(table.every, id_scope, len(table.rows)))
        if name in where:
            _keep_matching(table, name, where[name])
        id_scope.append(name)


def _note_empty_studies(table: FieldTable) -> None:
    """Name the places and times that were sampled, but where only other animals were caught."""
    places = [name for name in table.by if not classifies_animals(name)]
    if not places:
        return
    columns = [table.sampled[name] for name in places]
    codes = study_codes(table.sampled, places, len(columns[0].codes))
    every_code, first_rows = np.unique(codes, return_index=True)
    table.empty_studies = sorted(
        ", ".join(cells.texts[cells.codes[row]] for cells in columns)
        for row in first_rows[~np.isin(every_code, codes[table.kept])]
    )
    if table.empty_studies:
        warn(empty_studies_text(table.empty_studies), code="empty_study")


def _keep_matching(table: FieldTable, name: str, values: list[str]) -> None:
    is_wanted = matches(table.every[name], values)
    if not is_wanted.any():
        raise fault(
            Message(
                "No record meets all the conditions in ",
                ArgumentName("where"),
                f": none is left after the condition on {name!r}. Check that the values occur "
                "together.",
            ),
            column=name,
        )
    table.keep(is_wanted, f"with another {name}")


def _is_needed_for_role(name: str, table: FieldTable) -> bool:
    """Whether a column is the id, the occasion or the like. A single session is not needed."""
    if words.key(name) in words.SESSIONS:
        return False
    return words.count_known([name], table.options.role_names()) > 0


def matches(cells: Cells, values: Iterable[str]) -> Array:
    """For each row, whether its cell is one of the values, however either is spelled."""
    wanted = {_plain_spelling(as_text(value)) for value in values}
    return cells.spread([_plain_spelling(text) in wanted for text in cells.texts], bool)


def _plain_spelling(text: str) -> str:
    """A value without its case, its leading zeros, a date's midnight or a whole number's ".0"."""
    text = text.removesuffix("T00:00:00").removesuffix(" 00:00:00")
    if text.casefold() in MISSING:
        return ""
    text = fold(whole_digits(text) or text)
    if text.isdecimal():
        return text.lstrip("0") or "0"
    return text


def _add_calendar_periods(table: FieldTable) -> None:
    """Make the year, the month or the bout, where an argument names one that is no column."""
    named = [name.lower() for name in (*(table.options.by or ()), *(table.options.where or ()))]
    columns = {name.lower(): name for name in table.names}
    periods = [period for period in CALENDAR_PERIODS if period in named and period not in columns]
    if not periods:
        return
    days = record_days(table)
    if days is None:
        return
    places = [columns[name] for name in named if name in columns and not classifies_animals(name)]
    place = study_codes(table.every, places, len(days))
    for period in periods:
        table.add(Cells.of(period, period_labels(period, days, place), table.rows))
        table.roles[period] = "selection", "it is made from the dates"


def study_codes(columns: Mapping[str, Cells], by: list[str], n_rows: int) -> Array:
    """Number each row's combination of the columns ``by`` from 0."""
    if not by:
        return np.zeros(n_rows, np.intp)
    return distinct([columns[name].caseless_codes for name in by])[1]


def study_columns(table: FieldTable) -> dict[str, Column]:
    """Read the columns of ``by``. An animal whose class is missing gets the class "unknown"."""
    columns = {}
    for name in table.by:
        cells = table.every[name]
        if classifies_animals(name) and not cells.present.all():
            values: list[Any] = [value or "unknown" for value in cells.values]
            cells = replace(cells, values=values, typed=None)
            table.every[name] = cells
        cells.require("study")
        columns[name] = _study_labels(cells, table)
    return columns


def _study_labels(cells: Cells, table: FieldTable) -> Column:
    """Whole numbers become categories, so that no model takes them for a measurement."""
    if isinstance(cells.typed, pd.Categorical):
        return cells.typed
    labels = read_labels(cells, table.options.case_sensitive)
    if as_index(cells.texts, None).dtype.kind == "i":
        return pd.Categorical(labels.astype(np.int64))
    return labels

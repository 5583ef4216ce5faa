"""Notice several studies in one table, and find the columns that tell them apart."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skcapture.io import _vocabulary as words
from skcapture.io._faults import warn
from skcapture.io.layouts._calendar import period_labels, record_days
from skcapture.io.layouts._stray_dates import find_stray_dates
from skcapture.io.layouts._study_signs import (
    Captures,
    count_combinations,
    fidelity,
    ids_start_again,
    separation_in_time,
)
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._table import FieldTable
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, Message, Part
from skcapture.utils._typing import Array

# A column with more values than this does not name studies.
_MAX_LEVELS = 300
# Dates that span more days than this are not one closed study.
_MAX_STUDY_DAYS = 366
# Nor are bouts of trapping that lie more days apart than this.
_MAX_DAYS_BETWEEN_BOUTS = 120
# A site has animals of its own if more than this share of their pairs of captures are at one site.
_MIN_SITE_FIDELITY = 0.9
# The same for a trap or a station, of which more is asked, since most are no studies.
_MIN_TRAP_FIDELITY = 0.95


class _Division(NamedTuple):
    """A column that divides the table into studies, and the reason to think so."""

    column: str
    reason: str


def warn_of_pooled_studies(
    table: FieldTable, row: Array, animal: Array, when: Array, study: Array, *, is_long: bool
) -> None:
    """Warn if some columns divide the present studies into further ones.

    The arrays have an item for each capture: its row of the table, its animal, its occasion and its
    study. The occasions must be comparable between studies.
    """
    if table.options.by == []:
        return
    days = _days_if_readable(table) if is_long else None
    if days is not None and not np.isnat(days).any():
        # A mistyped date is no sign of a second study.
        is_usual = ~find_stray_dates(days, table.rows)
        row, animal, when, study, days = (
            values[is_usual] for values in (row, animal, when, study, days)
        )
    captures = Captures(animal, np.unique(when, return_inverse=True)[1], study)
    levels = {
        name: cells.caseless_codes[row]
        for name, cells in table.every.items()
        if _may_name_studies(cells, table, row, captures)
    }
    if days is not None and not np.isnat(days).any():
        for period in ("bout", "year"):
            if period not in map(str.lower, table.names):
                levels[period] = pd.factorize(period_labels(period, days, study))[0]

    # In a wide table, a session is a trait of the animal and not of the capture.
    capture_columns = [name for name in levels if name in table.every] if is_long else []
    species = _divisions_by_species(captures, levels)
    studies = _divisions_by_study(captures, levels, capture_columns, days)
    if species or studies:
        _warn(table, dict(species + studies), affects_size=bool(studies))


def _may_name_studies(cells: Cells, table: FieldTable, row: Array, captures: Captures) -> bool:
    if cells.name in table.roles:
        role, _ = table.roles[cells.name]
        if role not in ("left out", "part of the date"):
            return False
    key = words.key(cells.name)
    if key in words.SEX or not 1 < len(cells.values) <= _MAX_LEVELS or cells.present.mean() <= 0.9:
        return False
    if key not in words.PLACES:
        return True
    # A trap is no study, unless it has many captures and animals of its own, as a station may.
    level = cells.caseless_codes[row]
    return level.max() <= len(level) / 20 and fidelity(captures, level) > _MIN_TRAP_FIDELITY


def _days_if_readable(table: FieldTable) -> Array | None:
    """Each record's day. The dates serve only as a check here, so faulty ones are no error."""
    try:
        return record_days(table)
    except ValueError:
        return None


def _divisions_by_species(captures: Captures, levels: dict[str, Array]) -> list[_Division]:
    divisions = []
    for name, level in levels.items():
        if words.key(name) in words.SPECIES and captures.is_divided_by(level):
            reason = Message(
                "there are several species, of which ", Argument("where"), " can choose one"
            )
            divisions.append(_Division(name, reason))
            captures = captures.split_by(level)
    return divisions


def _divisions_by_study(
    captures: Captures, levels: dict[str, Array], capture_columns: list[str], days: Array | None
) -> list[_Division]:
    """Split the captures by one column after another, until no study shows signs of being two."""
    levels = {name: level for name, level in levels.items() if words.key(name) not in words.SPECIES}
    divisions = []
    while division := _best_division(captures, levels, capture_columns, days):
        divisions.append(division)
        captures = captures.split_by(levels[division.column])
    if not divisions:
        return []

    # Once the table is to be split, sites with animals of their own are studies too.
    for name, level in levels.items():
        is_site = words.key(name) in words.SITES and captures.is_divided_by(level)
        if is_site and fidelity(captures, level) > _MIN_SITE_FIDELITY:
            divisions.append(_Division(name, "the places have animals of their own"))
            captures = captures.split_by(level)
    return divisions


def _best_division(
    captures: Captures, levels: dict[str, Array], capture_columns: list[str], days: Array | None
) -> _Division | None:
    """The column that best divides the present studies. The surest signs are tried first."""
    levels = {name: level for name, level in levels.items() if captures.is_divided_by(level)}
    for name in capture_columns:
        if name in levels:
            reason = _sign_in_numbering(name, levels[name], captures, has_dates=days is not None)
            if reason is not None:
                return _Division(name, reason)
    division = _division_in_time(captures, levels, capture_columns)
    if division is None and days is not None:
        return _division_by_calendar(captures, levels, days)
    return division


def _sign_in_numbering(
    name: str, level: Array, captures: Captures, *, has_dates: bool
) -> str | None:
    """What the numbering of the occasions and of the ids says of a column, if anything."""
    key = words.key(name)
    n_occasions = count_combinations(captures.study, captures.when)
    levels_share_occasions = count_combinations(captures.study, captures.when, level) > n_occasions
    if not levels_share_occasions:
        is_the_occasion = count_combinations(captures.study, level) == n_occasions
        if key in words.SESSIONS and not is_the_occasion:
            return "there are several sessions"
        return None
    if not has_dates and key in words.SESSIONS | words.YEAR:
        return "the occasions start again"
    if ids_start_again(captures, level):
        return "the ids start again"
    return None


def _division_in_time(
    captures: Captures, levels: dict[str, Array], capture_columns: list[str]
) -> _Division | None:
    """The column whose levels were most plainly trapped on different occasions, if any were."""
    separation = {name: separation_in_time(captures, level) for name, level in levels.items()}
    largest = max(separation.values(), default=0.0)
    if largest == 0:
        return None

    def preference(name: str) -> tuple[bool, bool]:
        # The table's own columns come before those made from its dates, and usual names first.
        return name in capture_columns, words.key(name) in words.SITES | words.YEAR

    nearly_best = [name for name in separation if separation[name] >= 0.9 * largest]
    return _Division(
        max(nearly_best, key=preference),
        "the groups were caught on different occasions, and seldom share an animal",
    )


def _division_by_calendar(
    captures: Captures, levels: dict[str, Array], days: Array
) -> _Division | None:
    """The year or the bout, if the dates lie too far apart for one closed study."""
    years = [name for name in levels if words.key(name) in words.YEAR]
    if years:
        spans = pd.Series(days).groupby(captures.study).agg(np.ptp)
        if spans.max() > pd.Timedelta(days=_MAX_STUDY_DAYS):
            return _Division(years[0], "the dates span more than a year")
    if "bout" in levels and _has_long_pause(captures, levels["bout"], days):
        return _Division(
            "bout", f"the trapping sessions are over {_MAX_DAYS_BETWEEN_BOUTS} days apart"
        )
    return None


def _has_long_pause(captures: Captures, bout: Array, days: Array) -> bool:
    """Whether bouts of several days lie far apart. Two single samples may well be months apart."""
    bouts = pd.Series(days).groupby([captures.study, bout]).agg(["min", "max"])
    bouts = bouts[bouts["max"] > bouts["min"]].sort_values("min")
    pauses = bouts["min"] - bouts["max"].groupby(level=0).shift()
    return bool((pauses > pd.Timedelta(days=_MAX_DAYS_BETWEEN_BOUTS)).any())


def _warn(table: FieldTable, reasons: dict[str, str], *, affects_size: bool) -> None:
    """Give the reason for each column, and propose ``by`` with the species and the sites first."""
    by = sorted(reasons, key=lambda name: words.key(name) not in words.SPECIES | words.SITES)
    parts: list[Part] = ["The table seems to hold several populations, which are read as one."]
    for reason in dict.fromkeys(reasons.values()):
        columns = [name for name in by if reasons[name] == reason]
        parts += [f" In {listing(columns)}, ", reason, "."]
    parts += [" Pass ", Argument("by", [*table.by, *by]), " to keep them apart"]
    if not table.by:
        parts += [", or ", Argument("by", []), " if it is one closed study"]
    warn(Message(*parts, "."), code="several_populations", affects_size=affects_size, by=by)

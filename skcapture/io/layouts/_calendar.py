"""Make a date from its parts, and make a year, a month or a bout of trapping from a date."""

import numpy as np
import pandas as pd

from skcapture.io import _vocabulary as words
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._dates import (
    from_serial_numbers,
    holds_dates,
    holds_packed_dates,
    read_dates,
)
from skcapture.io.tables._table import FieldTable
from skcapture.utils._typing import Array

# What ``by`` and ``where`` may name in a table of dates, although it is no column.
CALENDAR_PERIODS = ("year", "month", "bout")
# A pause of up to this many days never ends a bout.
_MAX_PAUSE_IN_BOUT = 7
# A two-digit year above this one is in the 1900s, as for strptime.
_LAST_YEAR_OF_2000S = "68"


def join_date(table: FieldTable) -> None:
    """Add the column "date", where there is none but there are a month and a day of the month."""
    year = _column_named(table, words.YEAR)
    month = _column_named(table, words.MONTH)
    day = _column_named(table, words.DAY)
    if month is None or day is None or not _are_parts_of_date(table, year, month, day):
        return
    years = _stand_in_years(month) if year is None else _four_digit_years(year)
    dates = years + "-" + month.spread(month.texts, object) + "-" + day.spread(day.texts, object)
    table.add(Cells.of("date", np.where(month.present & day.present, dates, ""), table.rows))
    table.joined = [part.name for part in (year, month, day) if part is not None]


def _column_named(table: FieldTable, usual_names: frozenset[str]) -> Cells | None:
    for name, cells in table.every.items():
        if words.key(name) in usual_names:
            return cells
    return None


def _are_parts_of_date(table: FieldTable, year: Cells | None, month: Cells, day: Cells) -> bool:
    has_date = any(words.key(name) in words.DATE[0] for name in table.names)
    if has_date or table.options.for_wide_form:
        return False
    if any(part.name not in table.columns or part.name in table.declared for part in (month, day)):
        return False
    is_day_of_month = [text.isdecimal() and 1 <= int(text) <= 31 for text in day.texts]
    if day.share(is_day_of_month) < 0.5:
        return False
    if year is not None:
        return True
    # With no year, the day may count the nights, and the month may be a label or a trait.
    has_one_month = len(month.values) == 1
    return words.key(month.name) == "month" and not has_one_month and not table.options.occasion


def _stand_in_years(month: Cells) -> Array:
    """A year for each row of a table that has none.

    Any leap year will do, except that a study over one winter has its December before its January.
    """
    months = {text.lstrip("0") for text in month.texts}
    spans_new_year = {"12", "1"} <= months and len(month.texts) < 8
    is_after_june = month.spread([text.isdecimal() and int(text) > 6 for text in month.texts])
    return np.where(is_after_june & spans_new_year, "1999", "2000").astype(object)


def _four_digit_years(year: Cells) -> Array:
    return year.spread([_with_century(text) for text in year.texts], object)


def _with_century(year: str) -> str:
    if len(year) != 2:
        return year
    century = "19" if year > _LAST_YEAR_OF_2000S else "20"
    return century + year


def record_days(table: FieldTable) -> Array | None:
    """Each record's day, with NaT where it is missing. None if the table has no dates."""
    named = table.options.date or table.options.occasion
    candidates = [] if named is None else table.find("date", named)
    candidates += [name for name in table.every if words.key(name) in words.DATE[0]]
    for name in candidates:
        cells = table.every[name]
        if holds_dates(cells) or holds_packed_dates(cells):
            return read_dates(cells, table.options.day_first).astype("datetime64[D]")
        if table.numbers.is_numeric(cells):
            dates = from_serial_numbers(table.numbers.read(cells))
            if dates is not None:
                return dates.astype("datetime64[D]")
    return None


def period_labels(period: str, days: Array, group: Array) -> Array:
    """Label each day with its year, its month or its bout, or with "" if it is missing.

    Each ``group`` has bouts of its own, and a bout is labelled with its first day.
    """
    if period == "year":
        starts = days.astype("datetime64[Y]")
    elif period == "month":
        starts = days.astype("datetime64[M]")
    else:
        starts = _bout_starts(days, group)
    codes, distinct_starts = pd.factorize(starts.astype(np.int64))
    labels = np.datetime_as_string(distinct_starts.astype(starts.dtype)).astype(object)
    return np.where(np.isnat(days), "", labels[codes])


def _bout_starts(days: Array, group: Array) -> Array:
    """The first day of each record's bout.

    A bout ends with a pause of over a week that is also over three times the median pause.
    """
    order = np.lexsort((days, group))
    sorted_days = days[order]
    pauses = np.diff(sorted_days).astype(float)
    is_same_group = np.diff(group[order]) == 0

    longest_pause: float = _MAX_PAUSE_IN_BOUT
    pauses_in_groups = pauses[is_same_group & (pauses > 0)]
    if pauses_in_groups.size:
        longest_pause = max(longest_pause, 3 * np.quantile(pauses_in_groups, 0.5, method="lower"))

    starts_bout = np.append(True, ~is_same_group | (pauses > longest_pause))
    starts = np.empty_like(days)
    starts[order] = sorted_days[starts_bout][np.cumsum(starts_bout) - 1]
    return starts

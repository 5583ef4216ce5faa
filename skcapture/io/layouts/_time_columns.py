"""Find the columns of a long table that say when each capture was made."""

import contextlib
from typing import NamedTuple

import numpy as np
import pandas as pd

from skcapture.io import _vocabulary as words
from skcapture.io._faults import fault, warn
from skcapture.io.layouts._lists import has_column_of_lists
from skcapture.io.layouts._occasions import read_dates_or_numbers
from skcapture.io.layouts._reasons import USUAL_NAME
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._dates import add_clock_times, holds_clock_times, holds_dates, read_dates
from skcapture.io.tables._table import FieldTable
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, ArgumentName, Message
from skcapture.utils._typing import Array

# A pause of more days than this is unlikely to lie within one occasion.
_MAX_PAUSE_IN_OCCASION = 31
# With fewer records outside the busiest day, times of day may be in the days' order by chance.
_MIN_RECORDS_TO_SHOW_ORDER = 10


class TimeColumns(NamedTuple):
    """The columns that place a record in time. For lists, ``occasion`` says which list."""

    occasion: Cells | None
    date: Cells | None
    time_of_day: Cells | None


def find_time_columns(table: FieldTable) -> TimeColumns:
    """Take the columns of occasions, of dates and of times of day, and check that they agree."""
    is_continuous = table.options.capture_times or table.options.pools_times
    occasion = table.take_named("occasion")
    date = table.take_named("date")
    if occasion is None and date is None and has_column_of_lists(table):
        occasion = table.take_known("occasion", (words.LISTS,))
    is_declared = occasion is not None or date is not None

    time_of_day = _take_clock_times(table)
    if table.joined:
        date = _take_joined_date(table, date)
        if occasion is not None and occasion.name in table.joined:
            occasion = None
    if not is_declared:
        occasion = table.take_known("occasion", words.OCCASION)
    if date is None:
        # A column named "time" serves as the date only if a date is needed.
        needs_date = occasion is None or is_continuous
        date = table.take_known("date", words.DATE if needs_date else words.DATE[:1])
    if is_continuous and time_of_day is None:
        time_of_day = _take_named_as_time_of_day(table)

    if occasion is not None:
        if is_continuous and date is not None:
            _check_time_runs_on(occasion, date, table)
        if not is_declared and not table.options.pools_times:
            _check_guessed_occasion(occasion, date, table)
    return TimeColumns(occasion, date, time_of_day)


def _take_clock_times(table: FieldTable) -> Cells | None:
    for name in table.candidates(words.DATE[1:]):
        if holds_clock_times(table.columns[name]):
            return table.assign(name, "time of day", "it holds times")
    return None


def _take_named_as_time_of_day(table: FieldTable) -> Cells | None:
    for name in table.candidates((words.CLOCK,)):
        if any(table.columns[name].values):
            return table.assign(name, "time of day", USUAL_NAME)
    return None


def _take_joined_date(table: FieldTable, date: Cells | None) -> Cells:
    """Let the date that was joined stand for its parts, also where an argument names the day."""
    for name in table.joined:
        if name not in table.by and name not in table.declared:
            table.assign(name, "part of the date", USUAL_NAME)
    if date is None or date.name in table.joined:
        return table.assign("date", "date", f"it is joined from {listing(table.joined)}")
    return date


def read_times(cells: Cells, time_of_day: Cells | None, table: FieldTable) -> Array:
    """Read each record's moment in continuous time, as a datetime or a number."""
    times = read_dates_or_numbers(cells, table, universal=time_of_day is None)
    if times is None:
        message = Message(
            ArgumentName("capture_times"),
            f" needs dates or numbers, but column {cells.name!r} has {listing(cells.texts)}. "
            "Name the right column with ",
            Argument("date"),
            ".",
        )
        raise fault(message, code="unusable_column", column=cells.name)
    if time_of_day is None:
        return times
    if times.dtype.kind != "M":
        message = Message(
            f"The times of day in column {time_of_day.name!r} need dates, but {cells.name!r} holds "
            "numbers. Name the dates with ",
            Argument("date"),
            ", or pass ",
            Argument("drop", [time_of_day.name]),
            ".",
        )
        raise fault(message, code="unusable_column", column=time_of_day.name)
    return add_clock_times(times, time_of_day)


def _check_guessed_occasion(occasion: Cells, date: Cells | None, table: FieldTable) -> None:
    """Check a column that was taken for the occasions by its name alone."""
    if words.key(occasion.name) not in words.OCCASION[0]:
        _refuse_rival_columns(occasion, date, table)
    elif date is not None and not table.options.capture_times:
        _warn_of_restart(occasion, date, table)


def _refuse_rival_columns(occasion: Cells, date: Cells | None, table: FieldTable) -> None:
    """Refuse a vaguely named occasion if another column divides the records differently.

    A session may span several dates, and a day may be one of the month.
    """
    rivals = [
        name
        for name in table.candidates((frozenset({"month", "year"}),))
        if len(table.columns[name].values) > 1
    ]
    remedy = {"occasion": occasion.name}
    if date is not None:
        n_pairs = _count_distinct_pairs(occasion, date)
        is_one_to_one = n_pairs == len(occasion.values) == len(date.values)
        if not is_one_to_one and not table.options.capture_times:
            rivals.append(date.name)
        # A night has two dates. A session has more, and those are then the likelier occasions.
        if n_pairs > 2 * len(occasion.values):
            remedy = {"date": date.name}
    if rivals:
        message = Message(
            f"Cannot tell whether column {occasion.name!r} gives the occasions, since "
            f"{rivals[0]!r} divides the records differently. Name the right column with ",
            Argument("occasion"),
            " or ",
            Argument("date"),
            ".",
        )
        raise fault(message, code="ambiguous_column", column=occasion.name, **remedy)


def _count_distinct_pairs(first: Cells, second: Cells) -> int:
    has_both = first.present & second.present
    pairs = zip(first.codes[has_both].tolist(), second.codes[has_both].tolist(), strict=True)
    return len(set(pairs))


def _spans(times: Array, occasion: Array) -> tuple[Array, Array]:
    """The start and the end of each occasion, in the order of the starts."""
    spans = pd.Series(times).groupby(occasion).agg(["min", "max"]).sort_values(["min", "max"])
    return spans["min"].to_numpy(), spans["max"].to_numpy()


def _overlap(starts: Array, ends: Array) -> bool:
    return bool((ends[:-1] > starts[1:]).any())


def _check_time_runs_on(occasion: Cells, time: Cells, table: FieldTable) -> None:
    """Refuse numbers that may be times of day, beside a column that gives the day."""
    if words.key(time.name) not in words.CLOCK or len(occasion.values) == 1:
        return
    times = read_dates_or_numbers(time, table)
    if times is None or times.dtype.kind == "M":
        return
    n_on_other_days = len(times) - np.bincount(occasion.codes).max()
    if n_on_other_days < _MIN_RECORDS_TO_SHOW_ORDER or _overlap(*_spans(times, occasion.codes)):
        message = Message(
            f"Column {time.name!r} may hold times of day, and not the time since the study "
            f"began. Times of day need dates, so write dates in {occasion.name!r} and times as "
            f"21:30. If {time.name!r} does keep counting from one day to the next, pass ",
            Argument("drop", [occasion.name]),
            ".",
        )
        raise fault(message, code="ambiguous_format", column=time.name)


def _warn_of_restart(occasion: Cells, date: Cells, table: FieldTable) -> None:
    """Point out occasions that are numbered afresh, as in each season."""
    if not holds_dates(date) or table.options.by is not None:
        return
    # The dates serve only as a check, so the order of day and month need not be settled. Every
    # order that reads them must show the restart.
    orders = (True, False) if table.options.day_first is None else (table.options.day_first,)
    verdicts = []
    for day_first in orders:
        with contextlib.suppress(ValueError):
            verdicts.append(_restarts(occasion, read_dates(date, day_first)))
    if verdicts and all(verdicts):
        message = Message(
            f"The numbering in column {occasion.name!r} seems to start again, since "
            f"{date.name!r} puts one occasion at separate times. Records with the same number "
            "are read as one occasion. Confirm that with ",
            Argument("occasion", occasion.name),
            ", or else name the columns that tell the studies apart with ",
            Argument("by"),
            ".",
        )
        warn(message, code="occasions_restart", column=occasion.name, affects_size=True)


def _restarts(occasion: Cells, dates: Array) -> bool:
    """Whether occasions overlap, or one holds a pause that is longer than any between two."""
    is_dated = ~np.isnat(dates)
    days = dates[is_dated].astype("datetime64[D]").astype(np.int64)
    codes = occasion.codes[is_dated]
    starts, ends = _spans(days, codes)

    order = np.lexsort((days, codes))
    is_same_occasion = np.diff(codes[order]) == 0
    longest_within = np.diff(days[order])[is_same_occasion].max(initial=0)
    longest_between = np.diff(starts).max(initial=_MAX_PAUSE_IN_OCCASION)
    return _overlap(starts, ends) or bool(longest_within > longest_between)

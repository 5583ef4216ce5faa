"""Find the columns of a long table that say when each capture was made."""

import contextlib

import numpy as np
import pandas as pd

from skcapture.io import _vocabulary as words
from skcapture.io._faults import fault, warn
from skcapture.io.layouts._lists import names_lists
from skcapture.io.layouts._occasions import read_moments
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._dates import add_clock_times, holds_clock_times, holds_dates, read_dates
from skcapture.io.tables._table import FieldTable
from skcapture.utils._arguments import listing
from skcapture.utils._typing import Array

# A pause of more days than this is unlikely to lie within one occasion.
_LONG_PAUSE = 31


def find_times(table: FieldTable) -> tuple[Cells | None, Cells | None, Cells | None]:
    """The columns of occasions, of dates and of times of day."""
    occasion, date = table.take_named("occasion"), table.take_named("date")
    if not (occasion or date) and names_lists(table):
        occasion = table.take_known("occasion", (words.LISTS,))
    is_told, is_continuous = bool(occasion or date), table.options.capture_times
    clocks = [n for n in table.candidates(words.DATE[1:]) if holds_clock_times(table.columns[n])]
    clock = table.assign(clocks[0], "time of day", "it holds times") if clocks else None
    if table.joined:
        date = _joined_date(table, date)
        occasion = None if occasion and occasion.name in table.joined else occasion
    if not is_told:
        occasion = table.take_known("occasion", words.OCCASION)
    needs_date = occasion is None or is_continuous
    date = date or table.take_known("date", words.DATE if needs_date else words.DATE[:1])
    if is_continuous and clock is None:
        clocks = [n for n in table.candidates((words.CLOCK,)) if any(table.columns[n].values)]
        clock = (
            table.assign(clocks[0], "time of day", "its name is a usual one") if clocks else None
        )
    if is_continuous and occasion and date:
        _check_time_runs_on(occasion, date, table)
    if is_told or occasion is None:
        return occasion, date, clock
    if words.key(occasion.name) not in words.OCCASION[0]:
        _check_rivals(occasion, date, table)
    elif not (is_continuous and date):
        _warn_of_restart(occasion, date, table)
    return occasion, date, clock


def _joined_date(table: FieldTable, date: Cells | None) -> Cells | None:
    """The date stands for its parts, also where an argument names the day."""
    for name in (n for n in table.joined if n not in table.by and n not in table.declared):
        table.assign(name, "part of the date", "its name is a usual one")
    if date is None or date.name in table.joined:
        return table.assign("date", "date", f"it is joined from {listing(table.joined)}")
    return date


def read_times(cells: Cells, clock: Cells | None, table: FieldTable) -> Array:
    times = read_moments(cells, table, universal=clock is None)
    if times is None:
        raise ValueError(
            f"capture_times needs dates or numbers, but column {cells.name!r} has "
            f"{listing(cells.texts)}. Name the right column with date=."
        )
    if clock and times.dtype.kind != "M":
        raise ValueError(
            f"The times of day in column {clock.name!r} need dates, but {cells.name!r} holds "
            f"numbers. Name the dates with date=, or pass drop=[{clock.name!r}]."
        )
    return add_clock_times(times, clock) if clock else times


def _check_rivals(occasion: Cells, date: Cells | None, table: FieldTable) -> None:
    """A session may span several dates, and a day may be one of the month."""
    rivals = table.candidates((frozenset({"month", "year"}),))
    rivals = [name for name in rivals if len(table.columns[name].values) > 1]
    if date and not table.options.capture_times:
        n_pairs = _count_pairs(occasion, date)
        rivals += [] if n_pairs == len(occasion.values) == len(date.values) else [date.name]
    if rivals:
        # A night has two dates, and a session more.
        is_dated = date is not None and _count_pairs(occasion, date) > 2 * len(occasion.values)
        raise fault(
            f"Cannot tell whether column {occasion.name!r} gives the occasions, since "
            f"{rivals[0]!r} divides the records differently. Pass occasion= or date=.",
            **({"date": date.name} if date and is_dated else {"occasion": occasion.name}),
        )


def _count_pairs(one: Cells, other: Cells) -> int:
    both = one.present & other.present
    return len(set(zip(one.codes[both].tolist(), other.codes[both].tolist(), strict=True)))


def _spans(values: Array, occasion: Array) -> tuple[Array, Array]:
    """The first and the last value of each occasion, in the order of the first."""
    spans = pd.Series(values).groupby(occasion).agg(["min", "max"]).sort_values(["min", "max"])
    return spans["min"].to_numpy(), spans["max"].to_numpy()


def _check_time_runs_on(occasion: Cells, time: Cells, table: FieldTable) -> None:
    """Refuse numbers that may be times of day, beside a column that gives the day."""
    if words.key(time.name) not in words.CLOCK or len(occasion.values) == 1:
        return
    times = read_moments(time, table)
    if times is None or times.dtype.kind == "M":
        return
    first, last = _spans(times, occasion.codes)
    # A few times of day may be in the order of their days by chance.
    is_shown = len(times) - np.bincount(occasion.codes).max() >= 10
    if not (is_shown and (last[:-1] <= first[1:]).all()):
        raise ValueError(
            f"Column {time.name!r} may hold times of day, which need dates, and not the time since "
            f"the study began. Write dates in {occasion.name!r} and times as 21:30, or pass "
            f"drop=[{occasion.name!r}] if {time.name!r} runs on from day to day."
        )


def _warn_of_restart(occasion: Cells, date: Cells | None, table: FieldTable) -> None:
    """Point out occasions that are numbered afresh, as in each season."""
    if not (date and holds_dates(date)) or table.options.by is not None:
        return
    # The dates serve only as a check, so the order of day and month need not be settled.
    verdicts, told = [], table.options.day_first
    for day_first in (True, False) if told is None else (told,):
        with contextlib.suppress(ValueError):
            verdicts.append(_restarts(occasion, read_dates(date, day_first)))
    if verdicts and all(verdicts):
        warn(
            f"Column {occasion.name!r} seems to start again, since {date.name!r} puts one occasion "
            "at separate times. Records with the same number are read as one occasion. Confirm "
            f"that with occasion={occasion.name!r}, or else name the studies with by=.",
            grave=True,
        )


def _restarts(occasion: Cells, dates: Array) -> bool:
    """Whether occasions overlap, or one holds a pause that is longer than any between two."""
    known = ~np.isnat(dates)
    days, codes = dates[known].astype("datetime64[D]").astype(np.int64), occasion.codes[known]
    first, last = _spans(days, codes)
    order = np.lexsort((days, codes))
    pause = np.diff(days[order])[np.diff(codes[order]) == 0].max(initial=0)
    return bool((last[:-1] > first[1:]).any() or pause > np.diff(first).max(initial=_LONG_PAUSE))

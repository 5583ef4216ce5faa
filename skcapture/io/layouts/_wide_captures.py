"""Find the columns that hold a wide table's captures."""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from skcapture.io import _vocabulary as words
from skcapture.io._faults import fault, warn
from skcapture.io.layouts._flags import flag_series, holds_mostly_flags, undeclared_columns
from skcapture.io.layouts._frequency_column import refuse_frequencies_as_counts
from skcapture.io.layouts._histories import HISTORY, holds_histories
from skcapture.io.layouts._long_or_wide import refuse_layout
from skcapture.io.layouts._primary_periods import PERIOD, columns_by_period
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._dates import looks_like_date, read_dates
from skcapture.io.tables._table import FieldTable
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, ArgumentName, Message

# A series of columns may start at a year, as y2021 and y2022 do. Otherwise it starts at 0 or 1.
_MIN_YEAR = 1000
_MIN_DAYS_IN_MONTH, _MAX_DAYS_IN_MONTH = 28, 31


class CaptureColumns(NamedTuple):
    """The columns that hold the captures. Their form is named as the argument for it is."""

    form: Literal["captures", "history", "count"]
    columns: list[Cells]


def find_captures(table: FieldTable) -> CaptureColumns:
    """Take the captures out of a wide table: as the arguments say, or else as its names suggest."""
    captures = _take_named(table)
    if captures is None:
        captures = _detect(table)
    if table.options.covariates is None:
        _refuse_further_captures(table, captures)
    return captures


def _take_named(table: FieldTable) -> CaptureColumns | None:
    options = table.options
    if options.list_columns:
        names = []
        for list_name in options.list_columns:
            names += table.find("lists", list_name)
        if len(names) < 2:
            raise ValueError(
                Message(
                    ArgumentName("lists"), " must name a column for each of at least two lists."
                )
            )
        return CaptureColumns("captures", [table.take("lists", name) for name in names])

    if options.captures is not None:
        names = table.find_all("captures")
        if len(names) < 2:
            raise ValueError(
                Message(
                    ArgumentName("captures"),
                    " must name a column for each of at least two occasions.",
                )
            )
        return CaptureColumns("captures", [table.take("captures", name) for name in names])

    if options.lists and not flag_series(table):
        names = _possible_lists(table)
        if len(names) > 1:
            lists = [table.assign(name, "lists", "it holds 0 and 1") for name in names]
            return CaptureColumns("captures", lists)

    history = table.take_named("history")
    if history is not None:
        return CaptureColumns("history", [history])
    count = table.take_named("count")
    if count is not None:
        return CaptureColumns("count", [count])
    return None


def _possible_lists(table: FieldTable) -> list[str]:
    """The columns of 0 and 1 that are not named as traits.

    A list with a typing error is among them, since it would otherwise pass for a covariate.
    """
    lists = []
    for name, cells in undeclared_columns(table).items():
        if not holds_mostly_flags([cells]):
            continue
        if words.is_trait(name) or words.key(name) in ("male", "female"):
            message = Message(
                f"Column {name!r} holds 0 and 1, but is read as a covariate and not a list. "
                "Confirm or correct that by naming the lists' columns in ",
                Argument("lists"),
                ".",
            )
            warn(message, code="covariate_not_list", column=name)
        else:
            lists.append(name)
    return lists


def _refuse_further_captures(table: FieldTable, captures: CaptureColumns) -> None:
    """Refuse other columns that are named as captures, which would pass for covariates."""
    others = table.candidates(words.HISTORY)
    for stem, series in flag_series(table).items():
        if words.key(stem) in words.CAPTURE_STEMS:
            others += series
    if not others:
        return
    message = Message(
        f"The captures are read from {listing(cells.name for cells in captures.columns)}, but "
        f"{listing(others)} could hold captures too. Name each column that does not in ",
        Argument("drop"),
        " or ",
        Argument("covariates"),
        ", or choose the captures with ",
        Argument("captures"),
        " or ",
        Argument("history"),
        ".",
    )
    raise fault(message, code="ambiguous_column", drop=others)


def _detect(table: FieldTable) -> CaptureColumns:
    """Find the captures by the usual names, and failing those by what the cells hold."""
    history = table.take_known("history", words.HISTORY)
    if history is not None:
        return CaptureColumns("history", [history])

    every_series = flag_series(table)
    usual_series = {
        stem: series
        for stem, series in every_series.items()
        if not stem or words.key(stem) in words.CAPTURE_STEMS
    }
    if usual_series:
        _, series = _only_series(usual_series)
        return _take_series(table, series)

    count = table.take_known("count", words.COUNT)
    if count is not None:
        refuse_frequencies_as_counts(table, count)
        return CaptureColumns(_count_or_history(count), [count])

    if every_series:
        stem, series = _only_series(every_series)
        message = Message(
            f"The columns {listing(series)} are read as the captures, since they hold 0 and 1. "
            "Confirm that with ",
            Argument("captures", [stem]),
            ".",
        )
        warn(message, code="guessed_captures")
        return _take_series(table, series)

    histories = [
        name for name, cells in undeclared_columns(table).items() if holds_histories(cells)
    ]
    if len(histories) != 1:
        refuse_layout(table, "the captures")
    history = table.assign(histories[0], "history", "it holds strings of 0 and 1")
    return CaptureColumns("history", [history])


def _only_series(candidates: dict[str, list[str]]) -> tuple[str, list[str]]:
    """The stem and the columns of the one series that could be the captures. Two are refused."""
    if len(candidates) == 1:
        return next(iter(candidates.items()))
    message = Message(
        f"The columns beginning {listing(candidates)} could each be the captures. Say which with ",
        Argument("captures"),
        ".",
    )
    names = [name for series in candidates.values() for name in series]
    if columns_by_period(names):
        raise fault(message, code="ambiguous_column", by=[PERIOD])
    raise fault(message, code="ambiguous_column")


def _take_series(table: FieldTable, series: list[str]) -> CaptureColumns:
    """Take a series of columns as the captures, in time order."""
    if looks_like_date(series[0]):
        header = Cells.of("the header", series, pd.Index(series))
        order = np.argsort(read_dates(header, table.options.day_first), kind="stable")
        series = [series[position] for position in order]
    elif _are_labels(series):
        series = [name for name in table.names if name in series]
        if all(int(name) >= _MIN_YEAR for name in series):
            series.sort(key=int)
    else:
        _check_numbering(series)
    reason = "it is one of a numbered or dated series of 0 and 1"
    return CaptureColumns("captures", [table.assign(name, "captures", reason) for name in series])


def _are_labels(series: list[str]) -> bool:
    """Whether bare numbers are years or days of the month, and so no count of the occasions."""
    if not all(map(str.isdecimal, series)):
        return False
    numbers = [int(name) for name in series]
    if min(numbers) >= _MIN_YEAR:
        return True
    has_gap = max(numbers) - min(numbers) >= len(numbers)
    runs_into_next_month = has_gap and _MIN_DAYS_IN_MONTH <= max(numbers) <= _MAX_DAYS_IN_MONTH
    return not columns_by_period(series) and (
        runs_into_next_month or (min(numbers) > 1 and not has_gap)
    )


def _check_numbering(series: list[str]) -> None:
    """Refuse columns whose numbers do not count the occasions of one study."""
    periods = columns_by_period(series)
    if periods:
        message = Message(
            f"The columns of captures, {listing(series)}, are not numbered 1, 2, 3 and so on, "
            f"but seem to be {len(periods)} periods of several occasions. Pass ",
            Argument("by", PERIOD),
            " to keep the periods apart, or name the columns of one period with ",
            Argument("captures"),
            ".",
        )
        raise fault(message, code="ambiguous_column", by=[PERIOD])

    (number_of,) = words.numbered_groups(series).values()
    first = number_of[series[0]]
    are_consecutive = list(number_of.values()) == list(range(first, first + len(series)))
    if not are_consecutive or 1 < first < _MIN_YEAR:
        message = Message(
            f"The columns of captures, {listing(series, 20)}, are not numbered 1, 2, 3 and so on. "
            "Add a column of zeros for an occasion with no captures, or confirm the columns with ",
            Argument("captures"),
            ".",
        )
        raise fault(message, code="ambiguous_column")


def _count_or_history(cells: Cells) -> Literal["history", "count"]:
    """Tell what a column with a name such as "captures" holds."""
    if holds_histories(cells):
        return "history"
    has_several_digits = any(text[1:2].isdigit() for text in cells.texts)
    if has_several_digits and all(map(HISTORY.fullmatch, cells.texts)):
        message = Message(
            f"Column {cells.name!r} could hold counts, or histories that lost their leading "
            "zeros. Pass ",
            Argument("count", cells.name),
            " or ",
            Argument("history", cells.name),
            ".",
        )
        raise fault(message, code="ambiguous_column", column=cells.name)
    return "count"

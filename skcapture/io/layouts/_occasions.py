"""Read a long table's column of occasions or dates, and put the occasions in order."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skcapture.data._names import split_number
from skcapture.io import _vocabulary as words
from skcapture.io._faults import fault, warn
from skcapture.io._limits import MAX_OCCASIONS, check_limit
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._dates import (
    from_serial_numbers,
    holds_dates,
    holds_packed_dates,
    read_dates,
)
from skcapture.io.tables._labels import fold
from skcapture.io.tables._table import FieldTable
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, ArgumentName, Message
from skcapture.utils._plurals import agreeing, counted, named
from skcapture.utils._typing import Array

# Only so much of a label is searched for a number, which bounds the time that the search takes.
_MAX_LABEL_LENGTH = 100
# Evenly spaced numbers that go beyond this are labels, such as every other year.
_MAX_OCCASION_NUMBER = 100


class Occasions(NamedTuple):
    """The occasions of a column of records."""

    # Each record's occasion, from 0.
    position: Array
    n_occasions: int
    # Whether they are counted 1, 2, 3 or listed by label, so that none can be absent. Dates show
    # only the occasions on which something was caught.
    are_enumerated: bool


def read_dates_or_numbers(cells: Cells, table: FieldTable, universal: bool = False) -> Array | None:
    """Read a column of dates, in UTC if ``universal``, or of numbers. None if it holds labels."""
    cells.require("occasion or date")
    if holds_dates(cells) or holds_packed_dates(cells):
        return read_dates(cells, table.options.day_first, universal)
    if not table.numbers.is_numeric(cells):
        return None
    numbers = table.numbers.read(cells)
    is_missing = np.isnan(numbers)
    if is_missing.any():
        raise fault(
            f"{cells.quote(is_missing)}. Fill in the occasion or the date.",
            cells.rows[is_missing],
            code="invalid_value",
            column=cells.name,
        )
    if words.key(cells.name) in words.DATE[1]:
        return numbers  # Large numbers under "time" are times, and not a spreadsheet's dates.
    dates = from_serial_numbers(numbers)
    return numbers if dates is None else dates


def read_occasions(cells: Cells, table: FieldTable) -> Occasions:
    """Place each record among the occasions that were held, whether declared or implied."""
    values = _occasion_values(cells, table)
    are_labels = values.dtype.kind == "O"
    if table.options.occasions is not None:
        held = _declared_occasions(table.options.occasions, values, table)
    elif are_labels and getattr(cells.typed, "ordered", False):
        levels = [fold(str(level)) for level in cells.typed.categories]
        held = pd.unique(np.array(levels, object))
    else:
        if are_labels:
            values = _numbers_in_labels(cells)
        held = _implied_occasions(np.unique(values), cells.name, table)

    if not table.by:  # Otherwise the limit applies to each study.
        advice = Message(
            "For captures in continuous time, pass ", Argument("capture_times", True), "."
        )
        check_limit(len(held), MAX_OCCASIONS, f"occasions in column {cells.name!r}", advice)
    position = pd.Index(held).get_indexer(values)
    if (position < 0).any():
        raise fault(
            Message(
                f"{cells.quote(position < 0)}, which is not in ",
                ArgumentName("occasions"),
                ". Add it there, or correct the record.",
            ),
            code="invalid_value",
            column=cells.name,
        )
    _check_n_occasions(len(held), cells.name, table)
    return Occasions(position, len(held), _are_enumerated(held))


def _are_enumerated(held: Array) -> bool:
    if held.dtype.kind == "f":
        return bool((held == min(held[0], 1) + np.arange(len(held))).all())
    return held.dtype.kind == "O"


def _check_n_occasions(n_held: int, name: str, table: FieldTable) -> None:
    options = table.options
    if options.n_occasions in (None, n_held):
        return
    source = f"column {name!r}" if options.occasions is None else "occasions"
    message = Message(
        ArgumentName("n_occasions"),
        f" is {options.n_occasions}, but there {agreeing(n_held, 'is', 'are')} "
        f"{counted(n_held, 'occasion')} in {source}. List every occasion in ",
        Argument("occasions"),
        ", in order, including those on which nothing was caught.",
    )
    raise fault(message, column=name)


def _folded_labels(cells: Cells) -> Array:
    return cells.spread([fold(text) for text in cells.texts], object)


def _occasion_values(cells: Cells, table: FieldTable) -> Array:
    """Each record's occasion as a day, a number or a label."""
    values = read_dates_or_numbers(cells, table)
    if values is None:
        return _folded_labels(cells)
    if values.dtype.kind == "M":
        return values.astype("datetime64[D]")
    is_fractional = values != np.floor(values)
    if table.options.occasions is None and is_fractional.any():
        message = Message(
            f"{cells.quote(is_fractional)}, which is not the number of an occasion. Pass ",
            Argument("capture_times", True),
            " for captures in continuous time, or list the occasions in ",
            Argument("occasions"),
            ".",
        )
        raise fault(message, code="invalid_value", column=cells.name)
    return values


def _declared_occasions(declared: list[str], values: Array, table: FieldTable) -> Array:
    """Read the argument ``occasions`` as the same kind of thing as the table's ``values``."""
    cells = Cells.of("occasions=", declared, pd.RangeIndex(1, len(declared) + 1))
    held = _folded_labels(cells) if values.dtype.kind == "O" else _occasion_values(cells, table)
    if held.dtype.kind != values.dtype.kind or len(set(held)) < len(held):
        raise ValueError(
            Message(
                ArgumentName("occasions"),
                " must list each occasion once, as dates, numbers or labels like those in the "
                f"table; got {listing(declared)}.",
            )
        )
    return held


def _numbers_in_labels(cells: Cells) -> Array:
    """Each record's number, from labels such as "night 2" that all have one stem."""
    stems = set()
    numbers = []
    for text in cells.texts:
        split = split_number(fold(text)[:_MAX_LABEL_LENGTH])
        stem, number = (text, None) if split is None else split
        stems.add(stem)
        numbers.append(number)
    if len(stems) > 1 or None in numbers:
        message = Message(
            f"Column {cells.name!r} has {listing(cells.texts)}, whose order in time is not known. "
            "List the occasions in order with ",
            Argument("occasions"),
            ", or write dates as 2024-05-31.",
        )
        raise fault(message, code="ambiguous_format", column=cells.name)
    return cells.spread(numbers, float)


def _implied_occasions(seen: Array, name: str, table: FieldTable) -> Array:
    """The occasions that were held, given the sorted ones on which something was caught."""
    n_occasions = table.options.n_occasions
    if seen.dtype.kind == "M" or len(seen) == n_occasions:
        return seen

    # The count starts at 1 or at 0, unless it runs on from earlier studies that were not chosen.
    continues_earlier_studies = table.options.where and seen[0] - 1 > np.ptp(seen)
    first = seen[0] if continues_earlier_studies else min(seen[0], 1.0)
    last = seen[-1]
    if n_occasions is not None:
        are_in_range = first >= 0 and last < first + n_occasions
        return first + np.arange(n_occasions) if are_in_range else seen

    # Numbers far from 1, such as years or days of the year, are labels and not a count.
    are_counted = first >= 0 and last - max(first - 1, 0) <= 2 * len(seen)
    if are_counted:
        held = np.arange(first, last + 1)
        if len(held) > len(seen):
            empty = np.setdiff1d(held, seen).astype(int)
            message = Message(
                f"Column {name!r} has no {named('occasion', empty)}. "
                f"{agreeing(len(empty), 'It', 'Each')} is read as an occasion that was held "
                "but had no captures. ",
                _how_to_confirm(len(held)),
            )
            warn(message, code="empty_occasions", column=name)
        return held

    are_evenly_spaced = len(np.unique(np.diff(seen))) <= 1
    if not are_evenly_spaced or last <= _MAX_OCCASION_NUMBER:
        message = Message(
            f"Column {name!r} skips numbers, and is read as {counted(len(seen), 'occasion')}. ",
            _how_to_confirm(len(seen)),
        )
        warn(message, code="skipped_occasion_numbers", column=name)
    return seen


def _how_to_confirm(n_occasions: int) -> Message:
    return Message(
        "Confirm that with ",
        Argument("n_occasions", n_occasions),
        ", or list the occasions that were held in ",
        Argument("occasions"),
        ".",
    )

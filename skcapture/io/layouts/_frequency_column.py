"""Find the column that says how many animals each row of a wide table stands for.

A table with such a column is a tally. Its sign is that no two rows are alike in the other columns.
"""

from typing import NoReturn

import numpy as np
import pandas as pd

from skcapture.data._columns import Column
from skcapture.data._names import role_of
from skcapture.io import _vocabulary as words
from skcapture.io._faults import fault, warn
from skcapture.io.layouts._covariates import is_binary_code, is_number
from skcapture.io.layouts._flags import flag_columns, has_a_one, undeclared_columns
from skcapture.io.layouts._lists import suggested_captures
from skcapture.io.layouts._reasons import USUAL_NAME
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._table import FieldTable
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array

# Fewer rows than this are likely to be distinct by chance.
_MIN_TALLY_ROWS = 3
# A tally of the numbers caught once, twice and so on has no more rows than this.
_MAX_COUNT_CLASSES = 50
# Only so many occasions enter the number of possible histories, which no table reaches by then.
_MAX_OCCASIONS_COUNTED = 30


def find_frequency(
    table: FieldTable, captures: dict[str, Column], n_captures: Array | None, has_ids: bool
) -> Cells | None:
    """Take the column whose name says that it holds frequencies, or refuse one that may.

    ``n_captures`` is each row's number of captures, where the table has histories.
    """

    def repeats_n_captures(name: str) -> bool:
        cells = table.columns[name]
        if n_captures is None or not table.numbers.is_numeric(cells):
            return False
        return bool((table.numbers.read(cells) == n_captures).all())

    # A name such as "n" or "count" is enough beside lists, which are mostly published as tallies.
    vaguely_named = _numeric_columns(table, words.MAYBE_FREQUENCY)
    if table.options.lists and not has_ids and len(vaguely_named) == 1:
        (name,) = vaguely_named
        if _is_tally(table, captures, vaguely_named) and not repeats_n_captures(name):
            return table.assign(name, "frequency", f"{USUAL_NAME}, beside lists")

    plainly_named = table.candidates(words.FREQUENCY)
    if plainly_named:
        # "Frequency" may also mean how often the animal was caught.
        name = plainly_named[0]
        are_all_ones = set(table.columns[name].values) == {"1"}
        if len(plainly_named) == 1 and repeats_n_captures(name) and not are_all_ones:
            _refuse_possible_frequency(name)
        return table.take_known("frequency", words.FREQUENCY)

    unexplained = [name for name in vaguely_named if not repeats_n_captures(name)]
    if unexplained:
        _refuse_possible_frequency(unexplained[0])
    if has_ids:
        return None

    numbers_of_animals = _numeric_columns(table, words.ANIMALS)
    if numbers_of_animals:
        return _take_numbers_of_animals(table, captures, numbers_of_animals)
    _refuse_frequencies_by_group(table, captures)

    totals = [
        name for name in _numeric_columns(table, words.TOTALS) if not repeats_n_captures(name)
    ]
    if totals:
        values = table.numbers.read(table.columns[totals[0]])
        if _are_whole(values) and _is_tally(table, captures, totals):
            _refuse_possible_frequency(totals[0])
    return None


def find_frequency_in_saved_frame(
    table: FieldTable, captures: dict[str, Column], has_ids: bool
) -> Cells | None:
    """The same for columns named as in a capture frame, which mostly has a row for each animal.

    Such a frame must read back as it was saved, so a doubt is a warning here and never an error.
    """
    if has_ids or table.options.covariates is not None:
        return None
    whole = [
        name
        for name, cells in undeclared_columns(table).items()
        if role_of(name).kind == "exact" and not words.is_trait(name)
        if all(text.isdecimal() for text in cells.texts)
    ]
    for name in whole:
        if words.key(name) in words.FREQUENCY[0] and _is_tally(table, captures, [name]):
            return table.assign(name, "frequency", f"{USUAL_NAME}, and no history appears twice")

    # Real animals seldom all have histories of their own, unless they are very few.
    n_histories = 2 ** min(len(captures), _MAX_OCCASIONS_COUNTED) - 1
    has_enough_rows = len(table.rows) >= max(min(n_histories - 1, 5), 2)
    is_tally = has_enough_rows and len(table.columns) == 1 and _rows_are_distinct(captures)
    for name in whole:
        if is_tally or words.key(name) in words.FREQUENCY[0]:
            message = Message(_may_be_frequency(name), Argument("covariates"), ".")
            warn(message, code="possible_frequencies", column=name, affects_size=True)
    return None


def _numeric_columns(table: FieldTable, usual_names: frozenset[str]) -> list[str]:
    candidates = table.candidates((usual_names,))
    return [name for name in candidates if table.numbers.is_numeric(table.columns[name])]


def _is_tally(table: FieldTable, captures: dict[str, Column], frequencies: list[str]) -> bool:
    """Whether no two rows are alike, apart from the columns that may be ``frequencies``."""
    others = {name: cells.codes for name, cells in table.columns.items() if name not in frequencies}
    return _rows_are_distinct(captures | others)


def _rows_are_distinct(columns: dict[str, Column]) -> bool:
    return not pd.DataFrame(columns).duplicated().any()


def _are_whole(values: Array) -> bool:
    return bool(((values == np.floor(values)) | np.isnan(values)).all())


def _is_increasing(values: Array) -> bool:
    return bool((np.diff(values) > 0).all())


def _take_numbers_of_animals(
    table: FieldTable, captures: dict[str, Column], candidates: list[str]
) -> Cells:
    """Take a column such as "individuals" for the frequencies, unless that is in doubt."""
    name = candidates[0]
    # Under such a name, 1, 2, 3, ... may be the animals' own numbers.
    may_be_ids = _is_increasing(table.numbers.read(table.columns[name]))
    if len(candidates) > 1 or may_be_ids or not _is_tally(table, captures, candidates):
        _refuse_possible_frequency(name)
    return table.assign(name, "frequency", USUAL_NAME)


def _refuse_frequencies_by_group(table: FieldTable, captures: dict[str, Column]) -> None:
    """Refuse columns such as "males" and "females" beside histories that each stand once."""
    groups = _numeric_columns(table, words.GROUPS)
    if groups and _rows_are_distinct(captures):
        message = Message(
            f"The columns {listing(groups)} may be numbers of animals. If they are, give each "
            "history a row for each group, and name the one column of numbers with ",
            Argument("frequency"),
            "; if not, name them in ",
            Argument("drop"),
            " or ",
            Argument("covariates"),
            ".",
        )
        raise fault(message, code="ambiguous_column")


def _may_be_frequency(name: str) -> Message:
    """Begin a message, which goes on with the argument for the column's other meaning."""
    return Message(
        f"Column {name!r} may or may not be the number of animals that each row stands for. If "
        "it is, pass ",
        Argument("frequency", name),
        "; if not, name it in ",
    )


def _refuse_possible_frequency(name: str) -> NoReturn:
    message = Message(
        _may_be_frequency(name), Argument("drop"), " or ", Argument("covariates"), "."
    )
    raise fault(message, code="ambiguous_column", column=name, frequency=name)


def refuse_frequencies_as_counts(table: FieldTable, count: Cells) -> None:
    """Refuse a column such as "count" as numbers of captures, if it seems to tally the others."""
    if table.candidates(words.FREQUENCY) or not table.numbers.is_numeric(count):
        return
    if table.has("id", "frequency") or len(table.rows) < _MIN_TALLY_ROWS:
        return
    undeclared = list(undeclared_columns(table).values())
    others = {name: cells.codes for name, cells in table.every.items() if name != count.name}
    if not undeclared or not _rows_are_distinct(others):
        return

    message = Message(_may_be_frequency(count.name), Argument("count"), ".")
    flags = flag_columns(table)
    if len(flags) > 1:
        # If the columns of 0 and 1 are the captures, a row of zeros stands for no animals.
        is_uncaught = ~has_a_one(table, flags)
        if not (table.numbers.read(count)[is_uncaught] > 0).any():
            remedy = {"frequency": count.name, **suggested_captures(flags)}
            raise fault(message, code="ambiguous_column", column=count.name, **remedy)
    if len(undeclared) == 1 and _tallies_counts(table, undeclared[0], count):
        remedy = {"frequency": count.name, "count": undeclared[0].name}
        raise fault(message, code="ambiguous_column", column=count.name, **remedy)


def _tallies_counts(table: FieldTable, classes: Cells, frequencies: Cells) -> bool:
    """Whether the rows look like the numbers caught once, twice and so on, most of them once."""
    if len(table.rows) > _MAX_COUNT_CLASSES or not all(map(str.isdecimal, classes.texts)):
        return False
    n_captures = table.numbers.read(classes)
    if n_captures[0] != 1:
        return False
    n_animals = table.numbers.read(frequencies)
    starts_with_largest = n_animals[0] == n_animals.max()
    return bool(
        _is_increasing(n_captures) and starts_with_largest and n_animals[0] > len(n_animals)
    )


def warn_of_tally(
    table: FieldTable, captures: dict[str, Column], covariates: dict[str, Column], has_ids: bool
) -> None:
    """Point out a table that has the shape of a tally, whatever its names."""
    if table.options.covariates is not None or len(table.rows) < _MIN_TALLY_ROWS:
        return
    strata = {
        name: column
        for name, column in covariates.items()
        if not is_number(column) or is_binary_code(column)
    }
    candidates = [
        name
        for name, column in covariates.items()
        if name not in strata and name not in table.declared and not words.is_trait(name)
        if _are_whole(column)
    ]
    if not candidates:
        return
    if _has_each_history_once(len(table.rows), captures, strata) or (
        not has_ids and _rows_are_distinct(captures)
    ):
        message = Message(
            "Each row is read as one animal, but no two have the same captures, so the whole "
            f"numbers in {listing(candidates)} may say how many animals a row stands for. If they "
            "do, pass ",
            Argument("frequency", candidates[0]),
            "; if not, name the covariates in ",
            Argument("covariates"),
            ".",
        )
        warn(message, code="possible_frequencies", column=candidates[0], affects_size=True)


def _has_each_history_once(
    n_rows: int, captures: dict[str, Column], strata: dict[str, Column]
) -> bool:
    """Whether most possible histories stand once in each stratum, as real animals' hardly would."""
    n_strata = max(len(pd.DataFrame(strata).drop_duplicates()), 1)
    n_histories = 2 ** min(len(captures), _MAX_OCCASIONS_COUNTED) - 1
    if n_rows < max(6, 0.75 * n_histories * n_strata):
        return False
    return _rows_are_distinct(captures | strata)

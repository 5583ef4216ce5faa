"""Give each of a table's studies its own occasions."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from skcapture.io import _vocabulary as words
from skcapture.io._limits import MAX_OCCASIONS, check_limit
from skcapture.io.layouts._occasions import read_occasions
from skcapture.io.layouts._selection import classifies_animals, study_codes
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._table import FieldTable
from skcapture.utils._typing import Array

# If a study usually has this many captures a night, a night with none was not trapped there.
_MIN_BUSY_CATCH = 5
# A table with any of these columns may be a capture file of the R package secr.
_SECR_COLUMNS = frozenset({"detector", "trapid", "session"})


class StudyOccasions(NamedTuple):
    """The occasions of a long table's records, numbered from 0."""

    # Each record's occasion among those of the whole table.
    in_table: Array
    # Its occasion among those of its own study.
    in_study: Array
    # Each study's number of occasions.
    n_by_study: Array


def _is_busy(occasion_of_capture: Array) -> bool:
    """Whether a study catches so many that an occasion with no capture was hardly held."""
    return len(occasion_of_capture) >= _MIN_BUSY_CATCH * len(np.unique(occasion_of_capture))


def read_secr_deaths(name: str, table: FieldTable) -> Array | None:
    """Mark the records with a negative occasion, which is how secr writes a death.

    The signs are removed from the column. None if the table does not write deaths so.
    """
    cells = table.sampled[name]
    is_negative = [text.startswith("-") and text[1:].isdecimal() for text in cells.texts]
    may_be_secr = any(words.key(column) in _SECR_COLUMNS for column in table.names)
    # With an occasion 0, the negative numbers are simply earlier occasions.
    if not may_be_secr or not any(is_negative) or "0" in cells.values:
        return None
    unsigned = [
        text[1:] if has_sign else value
        for text, has_sign, value in zip(cells.texts, is_negative, cells.values, strict=True)
    ]
    table.sampled[name] = replace(cells, values=unsigned, typed=None)
    return cells.spread(is_negative, bool)[table.kept]


def place_records(when: Cells, study: Array, table: FieldTable) -> StudyOccasions:
    """Place each record of a long table on an occasion of its study.

    The records that were left out, such as those of other species, show occasions too.
    """
    cells = table.sampled[when.name]
    # A record that was left out need not have a date. One that is kept must, or it is refused.
    is_dated = cells.present
    is_dated[table.kept] = True
    occasions = read_occasions(cells.take(is_dated), table)
    position = np.full(len(is_dated), -1)
    position[is_dated] = occasions.position
    in_table = position[table.kept]

    are_declared = bool(table.options.given("occasions", "n_occasions"))
    none_left_out = len(in_table) == is_dated.sum()
    if not table.by and (are_declared or occasions.are_enumerated or none_left_out):
        return StudyOccasions(in_table, in_table, np.array([occasions.n_occasions]))

    # The studies of several species at one place share its occasions.
    place_columns = [name for name in table.by if not classifies_animals(name)]
    place = study_codes(table.sampled, place_columns, len(is_dated))
    seen_by_place = pd.Series(occasions.position).groupby(place[is_dated]).unique()
    every_occasion = np.arange(occasions.n_occasions)
    empty_everywhere = np.setdiff1d(every_occasion, occasions.position)
    earliest = occasions.position.min()
    end_of_earliest_place = max(seen.max() for seen in seen_by_place if seen.min() == earliest)

    in_study = np.empty_like(in_table)
    n_by_study = np.zeros(study.max() + 1, dtype=np.intp)
    for number, rows in pd.Series(in_table).groupby(study).indices.items():
        seen_in_study = in_table[rows]
        seen_at_place = seen_by_place[place[table.kept[rows[0]]]]
        # Unless the numbers run on from one study to the next, they start again from the first.
        starts_again = occasions.are_enumerated and seen_at_place.min() <= end_of_earliest_place
        if starts_again and are_declared:
            held = every_occasion
        elif _is_busy(seen_in_study):
            held = _with_empty_occasions(seen_in_study, empty_everywhere)
        elif occasions.are_enumerated:
            first = 0 if starts_again else seen_at_place.min()
            held = np.arange(first, seen_at_place.max() + 1)
        else:
            held = _with_empty_occasions(seen_at_place, empty_everywhere)
        in_study[rows] = np.searchsorted(held, seen_in_study)
        n_by_study[number] = len(held)
    check_limit(n_by_study.max(), MAX_OCCASIONS, "occasions in a study")
    return StudyOccasions(in_table, in_study, n_by_study)


def _with_empty_occasions(seen: Array, empty: Array) -> Array:
    """The occasions that were seen, and those among them that were held with no capture at all."""
    return np.union1d(seen, empty[(empty > seen.min()) & (empty < seen.max())])


def compact_occasions(captures: Array, study: Array) -> tuple[Array, int]:
    """Move each study's occasions to the first columns of a wide table, with NaN after them.

    ``captures`` has the shape (n_rows, n_occasions), and ``study`` has a code for each row. A study
    did not hold an occasion that is missing in all its rows. If the study is busy, nor did it hold
    one that has only zeros. The number that comes with the result counts the studies of that kind.
    """
    compacted = np.full(captures.shape, np.nan)
    n_shortened = 0
    for rows in pd.Series(study).groupby(study).indices.values():
        block = captures[rows]
        is_held = ~np.isnan(block).all(axis=0)
        has_capture = (block == 1).any(axis=0)
        if (is_held & ~has_capture).any() and _is_busy(np.nonzero(block == 1)[1]):
            is_held = has_capture
            n_shortened += 1
        compacted[rows, : is_held.sum()] = block[:, is_held]
    return compacted[:, ~np.isnan(compacted).all(axis=0)], n_shortened

"""Read a table that has a row for each animal caught, with no individual ids.

In a depletion study each animal is removed, so the pass that caught it is its whole history. In a
study with batch marks, a row says which sample it is from, and whether the animal had a mark.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from skcapture.data import _names as names
from skcapture.data._columns import Column
from skcapture.data._frame import make_capture_frame
from skcapture.io import _vocabulary as words
from skcapture.io._faults import fault, warn
from skcapture.io._limits import MAX_CELLS, check_limit
from skcapture.io.layouts._covariates import is_number
from skcapture.io.layouts._flags import flag_series, holds_mostly_flags, read_flags
from skcapture.io.layouts._frequencies import count_animals
from skcapture.io.layouts._occasions import read_occasions
from skcapture.io.layouts._reasons import USUAL_NAME, named_by
from skcapture.io.layouts._selection import study_columns
from skcapture.io.layouts._sites import (
    SiteTotals,
    ask_for_sites,
    is_named_as_site,
    label_columns,
    rows_by_site,
    totals_frame,
)
from skcapture.io.layouts._wide import by_occasion, finished
from skcapture.io.layouts._wide_covariates import named_covariates
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._labels import read_ids, read_labels
from skcapture.io.tables._table import FieldTable
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, Message
from skcapture.utils._plurals import agreeing, counted, named
from skcapture.utils._typing import Array

# In pairing recaptures with marked animals, another category counts as this many SDs of a number.
_DISTANCE_BETWEEN_CATEGORIES = 10.0


class UntaggedColumns(NamedTuple):
    """The column of passes or samples; and that of batch marks, unless it is a depletion study."""

    occasion: str
    mark: str | None


def find_untagged_columns(table: FieldTable, ids: Cells | None) -> UntaggedColumns | None:
    """The columns that give the captures, if each row is an animal that has no tag of its own."""
    options = table.options
    if options.passes:
        return UntaggedColumns(table.find_one("passes", options.passes[0]), None)
    if options.given("captures", "history", "count", "lists", "capture_times"):
        return None
    if table.is_capture_frame or flag_series(table) or table.candidates(words.HISTORY):
        return None
    id_columns = [ids] if ids else [table.columns[name] for name in table.candidates(words.ID)]
    if any(len(cells.values) < len(table.rows) for cells in id_columns):
        return None

    marks = [name for name in table.columns if _holds_batch_marks(table.columns[name])]
    if marks and not id_columns:
        named = options.occasion or options.date
        occasions = table.find("occasion", named) if named else table.candidates(words.SAMPLES)
        occasions = [name for name in occasions if name != marks[0]]
        return UntaggedColumns(occasions[0], marks[0]) if len(occasions) == 1 else None
    passes = table.candidates((words.PASSES,))
    if len(passes) != 1 or marks or options.for_long_form:
        return None
    return UntaggedColumns(passes[0], None)


def _holds_batch_marks(cells: Cells) -> bool:
    key = words.key(cells.name)
    is_named_so = key in words.BATCH_MARKS or any(part in key for part in words.RECAPTURED)
    return is_named_so and holds_mostly_flags([cells])


def read_untagged(table: FieldTable, found: UntaggedColumns, ids: Cells | None) -> pd.DataFrame:
    """Read the rows into a capture frame; or into totals, for batch marks in over two samples."""
    reason = named_by("passes") if table.options.passes else USUAL_NAME
    when = table.assign(found.occasion, "pass" if found.mark is None else "sample", reason)
    mark = None if found.mark is None else table.assign(found.mark, "batch mark", USUAL_NAME)
    ids = ids or table.take_known("id", words.ID)
    n_animals = _animals_per_row(table)
    sites = [name for name in label_columns(table) if is_named_as_site(name)]
    if sites and table.options.by is None:
        ask_for_sites(table, sites, "treat them as one population")

    if mark is None:
        _refuse_one_row_a_pass(table, when)
        captures = _removal_captures(table, when)
        rows = np.repeat(np.arange(len(table.rows)), n_animals)
        columns = by_occasion(captures[rows]) | {names.LOST: np.ones(len(rows), dtype=bool)}
        covariates = named_covariates(table)
    else:
        mark.require("mark")
        has_mark = read_flags(mark) == 1
        sample = _sample_of_rows(table, when, has_mark)
        if sample.max() > 1:
            return _batch_totals(table, sample, has_mark, n_animals)
        covariates = named_covariates(table)
        rows, captures = _two_sample_captures(table, sample, has_mark, n_animals, covariates)
        columns = by_occasion(captures)

    table.note_unused(n_animals == 0, "with a count of zero", warns=True)
    columns |= {name: column[rows] for name, column in (covariates | study_columns(table)).items()}
    frame = make_capture_frame(pd.DataFrame(columns, index=table.rows[rows]))
    index = None if ids is None else read_ids(ids, table.options.case_sensitive)[rows]
    return finished(frame, index, [], table)


def _animals_per_row(table: FieldTable) -> Array:
    """One, unless a column counts the animals that are alike, as in a table of length classes."""
    frequency = table.take_named("frequency")
    if frequency is None:
        frequency = table.take_known("frequency", (words.CATCH_COUNTS | words.FREQUENCY[0],))
    if frequency is None:
        return np.ones(len(table.rows), dtype=np.intp)
    frequency.require("frequency")
    return count_animals(table.numbers.read(frequency), table.rows, len(table.names))


def _refuse_one_row_a_pass(table: FieldTable, passes: Cells) -> None:
    """Refuse to take a table of catches, under a name that is not known, for single animals."""
    sites = rows_by_site(table)
    has_repeat = any(len(set(passes.codes[rows])) < len(rows) for rows in sites)
    if has_repeat or table.has("frequency"):
        return
    counts = [
        name
        for name, cells in table.columns.items()
        if any(cells.texts) and all(text.isdecimal() for text in cells.texts if text)
    ]
    if counts and all(map(words.is_trait, counts)):
        return  # these are measurements of single animals
    message = Message(
        "Each pass has one row, so one of the columns should hold its catch. Name that column "
        "'catch', or give it as ",
        Argument("frequency"),
        ".",
    )
    remedy = {"frequency": counts[0]} if len(counts) == 1 else {}
    raise fault(message, (), code="ambiguous_column", column=None, **remedy)


def _removal_captures(table: FieldTable, passes: Cells) -> Array:
    """The (n_rows, n_passes) captures, with NaN after the last pass at each row's site."""
    occasions = read_occasions(passes, table)
    captures = (occasions.position[:, None] == np.arange(occasions.n_occasions)).astype(float)
    if table.options.given("occasions", "n_occasions"):
        return captures

    # A pass that caught nothing has no row, so a site is taken to have stopped at its last catch.
    stopped_early = []
    for rows in rows_by_site(table):
        n_passes = occasions.position[rows].max() + 1
        captures[rows, n_passes:] = np.nan
        if n_passes < occasions.n_occasions:
            stopped_early.append(rows[0])
    if stopped_early:
        labels = study_columns(table).values()
        sites = [" ".join(str(column[row]) for column in labels) for row in stopped_early]
        message = Message(
            f"No animal is from pass {occasions.n_occasions} at {listing(sites)}, so that pass "
            "is treated as not made there. If every site had all the passes, and some passes "
            "caught nothing, pass ",
            Argument("n_occasions", occasions.n_occasions),
            ".",
        )
        warn(message, code="occasions_not_held", column=passes.name)
    return captures


def _sample_of_rows(table: FieldTable, when: Cells, has_mark: Array) -> Array:
    """Each row's sample at its own site, from 0."""
    when.require("sample")
    sample = np.zeros(len(table.rows), dtype=np.intp)
    labels = read_labels(when, table.options.case_sensitive)
    for rows in rows_by_site(table):
        codes = pd.factorize(labels[rows])[0]
        # Of two samples, the first is the one that cannot hold both marked and unmarked animals.
        is_mixed = pd.Series(has_mark[rows]).groupby(codes).nunique().to_numpy() > 1
        if len(is_mixed) == 2 and is_mixed.sum() == 1:
            sample[rows] = is_mixed[codes]
        elif len(is_mixed) == 2 and not table.numbers.is_numeric(when) and not is_mixed.any():
            sample[rows] = _in_order_of_words(when.take(rows), table)
        elif len(is_mixed) > 1:
            position = read_occasions(when.take(rows), table).position
            sample[rows] = np.unique(position, return_inverse=True)[1]
        in_first = has_mark[rows][sample[rows] == 0]
        if in_first.any() and not in_first.all():
            raise fault(
                "The first sample has both marked and unmarked animals, but no animal can have "
                "been marked before the first sample. Correct "
                f"{named('row', table.rows[rows][sample[rows] == 0][in_first])}.",
                code="invalid_value",
            )
    return sample


def _in_order_of_words(when: Cells, table: FieldTable) -> Array:
    """Order two samples, of which one may be named for its recaptures, as in "mark" and "recap"."""
    is_second = [any(part in words.key(text) for part in words.RECAPTURED) for text in when.texts]
    return when.spread(is_second) if any(is_second) else read_occasions(when, table).position


def _batch_totals(
    table: FieldTable, sample: Array, has_mark: Array, n_animals: Array
) -> pd.DataFrame:
    """The totals of over two samples, in which a batch mark cannot show an animal's history."""
    is_recapture = has_mark & (sample > 0)
    sites = [
        SiteTotals(
            rows[0],
            caught=np.bincount(sample[rows], n_animals[rows]),
            recaptured=np.bincount(sample[rows], (n_animals * is_recapture)[rows]),
        )
        for rows in rows_by_site(table)
    ]
    return totals_frame(table, sites)


def _two_sample_captures(
    table: FieldTable,
    sample: Array,
    has_mark: Array,
    n_animals: Array,
    covariates: dict[str, Column],
) -> tuple[Array, Array]:
    """For each distinct animal, its row of the table and its two captures.

    A recaptured animal has a row in each sample, and the mark does not say which. So each recapture
    is paired with the marked animal that is most like it, whose covariates it takes. The numbers
    marked, caught and recaptured do not depend on the pairing.
    """
    animal_rows, captures = [], []
    for site_rows in rows_by_site(table):
        rows = np.repeat(site_rows, n_animals[site_rows])
        marked = rows[sample[rows] == 0]
        recaptures = rows[(sample[rows] == 1) & has_mark[rows]]
        unmarked = rows[(sample[rows] == 1) & ~has_mark[rows]]
        if len(recaptures) > len(marked):
            raise fault(
                f"There {agreeing(len(recaptures), 'is', 'are')} "
                f"{counted(len(recaptures), 'recapture')}, starting at row "
                f"{table.rows[recaptures[0]]}, but only {counted(len(marked), 'animal')} had been "
                "marked at that site. Correct the records.",
                code="invalid_value",
            )
        was_recaptured = np.zeros(len(marked))
        was_recaptured[_most_alike(recaptures, marked, covariates)] = 1
        animal_rows += [marked, unmarked]
        captures.append(np.column_stack([np.ones(len(marked)), was_recaptured]))
        captures.append(np.tile([0.0, 1.0], (len(unmarked), 1)))
    return np.concatenate(animal_rows), np.vstack(captures)


def _most_alike(recaptures: Array, marked: Array, covariates: dict[str, Column]) -> Array:
    """A position among the ``marked`` for each recapture, with the least total squared distance."""
    if not covariates or not len(recaptures):
        return np.arange(len(recaptures))
    check_limit(len(recaptures) * len(marked), MAX_CELLS, "pairs of a recapture and a mark")
    distances = np.zeros((len(recaptures), len(marked)))
    for column in covariates.values():
        if is_number(column):
            values = np.asarray(column, dtype=float)
            scale = pd.Series(values).std() or 1.0
            differences = (values[recaptures, None] - values[marked]) / scale
            # Two animals of unknown size differ by about this much.
            distances += np.nan_to_num(differences**2, nan=2.0)
        else:
            codes = pd.factorize(column)[0]
            distances += _DISTANCE_BETWEEN_CATEGORIES**2 * (
                codes[recaptures, None] != codes[marked]
            )
    return linear_sum_assignment(distances)[1]

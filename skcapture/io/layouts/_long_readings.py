"""Gather the readings on a long table's records into numbered columns for each animal."""

import numpy as np
import pandas as pd

from skcapture.data import _names as names
from skcapture.data._columns import Column
from skcapture.data._covariate_inputs import split_by_instrument
from skcapture.io._limits import check_shape
from skcapture.io.layouts._records import Records
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._labels import read_labels
from skcapture.io.tables._table import FieldTable
from skcapture.utils._typing import Array


def numeric_readings(
    stem: str,
    block: Array,
    has_place: Array,
    instrument: Cells | None,
    records: Records,
    table: FieldTable,
) -> dict[str, Column]:
    """The columns ``stem[1]``, ``stem[2]``, ... of each animal's readings, in time order.

    ``block`` and ``has_place`` have the shape (n_records, n_readings_per_record). The second marks
    the cells that get a number, which a missing reading may do too.
    """
    record_of_cell = np.repeat(np.arange(len(block)), block.shape[1])
    slots = records.take(record_of_cell).slots(has_place.ravel())
    values = block.ravel()[slots.record]

    check_shape(records.n_animals, slots.n_slots, "the capture frame")
    readings = np.full((records.n_animals, slots.n_slots), np.nan)
    readings[slots.animal, slots.slot] = values
    last_filled_slot = slots.slot[~np.isnan(values)].max(initial=0)
    readings = readings[:, : last_filled_slot + 1]
    if instrument is None or not any(instrument.values) or not values.size:
        return {
            names.bracketed(stem, number): column for number, column in enumerate(readings.T, 1)
        }

    record = record_of_cell[slots.record]
    instrument.take(np.unique(record)).require(f"instrument for the reading of {stem!r}")
    instruments = read_labels(instrument, table.options.case_sensitive)[record]
    # An instrument needs as many columns as the most readings that it took of one animal.
    n_readings = pd.Series(instruments).groupby([instruments, slots.animal]).size()
    n_columns = int(n_readings.groupby(level=0).max().sum())
    check_shape(records.n_animals, n_columns, "the capture frame")
    labels = np.full(readings.shape, "", dtype=object)
    labels[slots.animal, slots.slot] = instruments
    return split_by_instrument(stem, readings, labels)


def category_readings(
    name: str, column: Column, records: Records, table: FieldTable
) -> dict[str, Column]:
    """The columns ``name[1]``, ``name[2]``, ... of a category as it was read at each capture."""
    categories = pd.Categorical(column)
    slots = records.slots(categories.codes >= 0)
    check_shape(records.n_animals, slots.n_slots, "the capture frame")
    codes = np.full((slots.n_slots, records.n_animals), -1)
    codes[slots.slot, slots.animal] = categories.codes[slots.record]
    table.roles[name] = "readings", "its categories are kept as they were read"
    return {
        names.bracketed(name, number): pd.Categorical.from_codes(row, dtype=categories.dtype)
        for number, row in enumerate(codes, 1)
    }

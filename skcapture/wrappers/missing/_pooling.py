"""Pool the details of the history, so that every cell keeps enough measured animals."""

from dataclasses import replace

import numpy as np

from skcapture.core._distinct import distinct
from skcapture.utils._typing import Array
from skcapture.wrappers.missing._predictors import Predictors

# A cell is divided only into parts that can each expect this many measured animals.
_MIN_MEASURED = 8
# The same where a kernel must then find neighbours within the part.
_MIN_MEASURED_FOR_KERNEL = 30


def pool_details(predictors: Predictors, measured: Array, weights: Array) -> Predictors:
    """Merge neighbouring values of each detail within a cell, until each part is well supported.

    So a large study is matched on every detail, and a small one on those that it can afford. Merged
    values become their mean, and a detail that divides no cell is dropped.
    """
    if not predictors.detail.any():
        return predictors
    min_measured = _MIN_MEASURED if predictors.discrete.all() else _MIN_MEASURED_FOR_KERNEL
    values = predictors.values.copy()
    kept = ~predictors.detail
    _, cell = distinct(values[predictors.discrete & kept])
    for k in np.flatnonzero(predictors.detail):
        # A stratum is the rows of one cell that have one value of this detail.
        examples, stratum = distinct([cell, values[k]])
        n_animals = np.bincount(stratum, weights)
        n_measured = np.bincount(stratum, weights * measured)
        new_cell = _pool_strata(cell[examples], n_animals, n_measured, min_measured)
        divides_a_cell = new_cell[-1] > cell.max()
        if divides_a_cell:
            sums = np.bincount(new_cell, n_animals * values[k, examples])
            means = sums / np.bincount(new_cell, n_animals)
            cell = new_cell[stratum]
            values[k] = means[cell].round(9)
            kept[k] = True
    return replace(predictors, values=values).take(kept)


def _pool_strata(cell: Array, n_animals: Array, n_measured: Array, min_measured: float) -> Array:
    """Group consecutive strata into new cells, and return each stratum's new cell.

    The arrays have an entry for each stratum, sorted by its old ``cell`` and then by its value.
    """
    starts_new_cell = np.diff(cell, prepend=-1) > 0
    cell_animals = np.bincount(cell, n_animals)
    cell_measured = np.bincount(cell, n_measured)
    has_enough_for_two = cell_measured >= 2 * min_measured
    has_unmeasured = cell_measured < cell_animals
    has_several_strata = np.bincount(cell) > 1

    for old_cell in np.flatnonzero(has_enough_for_two & has_unmeasured & has_several_strata):
        # Sizes are judged at the whole cell's rate. Judging by a part's own would favour parts in
        # which many happened to be measured.
        min_animals = min_measured * cell_animals[old_cell] / cell_measured[old_cell]
        # Walk through the strata, and cut wherever enough lie both behind and ahead.
        animals_behind = measured_behind = 0.0
        animals_ahead = cell_animals[old_cell]
        measured_ahead = cell_measured[old_cell]
        start, stop = np.searchsorted(cell, [old_cell, old_cell + 1])
        for stratum in range(start, stop):
            both_are_large = min(animals_behind, animals_ahead) >= min_animals
            both_have_measured = min(measured_behind, measured_ahead) > 1e-9
            if both_are_large and both_have_measured:
                starts_new_cell[stratum] = True
                animals_behind = measured_behind = 0.0
            animals_behind += n_animals[stratum]
            measured_behind += n_measured[stratum]
            animals_ahead -= n_animals[stratum]
            measured_ahead -= n_measured[stratum]
    return np.cumsum(starts_new_cell) - 1

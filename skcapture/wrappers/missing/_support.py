"""How finely the measured animals can stand in for the others, and where they cannot at all."""

import numpy as np

from skcapture.core._distinct import distinct
from skcapture.utils._typing import Array
from skcapture.wrappers.missing._features import Features

# A cell is divided only into parts that should each have so many measured animals; more where a
# kernel must then find neighbours within the part.
_FEWEST_MEASURED = 8
_FEWEST_FOR_A_KERNEL = 30


def pooled(features: Features, measured: Array, weights: Array) -> Features:
    """Merge neighbouring values of each detail within a cell, until each part is well supported.

    So a large study is matched on every detail, and a small one on those that it can afford. Merged
    values become their mean, and a detail that divides no cell is dropped.
    """
    if not features.detail.any():
        return features
    fewest = _FEWEST_MEASURED if features.discrete.all() else _FEWEST_FOR_A_KERNEL
    values, kept = features.values.copy(), ~features.detail
    cell = distinct(values[features.discrete & kept])[1]
    for k in np.flatnonzero(features.detail):
        first, kind = distinct([cell, values[k]])
        totals, hits = np.bincount(kind, weights), np.bincount(kind, weights * measured)
        part = _parts(cell[first], totals, hits, fewest)
        if part[-1] > cell.max():
            means = np.bincount(part, totals * values[k, first]) / np.bincount(part, totals)
            cell, kept[k] = part[kind], True
            values[k] = means[cell].round(9)
    return features.with_values(values).take(kept)


def _parts(cell: Array, totals: Array, hits: Array, fewest: float) -> Array:
    """Number consecutive runs of kinds, which come sorted by their cell and then by their value."""
    starts = np.diff(cell, prepend=-1) > 0
    cell_totals, cell_hits = np.bincount(cell, totals), np.bincount(cell, hits)
    divisible = (cell_hits >= 2 * fewest) & (cell_hits < cell_totals) & (np.bincount(cell) > 1)
    for number in np.flatnonzero(divisible):
        # Sizes are judged at the cell's rate: judging by a part's own would select lucky ones.
        needed = fewest * cell_totals[number] / cell_hits[number]
        total = hit = 0.0
        total_left, hits_left = cell_totals[number], cell_hits[number]
        for k in range(*np.searchsorted(cell, [number, number + 1])):
            if min(total, total_left) >= needed and min(hit, hits_left) > 1e-9:
                starts[k], total, hit = True, 0.0, 0.0
            total, hit = total + totals[k], hit + hits[k]
            total_left, hits_left = total_left - totals[k], hits_left - hits[k]
    return np.cumsum(starts) - 1

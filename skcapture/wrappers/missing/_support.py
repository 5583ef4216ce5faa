"""How finely the measured animals can stand in for the others, and where they cannot at all."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from skcapture.core._distinct import distinct
from skcapture.utils._typing import Array
from skcapture.wrappers.missing._features import Features

# A cell is divided only into parts that should each have so many measured animals; more where a
# kernel must then find neighbours within the part.
_FEWEST_MEASURED = 8
_FEWEST_FOR_A_KERNEL = 30
# A class with no measured animal is put down to design where chance would do that this rarely.
_CHANCE = 1e-3
# Or where its animals are this share of all.
_LARGE_SHARE = 0.1
# The tail of the counts always has thin cells, whose animals stand for little but themselves.
_OFTEN, _HARMLESS_SHARE = 6, 0.01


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


def never_measured_caution(features: Features, measured: Array, weights: Array) -> str | None:
    found = chain(*(f(features, measured, weights) for f in (_empty_classes, _empty_ranges)))
    for number, description in found:
        return (
            f"None of the {number:,.12g} animals with {description} was measured, so nothing shows "
            "what they are like, and the size cannot be corrected by weighting or imputation. It "
            "takes them to be like other animals, and is too low if they are harder to catch. "
            "ParametricEM can extrapolate to them; or drop the covariate."
        )
    return None


def _empty_ranges(
    features: Features, measured: Array, weights: Array
) -> Iterator[tuple[float, str]]:
    """Runs along a continuous feature that are too long for chance, at each count's own rate."""
    if features.discrete.all():
        return
    by_count = distinct(features.values[:1])[1]
    rate = np.bincount(by_count, weights * measured) / np.bincount(by_count, weights)
    surprise = -weights * np.log1p(-np.minimum(rate, 0.9))[by_count]
    for k in np.flatnonzero(~features.discrete):
        values, kind = np.unique(features.values[k], return_inverse=True)
        is_empty = np.bincount(kind, weights * measured) == 0
        run = np.cumsum(~is_empty)
        sizes, totals = (
            np.bincount(run, is_empty * np.bincount(kind, v)) for v in (weights, surprise)
        )
        longest = totals.argmax()
        if totals[longest] > np.log(len(sizes) / _CHANCE) and sizes[longest] > 0.01 * weights.sum():
            low, high = values[is_empty & (run == longest)][[0, -1]]
            span = f"= {low:g}" if low == high else f"from {low:g} to {high:g}"
            yield sizes[longest], f"{features.names[k]} {span}"


def _empty_classes(
    features: Features, measured: Array, weights: Array
) -> Iterator[tuple[float, str]]:
    """By one discrete feature, by it and the count, or by a whole cell."""
    discrete = np.flatnonzero(features.discrete).tolist()
    cells = [k for k in discrete if not features.detail[k]]
    classes = [[k] for k in discrete] + [[0, k] for k in discrete[1:]] + [cells] * (len(cells) > 2)
    by_count = distinct(features.values[:1])[1]
    count_totals, count_hits = (np.bincount(by_count, weights * v) for v in (1.0, measured))
    total, total_hits = count_totals.sum(), count_hits.sum()
    for which in classes:
        first, kind = distinct(features.values[which])
        sizes = np.bincount(kind, weights) * (np.bincount(kind, weights * measured) == 0)
        if not sizes.any():
            continue
        # Each class is set against the other animals with its count, if there are any.
        rate = total_hits / (total - sizes)
        if len(which) > 1:
            peers = count_totals[by_count[first]] - sizes
            rate = np.where(peers > 0, count_hits[by_count[first]] / np.maximum(peers, 1e-9), 0.0)
        chances = len(sizes) * len(classes) * (1 - np.minimum(rate, 0.9)) ** sizes
        if (suspect := sizes * ((chances < _CHANCE) | (sizes > _LARGE_SHARE * total))).any():
            yield suspect.max(), features.describe(first[suspect.argmax()], which)


def support_remarks(
    features: Features, measured: Array, weights: Array, stranded: Array | None
) -> dict[str, Any]:
    """A note and a caution. ``stranded`` marks the rows whose cells were merged, if any can be."""
    never = never_measured_caution(features, measured, weights)
    if stranded is None or not stranded.any():
        return {"finding": never}
    which = np.flatnonzero(features.discrete & ~features.detail).tolist()
    merged = (
        f"{weights @ stranded:,.12g} of the animals are in cells with no measured animal, such as "
        f"{features.describe(int(stranded.argmax()), which)}. Each such cell was merged with its "
        "nearest neighbour."
    )
    is_few = weights @ stranded <= _HARMLESS_SHARE * weights.sum()
    if is_few and features.values[0, stranded].min() >= _OFTEN:
        return {"note": merged, "finding": never}
    return {"finding": f"{never} {merged}" if never else merged}

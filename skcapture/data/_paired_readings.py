"""Which readings of different covariates were taken together, so that their errors may covary.

``mass[2]`` and ``length[2]`` were: they are a pair. If a covariate was read with several
instruments, the instrument must match too.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skcapture.data._covariate_types import Readings
from skcapture.utils._typing import Array


def shared_columns(covariates: Sequence[Readings]) -> list[list[int]]:
    """For each covariate, the positions of the columns that all the others have, in one order."""
    match_by_number = all(len(set(readings.instruments)) == 1 for readings in covariates)
    all_labels = [_pairing_labels(readings, match_by_number) for readings in covariates]
    shared = all_labels[0]
    for labels in all_labels[1:]:
        shared = [label for label in shared if label in labels]
    return [list(map(labels.index, shared)) for labels in all_labels]


def _pairing_labels(readings: Readings, match_by_number: bool) -> list[str]:
    if match_by_number:
        return [label.rpartition(":")[2] for label in readings.labels]
    return list(readings.labels)


def _taken_together(covariates: Sequence[Readings], shared: list[list[int]]) -> Array:
    """A (shared columns, n) mask of the readings that were taken of all the covariates."""
    taken = [readings.taken[columns] for readings, columns in zip(covariates, shared, strict=True)]
    return np.logical_and.reduce(taken)


def count_pairs(covariates: Sequence[Readings]) -> Array:
    """Each animal's number of pairs for each two of s covariates, as (s, s, n).

    The diagonal has its number of readings.
    """
    n_rows = len(covariates[0].number)
    n_pairs = np.empty((len(covariates), len(covariates), n_rows))
    for a, left in enumerate(covariates):
        n_pairs[a, a] = left.number
        for b, right in enumerate(covariates[:a]):
            paired = _taken_together([left, right], shared_columns([left, right]))
            n_pairs[a, b] = n_pairs[b, a] = paired.sum(axis=0)
    return n_pairs


def products_within(left: Readings, right: Readings) -> tuple[Array, Array]:
    """Each animal's sum of (x - mean x)(y - mean y) over its pairs, and its number of pairs."""
    if left is right:
        return left.sum_of_squares, left.number
    shared = shared_columns([left, right])
    paired = _taken_together([left, right], shared)
    n_pairs = paired.sum(axis=0)

    deviations = []
    for readings, columns in zip((left, right), shared, strict=True):
        values = np.where(paired, readings.values[columns], 0.0)
        mean = values.sum(axis=0) / np.maximum(n_pairs, 1)
        deviations.append(np.where(paired, values - mean, 0.0))
    return (deviations[0] * deviations[1]).sum(axis=0), n_pairs


def in_whole_sets(covariates: Sequence[Readings], *, first_only: bool) -> list[Readings]:
    """Keep just the readings that were taken of all the covariates together.

    ``first_only`` keeps each animal's first such set. An animal with no whole set keeps one reading
    of each covariate. In the result, the shared columns come first.
    """
    shared = shared_columns(covariates)
    in_whole_set = _taken_together(covariates, shared)
    if first_only:
        in_whole_set = _first_true(in_whole_set)
    has_no_whole_set = ~in_whole_set.any(axis=0)

    result = []
    for readings, columns in zip(covariates, shared, strict=True):
        unshared = [column for column in range(len(readings.labels)) if column not in columns]
        order = columns + unshared
        kept = _first_true(readings.taken[order]) & has_no_whole_set
        kept[: len(columns)] |= in_whole_set
        labels = tuple(readings.labels[column] for column in order)
        values = np.where(kept, readings.values[order], np.nan)
        result.append(replace(readings, values=values, labels=labels))
    return result


def _first_true(mask: Array) -> Array:
    """Keep only each animal's first True in an (m, n) mask."""
    return mask & (np.cumsum(mask, axis=0) == 1)

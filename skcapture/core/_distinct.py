"""Group the equal rows of a table that is given by its columns."""

from collections.abc import Iterable

import numpy as np

from skcapture.utils._typing import Array


def distinct(columns: Iterable[Array]) -> tuple[Array, Array]:
    """Return the position of one row of each group of equal rows, and every row's group.

    The groups are numbered in sorted order, by the first column first. NaN equals NaN.

    >>> representatives, group = distinct([np.array([7, 3, 7, 7]), np.array([0, 0, 0, 1])])
    >>> representatives.tolist(), group.tolist()
    ([1, 0, 3], [1, 0, 1, 2])
    """
    keys = [_comparable(column) for column in columns]
    order = np.lexsort(keys[::-1])
    starts_group = np.zeros(len(order), dtype=bool)
    starts_group[0] = True
    for key in keys:
        ordered = key[order]
        starts_group[1:] |= ordered[1:] != ordered[:-1]
    group = np.empty(len(order), dtype=np.intp)
    group[order] = np.cumsum(starts_group) - 1
    return order[starts_group], group


def _comparable(column: Array) -> Array:
    """Replace NaN with infinity, which equals itself."""
    if column.dtype.kind == "f":
        return np.where(np.isnan(column), np.inf, column)
    return column


def sums_by(position: Array, values: Array, size: int) -> Array:
    """Add up the columns of (c, n) values that share a position, giving (c, size)."""
    return np.array([np.bincount(position, row, size) for row in values])

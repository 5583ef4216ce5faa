"""Notice a column of ids that is used as a covariate."""

import re

import numpy as np

from skcapture.data import _names as names
from skcapture.data._covariate_types import Factor
from skcapture.utils._findings import Finding
from skcapture.utils._typing import Array

# The most coefficients that may belong to the animals, as a category of ids would soon exceed. The
# time of a fit grows with the square of their number.
MAX_TERMS = 500
# In a shorter column than this, whole numbers may all differ by chance.
_MIN_ROWS_FOR_IDS = 20
# Only so many values are tested for being whole, which dismisses most measurements at no cost.
_MAX_VALUES_TESTED = 64

# "unnamed: 0" is what pandas calls an index that was written to a file.
_ID_NAME = re.compile(r"(.*[_. ])?id|(tag|ring|band|index|row|unnamed: \d+)", re.IGNORECASE)


def is_id(name: str, column: Array | Factor) -> bool:
    """Whether a covariate looks like an id, by its name or by its values."""
    if _ID_NAME.fullmatch(names.without_prefix(name)):
        return True
    return not isinstance(column, Factor) and holds_ids(column)


def holds_ids(column: Array) -> bool:
    """Whether a column has whole numbers that never repeat, and that fill their range or rise."""
    if len(column) < _MIN_ROWS_FOR_IDS:
        return False
    head = column[:_MAX_VALUES_TESTED]
    if (head != np.floor(head)).any() or len(np.unique(column)) < len(column):
        return False
    fills_half_its_range = np.ptp(column) < 2 * len(column)
    return bool(fills_half_its_range or (np.diff(column) > 0).all())


def id_finding(name: str) -> Finding:
    """The finding that a covariate looks like an id."""
    return Finding(
        f"Column {name!r} looks like an id, but is used as a covariate. If it is an id, drop it or "
        "make it the index.",
        code="id_as_covariate",
    )

"""Numbers that stand for a missing value, such as -999 or 0."""

import re
from dataclasses import replace

import numpy as np

from skcapture.data._columns import Column
from skcapture.io._faults import warn
from skcapture.io.tables._cells import Cells
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array

# The numbers that people write for a missing value.
_CODES = (-9, -99, -999, -9999, 999, 9999)
# Such a number is suspect if it is more than this many times as far from zero as the others are.
_MIN_DISTANCE_RATIO = 5
_ZERO = re.compile(r"0(?:[.,]0+)?")


def find_missing_codes(values: Array) -> Array:
    """Mark the numbers such as -999 that lie far from the others."""
    is_code = np.isin(values, _CODES)
    others = values[~is_code & ~np.isnan(values)]
    if not others.size:
        return is_code & (values < -9)
    lowest = min(others.min(), 0)
    is_far_below = values < _MIN_DISTANCE_RATIO * lowest
    if lowest < 0:
        # Among other negative numbers, -9 is too likely to be a value.
        is_far_below &= values < -9
    is_far_out = np.abs(values) > _MIN_DISTANCE_RATIO * np.abs(others).max()
    return is_code & (is_far_below | is_far_out)


def is_zero(text: str) -> bool:
    """Whether the text is 0, with or without decimals."""
    return _ZERO.fullmatch(text) is not None


def without_zeros(cells: Cells) -> Cells:
    """The column with its zeros marked as missing."""
    values = [None if is_zero(str(value)) else value for value in cells.values]
    return cells if values == cells.values else replace(cells, values=values, typed=None)


def warn_of_zeros(readings: dict[str, Column], caught: Array) -> None:
    """Point out readings that are 0 wherever there was no capture at which to take them.

    ``readings`` holds the columns of one covariate, and ``caught`` has the shape (n, t).
    """
    values = np.column_stack(list(readings.values())).astype(float)
    if not (np.abs(values) > 0).any():
        return

    def has_only_zeros(is_not_taken: Array) -> bool:
        written = values[is_not_taken & ~np.isnan(values)]
        return written.size > 0 and not written.any()

    # The columns may be numbered by the animal's captures, or by the occasions.
    is_after_last_capture = np.arange(values.shape[1]) >= caught.sum(axis=1, keepdims=True)
    may_be_by_occasion = caught.shape == values.shape
    if has_only_zeros(is_after_last_capture) or (may_be_by_occasion and has_only_zeros(~caught)):
        message = Message(
            f"The columns {listing(readings)} have 0 where the animal was not caught, which is "
            "read as a reading of 0. If it marks a missing value, pass ",
            Argument("na_values", ["0"]),
            "; if not, pass ",
            Argument("na_values", []),
            ".",
        )
        warn(message, code="zero_readings")

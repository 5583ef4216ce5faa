"""Expand frequencies to a row for each animal."""

import numpy as np
import pandas as pd

from skcapture.data._columns import name_rows
from skcapture.io._limits import MAX_ROWS, check_limit, check_shape
from skcapture.utils._typing import Array


def count_animals(frequencies: Array, rows: pd.Index, n_columns: int) -> Array:
    """Check the frequencies, and return how many animals each row stands for.

    A negative frequency counts animals that were lost on capture. ``n_columns`` is the width of
    the frame to come, whose size is checked before it is built.
    """
    is_fractional = frequencies != np.floor(frequencies)
    if is_fractional.any():
        raise ValueError(
            f"The frequency in {name_rows(rows, is_fractional)} is not a whole number of animals. "
            "Correct it."
        )
    # Capped, so that a huge frequency meets the limit below and does not overflow.
    n_animals = np.minimum(np.abs(frequencies), MAX_ROWS + 1).astype(np.int64)
    check_limit(
        n_animals.sum(),
        MAX_ROWS,
        "animals in the frequencies",
        f"The largest is in {name_rows(rows, n_animals == n_animals.max())}. If it is right, pass "
        "the frequencies to an estimator as sample_weight.",
    )
    check_shape(int(n_animals.sum()), n_columns, "the capture frame")
    if not n_animals.any():
        raise ValueError(
            "Every frequency is zero, so there are no animals. Check the column of frequencies."
        )
    return n_animals


def repeat_rows(frame: pd.DataFrame, n_animals: Array) -> pd.DataFrame:
    """Repeat each row once for each of its animals."""
    return frame.iloc[np.repeat(np.arange(len(frame)), n_animals)]

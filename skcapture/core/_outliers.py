"""Find values that stand apart from a tail, however heavy the tail is."""

import numpy as np

from skcapture.utils._typing import Array

# Outliers lie this many times as far out as the next value, across a gap that is this unlikely.
_FACTOR = 3.0
_CHANCE = 0.02
# A small sample says little of its tail, but this factor needs no test.
_PLAIN_FACTOR = 10.0
# Equal values at the very end are more likely a code, such as 0 for not weighed.
_CODE_FACTOR = 1.8
_MOST_SHARE = 0.15  # of one side
_REFERENCE, _SAMPLED = 30, 2000
# Ties in rounded data would otherwise make any gap look impossible.
_LEAST_SPACING = 0.15


def apart(distances: Array) -> Array:
    """Which of the distances from a centre are cut off from the rest. Zeros and NaN are ignored.

    In a tail that falls as a power, the gap in logs below the k-th largest value, times k, is
    exponential with one mean for all k. Lighter tails have smaller gaps at the top, so a gap that
    is long beside the next few is suspect in either.
    """
    positive = distances[distances > 0]
    most = max(min(5, len(positive) // 4), int(_MOST_SHARE * len(positive)))
    reference = min(len(positive) // 2, _REFERENCE)
    if reference < 3:
        return np.zeros(distances.shape, dtype=bool)
    kept = most + reference + 1
    top = np.sort(np.partition(positive, -kept)[-kept:])[::-1]
    gaps = -np.diff(np.log(top))
    spacings = gaps * np.arange(1, kept)
    continuous = len(np.unique(top)) > 8
    is_code = (top[:most] == top[0]) & (np.arange(most) >= 2) & continuous
    for k in np.flatnonzero(gaps[:most] >= np.log(np.where(is_code, _CODE_FACTOR, _FACTOR)))[::-1]:
        typical = max(spacings[k + 1 : k + 1 + reference].mean(), _LEAST_SPACING)
        chance = (1 + spacings[k] / typical / reference) ** -reference
        if chance < _CHANCE or gaps[k] >= np.log(_PLAIN_FACTOR):
            return distances >= top[k]
    return np.zeros(distances.shape, dtype=bool)


def find_outliers(values: Array) -> Array:
    """Which values are cut off from the rest, on either side of the median. NaN is ignored."""
    gaps = values - np.nanmedian(values)
    return apart(gaps) | apart(-gaps)


def is_unbroken(values: Array) -> bool:
    """Whether a sample of many values shows that they have no ``find_outliers``.

    The values that it leaves out can only close its gaps.
    """
    if (step := len(values) // _SAMPLED) < 5:
        return False
    sample = np.sort(np.concatenate([values[::step], [values.min(), values.max()]]))
    sample -= sample[len(sample) // 2]
    tails = np.array([-sample[: _SAMPLED // 5], sample[::-1][: _SAMPLED // 5]])
    return bool((tails[:, :-1] < 0.85 * _CODE_FACTOR * tails[:, 1:]).all())

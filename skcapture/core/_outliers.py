"""Find outliers: values that a gap cuts off from a tail, however heavy the tail is.

A *gap* is the log of the ratio between two neighbouring distances from the centre. In a tail that
falls as a power, k times the gap below the k-th largest distance is exponential, with one mean for
all k. Call that the k-th *spacing*. Lighter tails have smaller spacings at the top, so a spacing
that is long beside the next few is suspect in either.
"""

import numpy as np

from skcapture.utils._typing import Array

# Outliers lie at least this many times as far out as the next value.
_MIN_RATIO = 3.0
# The rest of the tail must also make a gap that long less likely than this.
_MAX_P_VALUE = 0.02
# A small sample says little of its tail, but this ratio needs no test.
_MIN_UNTESTED_RATIO = 10.0
# Equal values at the very end are more likely a code, such as 0 for not weighed, so they need less.
_MIN_CODE_RATIO = 1.8
# A code takes at least this many equal values.
_MIN_CODE_REPEATS = 3
# In a tail with fewer distinct values than this, ties are ordinary and suggest no code.
_MIN_DISTINCT_VALUES = 9

# At most this share of the values on one side can be outliers.
_MAX_OUTLIER_SHARE = 0.15
# In a small sample this many can be, so long as they are at most a quarter of the side.
_MAX_OUTLIERS_IN_SMALL_SAMPLE = 5
# A spacing is compared with up to this many of the next ones.
_MAX_REFERENCE_SPACINGS = 30
# With fewer than this to compare with, nothing is called an outlier.
_MIN_REFERENCE_SPACINGS = 3
# The typical spacing is at least this. Ties in rounded data would make any gap look impossible.
_MIN_TYPICAL_SPACING = 0.15

# A large study is screened with a sample of about this many values.
_SAMPLE_SIZE = 2000
# The screen saves time only if it keeps at most one value in this many.
_MIN_SAMPLING_STEP = 5
# The screen's ratios stay below this share of the least that counts, as its median is not exact.
_SCREENING_MARGIN = 0.85


def find_outliers(values: Array) -> Array:
    """Tell which values are cut off from the rest, on either side of the median. NaN is ignored."""
    deviations = values - np.nanmedian(values)
    return apart(deviations) | apart(-deviations)


def apart(distances: Array) -> Array:
    """Tell which distances from a centre are cut off from the rest. Only positive ones count."""
    positive = distances[distances > 0]
    n_positive = len(positive)
    n_reference = min(n_positive // 2, _MAX_REFERENCE_SPACINGS)
    if n_reference < _MIN_REFERENCE_SPACINGS:
        return np.zeros(distances.shape, dtype=bool)
    max_outliers = max(
        min(_MAX_OUTLIERS_IN_SMALL_SAMPLE, n_positive // 4), int(_MAX_OUTLIER_SHARE * n_positive)
    )

    tail_length = max_outliers + n_reference + 1
    tail = np.sort(np.partition(positive, -tail_length)[-tail_length:])[::-1]  # the largest first
    gaps = -np.diff(np.log(tail))
    spacings = gaps * np.arange(1, tail_length)
    wide_gaps = np.flatnonzero(gaps[:max_outliers] >= np.log(_min_ratios(tail, max_outliers)))

    # The innermost gap is tried first, since it cuts off all that the others do.
    for k in wide_gaps[::-1]:
        typical = max(spacings[k + 1 : k + 1 + n_reference].mean(), _MIN_TYPICAL_SPACING)
        # An exponential exceeds c times the mean of r others with probability (1 + c / r)^-r.
        p_value = (1 + spacings[k] / typical / n_reference) ** -n_reference
        if p_value < _MAX_P_VALUE or gaps[k] >= np.log(_MIN_UNTESTED_RATIO):
            return distances >= tail[k]
    return np.zeros(distances.shape, dtype=bool)


def _min_ratios(tail: Array, max_outliers: int) -> Array:
    """Return how many times as far out as the next each of the largest distances must lie."""
    is_continuous = len(np.unique(tail)) >= _MIN_DISTINCT_VALUES
    ties_with_largest = tail[:max_outliers] == tail[0]
    ranks = np.arange(1, max_outliers + 1)
    is_code = ties_with_largest & (ranks >= _MIN_CODE_REPEATS) & is_continuous
    return np.where(is_code, _MIN_CODE_RATIO, _MIN_RATIO)


def sample_rules_out_outliers(values: Array) -> bool:
    """Tell whether a sample of many values proves that ``find_outliers`` would find none.

    The values that the sample leaves out can only close its gaps. False proves nothing.
    """
    step = len(values) // _SAMPLE_SIZE
    if step < _MIN_SAMPLING_STEP:
        return False
    sample = np.sort(np.concatenate([values[::step], [values.min(), values.max()]]))
    deviations = sample - sample[len(sample) // 2]
    # The distances in both tails, the largest first, and further in than outliers can lie.
    tail_length = _SAMPLE_SIZE // 5
    tails = np.array([-deviations[:tail_length], deviations[::-1][:tail_length]])
    return bool((tails[:, :-1] < _SCREENING_MARGIN * _MIN_CODE_RATIO * tails[:, 1:]).all())

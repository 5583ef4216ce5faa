"""Check that no exact covariate was computed from noisy readings, and so shares their error.

The usual cases are a square, a product with another covariate, and size classes cut from a length.
"""

import numpy as np

from skcapture.data._study import Factor, Study
from skcapture.utils._findings import Finding
from skcapture.utils._messages import EstimatorName
from skcapture.utils._typing import Array

# No true covariate follows a noisy reading so closely that less of its variance is unexplained.
_MAX_UNEXPLAINED_SHARE = 2e-3
# With fewer distinct values, a reading is too coarse to test, and a column may be a set of classes.
_MIN_DISTINCT_VALUES = 12
# Smaller classes could line up with the readings by chance.
_MIN_CLASS_SIZE = 5
# A wider gap between two classes, in standard deviations of the readings, is a natural one.
_MAX_CLASS_GAP = 0.25
# A larger study is thinned to about this many rows, for speed.
_MAX_ROWS = 5000
# The most other columns that are tried as a factor of the readings, for speed.
_MAX_MULTIPLIERS = 12


def derived_covariate_findings(study: Study) -> list[Finding]:
    """Return a finding for each exact covariate that is a function of some noisy readings."""
    step = 1 + study.n_rows // _MAX_ROWS
    study = study.take(slice(None, None, step))
    findings = []
    for name in study.exact:
        noisy_name = _derived_from(study, name)
        if noisy_name is not None:
            findings.append(
                Finding(
                    f"{name!r} is treated as exact, but it is computed from the readings of "
                    f"{noisy_name!r}, so it shares their measurement error, which is not "
                    "corrected. That can create a spurious effect and bias the size. Drop the "
                    f"column and write the term in the formula, as in '{noisy_name} * sex'. "
                    "Squares, splines and binned values need ",
                    EstimatorName("SIMEX"),
                    ".",
                    code="derived_covariate",
                    direction="either",
                    remedy={"formula": ...},
                )
            )
    return findings


def _derived_from(study: Study, exact_name: str) -> str | None:
    """Return the first noisy covariate whose mean or first reading determines an exact column."""
    for noisy_name, readings in study.readings.items():
        multipliers = _multipliers(study, excluded=(exact_name, noisy_name))
        summaries = [readings.mean]
        if len(readings.labels) > 1:
            summaries.append(readings.first)
        for reading in summaries:
            if _is_function_of(study.exact[exact_name], reading, multipliers):
                return noisy_name
    return None


def _multipliers(study: Study, excluded: tuple[str, str]) -> list[Array]:
    """Return the columns that a reading may have been multiplied by, with factors as indicators."""
    mean_readings = {name: readings.mean for name, readings in study.readings.items()}
    multipliers: list[Array] = []
    for name, column in (mean_readings | study.exact).items():
        if name in excluded:
            continue
        if isinstance(column, Factor):
            for code in range(len(column.levels)):
                multipliers.append((column.codes == code).astype(float))
        else:
            multipliers.append(column)
    return multipliers[:_MAX_MULTIPLIERS]


def _is_function_of(column: Array | Factor, reading: Array, multipliers: list[Array]) -> bool:
    """Return whether a column follows from one (n,) reading, alone or times another column."""
    if isinstance(column, Factor):
        values = np.where(column.codes >= 0, column.codes, np.nan)
    else:
        values = column

    # Keep the rows that have both, in the order of their readings.
    has_both = ~np.isnan(reading) & ~np.isnan(values)
    rows = np.flatnonzero(has_both)[np.lexsort([values[has_both], reading[has_both]])]
    values = values[rows]
    reading = reading[rows]
    if len(np.unique(reading)) < _MIN_DISTINCT_VALUES or np.ptp(values) == 0:
        return False

    if isinstance(column, Factor):
        return _is_cut_from(values, reading)
    if len(np.unique(values)) < _MIN_DISTINCT_VALUES:
        if _is_cut_from(values, reading):
            return True
    elif _is_monotone_or_smooth(values):
        return True
    candidates = [np.ones(len(rows))] + [multiplier[rows] for multiplier in multipliers]
    return any(_is_cubic_in(values, reading, multiplier) for multiplier in candidates)


def _is_cut_from(values: Array, sorted_reading: Array) -> bool:
    """Return whether each value has one run of the readings, with no gap to make that natural."""
    class_sizes = np.unique(values, return_counts=True)[1]
    boundaries = np.flatnonzero(np.diff(values))
    if len(boundaries) != len(class_sizes) - 1 or class_sizes.min() < _MIN_CLASS_SIZE:
        return False
    gaps = np.diff(sorted_reading)[boundaries]
    return bool(gaps.min() > 0 and gaps.max() < _MAX_CLASS_GAP * sorted_reading.std())


def _is_monotone_or_smooth(values: Array) -> bool:
    """Return whether values, in the order of the readings, only rise, only fall or barely jump."""
    steps = np.diff(values)
    if steps.min() >= 0 or steps.max() <= 0:
        return True
    # Half the mean squared step estimates the variance about a smooth curve.
    return bool((steps**2).mean() < 2 * _MAX_UNEXPLAINED_SHARE * values.var())


def _is_cubic_in(values: Array, reading: Array, multiplier: Array) -> bool:
    """Return whether the values are all but a cubic in the reading, plus a multiple of another."""
    z = (reading - reading.mean()) / reading.std()
    without_reading = np.column_stack([np.ones(len(values)), np.nan_to_num(multiplier)])
    with_reading = np.hstack([without_reading * z[:, None] ** power for power in range(4)])
    if len(values) < 2 * with_reading.shape[1]:
        return False
    tolerance = _MAX_UNEXPLAINED_SHARE * _residual_variance(values, without_reading)
    if not tolerance > 1e-12 * values.var():
        return False  # the multiplier alone explains the values
    return _residual_variance(values, with_reading) < tolerance


def _residual_variance(values: Array, predictors: Array) -> float:
    coefficients = np.linalg.lstsq(predictors, values)[0]
    return float(np.var(values - predictors @ coefficients))

"""Check the replicates against the model of measurement error: normal, with the variances it gives.

Each check needs both strong evidence and a departure large enough to matter, so that clean studies
rarely draw a warning, however small or large they are.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtr, ndtr

from skcapture.checks._confirmation import confirmed_findings
from skcapture.checks._derived_covariates import derived_covariate_findings
from skcapture.data import _names as names
from skcapture.data._study import Factor, Readings, Study
from skcapture.preprocessing._instruments import sources_of
from skcapture.preprocessing._replicates import (
    pairs_read_together,
    pooled_covariance,
    reading_variance,
    readings_by_source,
    replicate_share,
)
from skcapture.results._estimate import Estimate
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Argument
from skcapture.utils._typing import Array

# The significance level of the tests.
_MAX_P_VALUE = 0.002
# An error with less than this share of the readings' variance biases nothing, whatever its shape.
_MIN_ERROR_SHARE = 0.02
# Two error variances that differ by less than this factor are as good as equal.
_MIN_VARIANCE_RATIO = 1.5
# Tails count as heavy only where the animals' variances scatter this many times more than normal.
_MIN_DISPERSION = 1.4
# A weaker correlation between two errors hardly moves the size.
_MIN_CORRELATION = 0.25
# A variance with fewer degrees of freedom is too rough to test.
_MIN_DF = 10
# A numeric covariate with more distinct values is compared in thirds, and not value by value.
_MAX_LEVELS = 5
# What the messages call those thirds.
_THIRDS = ("low", "middling", "high")


def error_findings(estimate: Estimate) -> list[Finding]:
    """Return whatever in the readings speaks against the error that a corrected fit assumed."""
    study = estimate.used_study
    check = partial(_replicate_findings, covariance=estimate.attributes["error_covariance_"])
    return [
        *confirmed_findings(check, study),
        *_identical_replicate_findings(estimate.estimator, study),
        *derived_covariate_findings(_with_modelled_exact_columns(estimate, study)),
    ]


def _with_modelled_exact_columns(estimate: Estimate, study: Study) -> Study:
    """Drop the exact columns that never reach the innermost model, since those can do no harm."""
    innermost = estimate.layers()[-1]
    modelled = study.exact if innermost.foreign else innermost.used_study.exact
    exact = {name: column for name, column in study.exact.items() if names.match(name, modelled)}
    return replace(study, exact=exact)


def _identical_replicate_findings(estimator: Any, study: Study) -> list[Finding]:
    """Find covariates whose error was estimated from replicates that all agree exactly."""
    for argument in ("error_variance", "reliability"):
        if getattr(estimator, argument, None) is not None:
            return []
    findings = []
    for name, readings in study.readings.items():
        are_identical = readings.number.max() > 1 and not readings.sum_of_squares.any()
        if are_identical and readings.variance is None:
            findings.append(
                Finding(
                    f"The replicates of {name!r} all agree exactly, so its error variance is 0 and "
                    "nothing is corrected. If they were copied from one reading, keep that one and "
                    "give ",
                    Argument("error_variance"),
                    " or ",
                    Argument("reliability"),
                    ". If the covariate has no measurement error, declare it as an exact "
                    "covariate (Z in Python).",
                    code="identical_replicates",
                    remedy={"error_variance": ...},
                )
            )
    return findings


class _Contrast(NamedTuple):
    """The two groups of animals with the least and the most error variance."""

    low_group: int
    high_group: int
    low_variance: float
    high_variance: float

    @property
    def ratio(self) -> float:
        return self.high_variance / max(self.low_variance, 1e-300)


@dataclass(frozen=True)
class _Replicates:
    """The animals that have two readings or more from one source."""

    rows: Array  # (n,) booleans: which of the study's rows they are
    # The other arrays have an entry for each of those rows.
    weights: Array
    sum_of_squares: Array  # about the animal's own mean
    df: Array  # the animal's number of readings, less one

    @classmethod
    def of(cls, readings: Readings, weights: Array) -> "_Replicates":
        weights = weights * replicate_share(readings)
        rows = (readings.number > 1) & (weights > 0)
        squares = readings.sum_of_squares
        if readings.variance is not None:
            # Each animal has its own error variance, so rescale them all to the mean variance.
            rows = rows & (readings.variance > 0)
            if rows.any():
                mean_variance = np.nanmean(readings.variance)
                squares = squares * mean_variance / np.where(rows, readings.variance, 1)
        return cls(rows, weights[rows], squares[rows], readings.number[rows] - 1.0)

    @property
    def total_df(self) -> float:
        return float(self.weights @ self.df)

    @property
    def variance(self) -> float:
        """The pooled error variance."""
        return float(self.weights @ self.sum_of_squares / self.total_df)

    def dispersion(self, expected_variance: Array | float) -> float:
        """Return the scatter of the animals' variances, over what normal errors would give.

        With normal errors, a sum of squares over the variance is chi-square: its mean is df and
        its variance is 2 df.
        """
        chi_squares = self.sum_of_squares / np.maximum(expected_variance, 1e-300)
        return float(self.weights @ (chi_squares - self.df) ** 2 / (2 * self.total_df))

    def contrast(self, groups: Array) -> _Contrast | None:
        """Compare the groups with the least and the most error; return None if they are alike."""
        df = np.bincount(groups, self.weights * self.df)
        variances = np.bincount(groups, self.weights * self.sum_of_squares) / np.maximum(df, 1e-300)
        tested = np.flatnonzero(df >= _MIN_DF)
        if len(tested) < 2:
            return None
        low = int(tested[np.argmin(variances[tested])])
        high = int(tested[np.argmax(variances[tested])])
        ratio = variances[high] / max(variances[low], 1e-6 * self.variance)

        # The log of a variance has a variance of 2 / df, and more where the tails are heavy.
        dispersion = max(self.dispersion(variances[groups]), 1.0)
        z = np.log(max(ratio, 1.0)) / np.sqrt(2 * dispersion * (1 / df[low] + 1 / df[high]))
        # Bonferroni's correction, for having chosen the most extreme of all ordered pairs.
        p_value = len(tested) * (len(tested) - 1) * ndtr(-z)
        if ratio > _MIN_VARIANCE_RATIO and p_value < _MAX_P_VALUE:
            return _Contrast(low, high, variances[low], variances[high])
        return None


def _replicate_findings(study: Study, covariance: Array) -> list[Finding]:
    """Check the replicates against the assumed covariance, which has a row for each source."""
    sources = sources_of(study.readings)
    by_source = readings_by_source(study)
    source_names = list(by_source)
    assumed_variances = covariance.diagonal()
    findings: list[Finding | None] = []

    for (covariate, _), name, assumed in zip(sources, source_names, assumed_variances, strict=True):
        replicates = _Replicates.of(by_source[name], study.weights)
        if assumed == 0 or replicates.total_df < _MIN_DF or replicates.variance == 0:
            continue
        whole_variance = reading_variance(study.readings[covariate], study.weights).value
        if max(replicates.variance, assumed) > _MIN_ERROR_SHARE * whole_variance:
            findings.append(_distribution_finding(name, by_source[name], replicates, study))
            findings.append(_variance_mismatch_finding(name, replicates, assumed))

    for a, b in pairs_read_together(sources):
        have_error = assumed_variances[a] != 0 and assumed_variances[b] != 0
        if have_error and covariance[a, b] == 0:
            findings.append(
                _correlation_finding(source_names[a], source_names[b], by_source, study.weights)
            )
    return [finding for finding in findings if finding is not None]


def _distribution_finding(
    name: str, readings: Readings, replicates: _Replicates, study: Study
) -> Finding | None:
    """Return the likeliest reason, if any, why the errors are not one normal distribution.

    One fault shows in several checks: unequal variances also look like heavy tails. So only the
    largest contrast in variance is reported, and heavy tails only where there is none.
    """
    candidates: list[tuple[float, Finding]] = []
    for covariate, column in study.exact.items():
        groups, labels = _labelled_groups(covariate, column, replicates.rows)
        contrast = replicates.contrast(groups)
        if contrast is not None:
            finding = _error_by_group_finding(name, covariate, labels, contrast, study)
            candidates.append((contrast.ratio, finding))

    contrast = replicates.contrast(_thirds(readings.mean[replicates.rows]))
    if contrast is not None:
        candidates.append((contrast.ratio, _error_by_value_finding(name, contrast)))

    if not candidates:
        return _heavy_tails_finding(name, replicates)
    _, finding = max(candidates)
    return finding


def _labelled_groups(name: str, column: Array | Factor, rows: Array) -> tuple[Array, list[str]]:
    """Group some rows by an exact covariate. Return each row's group, and each group's label."""
    if isinstance(column, Factor):
        codes, groups = np.unique(column.codes[rows], return_inverse=True)
        levels = (*column.levels, None)  # a missing value has the code -1
        return groups, [f"{name} = {levels[code]!r}" for code in codes]
    values, groups = np.unique(column[rows], return_inverse=True)
    if len(values) <= _MAX_LEVELS:
        return groups, [f"{name} = {value:g}" for value in values]
    return _thirds(column[rows]), [f"{name} is {third}" for third in _THIRDS]


def _thirds(values: Array) -> Array:
    """Return 0, 1 or 2 for each value in the lowest, the middle or the highest third."""
    return np.digitize(values, np.nanquantile(values, [1 / 3, 2 / 3]))


def _error_by_group_finding(
    name: str, covariate: str, labels: list[str], contrast: _Contrast, study: Study
) -> Finding:
    return Finding(
        f"The measurement error in {name!r} differs between groups: its variance is "
        f"{contrast.high_variance:.3g} where {labels[contrast.high_group]}, and "
        f"{contrast.low_variance:.3g} where {labels[contrast.low_group]}. Assuming one variance "
        "for all groups biases the size. Set ",
        Argument("error_by", covariate),
        f", or give an error variance for each {study.member}.",
        code="unequal_error_variance",
        direction="either",
        remedy={"error_by": covariate},
    )


def _error_by_value_finding(name: str, contrast: _Contrast) -> Finding:
    trend = "grows" if contrast.high_group > contrast.low_group else "shrinks"
    return Finding(
        f"The measurement error in {name!r} {trend} with its value: the error variance is "
        f"{contrast.high_variance:.3g} for {_THIRDS[contrast.high_group]} values, and "
        f"{contrast.low_variance:.3g} for {_THIRDS[contrast.low_group]} values. Assuming one "
        "variance for all values biases the size, and makes its interval miss the true size too "
        "often. Transform the readings so that the error variance is constant. If the error is a "
        "percentage of the value, take their logs.",
        code="unequal_error_variance",
        direction="either",
    )


def _heavy_tails_finding(name: str, replicates: _Replicates) -> Finding | None:
    # For normal errors the dispersion is 1, with a variance of at most 14 over the animals.
    standard_error = np.sqrt(14 / replicates.weights.sum())
    threshold = max(_MIN_DISPERSION, 1 + 3.5 * standard_error)
    if not replicates.dispersion(replicates.variance) > threshold:
        return None
    return Finding(
        f"The measurement errors in {name!r} have heavy tails: most replicates agree closely and "
        "a few are far apart. The correction assumes normal errors, so it may overcorrect the "
        "size. Look for typing errors among the readings. If some came from a less precise "
        "method, label them as a separate instrument.",
        code="heavy_tailed_error",
        direction="either",
    )


def _variance_mismatch_finding(
    name: str, replicates: _Replicates, assumed_variance: float
) -> Finding | None:
    """Test the assumed error variance against the replicates', by a two-sided chi-square test."""
    ratio = replicates.variance / assumed_variance
    # Heavy tails make the replicates' variance less precise, as fewer degrees of freedom would.
    df = replicates.total_df / max(replicates.dispersion(replicates.variance), 1.0)
    lower_tail = chdtr(df, df * ratio)
    p_value = 2 * min(lower_tail, 1 - lower_tail)
    if 1 / _MIN_VARIANCE_RATIO < ratio < _MIN_VARIANCE_RATIO or p_value > _MAX_P_VALUE:
        return None
    extent = "little" if ratio > 1 else "far"
    return Finding(
        f"The replicates of {name!r} give an error variance of {replicates.variance:.3g}, against "
        f"the {assumed_variance:.3g} that was assumed, so the size is corrected too {extent}. "
        "Check that the value you gave is the variance (not the standard deviation) of a single "
        "reading, in the units of the data as fitted. Or leave out ",
        Argument("error_variance"),
        " to estimate it from the replicates.",
        code="error_variance_mismatch",
        direction="either",
        remedy={"error_variance": None},
    )


def _correlation_finding(
    left_name: str, right_name: str, by_source: dict[str, Readings], weights: Array
) -> Finding | None:
    """Test whether the errors of two sources, which were taken as independent, are correlated."""
    left = by_source[left_name]
    right = by_source[right_name]
    covariance = pooled_covariance(left, right, weights)
    left_variance = pooled_covariance(left, left, weights)
    right_variance = pooled_covariance(right, right, weights)
    if covariance is None or left_variance is None or right_variance is None:
        return None
    sd_product = np.sqrt(left_variance.value * right_variance.value)
    if sd_product == 0:
        return None

    correlation = covariance.value / sd_product
    standard_error = np.sqrt(weights @ covariance.influence**2)
    p_value = 2 * ndtr(-abs(covariance.value) / max(standard_error, 1e-300))
    if abs(correlation) < _MIN_CORRELATION or p_value > _MAX_P_VALUE:
        return None
    return Finding(
        f"The measurement errors in {left_name!r} and {right_name!r} were taken as independent, "
        f"but their replicates have a correlation of {correlation:.2f}, which biases the size. "
        "Give ",
        Argument("error_variance"),
        " as a covariance matrix, or let the replicates estimate it.",
        code="correlated_errors",
        direction="either",
        remedy={"error_variance": None, "correlated_errors": True},
    )

"""Look for outliers among the covariates and the capture times, which may be typing errors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from skcapture.core._outliers import apart, find_outliers, sample_rules_out_outliers
from skcapture.data._study import Factor, Readings, Study
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Effect
from skcapture.utils._typing import Array

# No value within this many standard deviations of the mean is looked at further.
_MAX_ORDINARY_Z = 3.5
# In a very small study no value can lie that far out, so this share of the sum of squares serves.
_MAX_ORDINARY_SHARE = 0.7
# Beyond this share of a covariate's sum of squares, one row can turn its slope.
_HIGH_LEVERAGE = 0.15


@dataclass(frozen=True)
class UnusualRows:
    """Rows with an extreme value. ``finding`` is None where the value may well be right."""

    rows: Array
    finding: Finding | None


def unusual_rows(study: Study, covariates: Sequence[str]) -> Iterator[UnusualRows]:
    """The outliers and the rows of high leverage in each of those numeric covariates."""
    for name in covariates:
        if name in study.readings:
            readings = study.readings[name]
            yield from _outlying_values(study, name, readings.mean[None])
            yield from _discordant_readings(study, name, readings)
        elif name in study.varying:
            values = study.varying[name]
            if study.sampled is not None:
                values = np.where(study.sampled, values, np.nan)
            yield from _outlying_values(study, name, values)
        else:
            column = study.exact[name]
            if not isinstance(column, Factor):
                yield from _outlying_values(study, name, column[None])


def outlier_findings(study: Study) -> list[Finding]:
    """A finding for the outliers of each covariate, whether or not a model uses it."""
    unusual = unusual_rows(study, study.covariate_names)
    return [rows.finding for rows in unusual if rows.finding is not None]


def outlying_time_findings(study: Study) -> list[Finding]:
    """A finding if capture times that were pooled into periods have outliers."""
    if study.histories is not None or study.capture_times is None:
        return []
    rows = np.asarray(find_outliers(study.capture_times).any(axis=0))
    if not rows.any():
        return []
    return [
        Finding(
            f"A capture time in {study.name_rows(rows)} lies far from the rest and was pooled "
            "with the nearest period. If the study really ran that long, the size may be off "
            "either way. Check that time for a typing error.",
            code="outlying_time",
            direction="either",
            rows=study.row_labels(rows),
        )
    ]


def _outlying_values(study: Study, name: str, values: Array) -> Iterator[UnusualRows]:
    """``values`` has the shape (1, n), or (t, n) for a covariate that differs by occasion."""
    has_missing = np.isnan(values.sum())
    known = values[~np.isnan(values)] if has_missing else values.ravel()
    if len(known) < 2:
        return
    deviations = known - known.mean()
    largest_square = max(deviations.max(), -deviations.min()) ** 2
    sum_of_squares = deviations @ deviations
    has_leverage = largest_square > _HIGH_LEVERAGE * sum_of_squares

    # Two quick screens spare most covariates the sorting that the search for outliers needs.
    ordinary_share = min(_MAX_ORDINARY_Z**2 / len(known), _MAX_ORDINARY_SHARE)
    if largest_square <= sum_of_squares * ordinary_share:
        return
    if not has_leverage and sample_rules_out_outliers(known):
        return

    is_outlier = find_outliers(values)
    if is_outlier.any():
        rows = np.asarray(is_outlier.any(axis=0))
        yield UnusualRows(rows, _outlier_finding(study, name, values, is_outlier))
    elif has_leverage:
        squares = deviations**2
        # The rarer value of a 0/1 covariate has leverage, but is not unusual.
        others_vary = np.ptp(known[squares < squares.max()]) > 0
        if others_vary:
            is_extreme = values == known[squares.argmax()]
            yield UnusualRows(np.asarray(is_extreme.any(axis=0)), None)


def _outlier_finding(study: Study, name: str, values: Array, is_outlier: Array) -> Finding:
    rows = np.asarray(is_outlier.any(axis=0))
    others = values[~is_outlier]
    in_row_order = values.T[is_outlier.T]
    shown = ", ".join(f"{value:.6g}" for value in in_row_order[:3])
    return Finding(
        f"{name!r} is outlying in {study.name_rows(rows)}: {shown}, where the others run from "
        f"{np.nanmin(others):.6g} to {np.nanmax(others):.6g}. One outlier can hide the "
        "covariate's effect on capture probability, so ",
        Effect("the size may be too low and its interval too narrow"),
        ". If the value is a typing error, correct it or mark it as missing. If it is right, use "
        "the log of the covariate.",
        code="outlier",
        direction="low",
        rows=study.row_labels(rows),
    )


def _discordant_readings(study: Study, name: str, readings: Readings) -> Iterator[UnusualRows]:
    """The animals whose repeated readings, by one instrument, differ far more than the others'."""
    rows = np.zeros(study.n_rows, dtype=bool)
    for by_one_instrument in readings.by_instrument().values():
        rows |= apart(_standard_deviations(by_one_instrument))
    if not rows.any():
        return
    example = readings.values[:, rows.argmax()]
    shown = ", ".join(f"{value:.6g}" for value in example[~np.isnan(example)][:6])
    finding = Finding(
        f"The readings of {name!r} disagree grossly in {study.name_rows(rows)}, as in {shown}. "
        f"That distorts the {study.member}'s mean and the error variance. Correct the wrong "
        "reading, or mark it as missing.",
        code="discordant_readings",
        rows=study.row_labels(rows),
    )
    yield UnusualRows(rows, finding)


def _standard_deviations(readings: Readings) -> Array:
    """Each animal's standard deviation of its own readings; 0 where it has only one."""
    if len(readings.values) < 2:
        return np.zeros(readings.values.shape[1])
    return np.sqrt(np.maximum(readings.sum_of_squares, 0) / np.maximum(readings.number - 1, 1))

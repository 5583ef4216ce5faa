"""Values that look like slips of the hand."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skcapture.core._outliers import apart, find_outliers, is_unbroken
from skcapture.data._study import Factor, Readings, Study
from skcapture.utils._typing import Array

# No value within this many standard deviations of the mean is looked at further.
_PLAINLY_ORDINARY = 3.5
# Beyond this share of a covariate's sum of squares, one row can turn its slope.
_HIGH_LEVERAGE = 0.15


@dataclass(frozen=True)
class Unusual:
    rows: Array
    # None for rows that are extreme enough to sway a fit, but may well be right.
    message: str | None


def unusual(study: Study, covariates: list[str]) -> Iterator[Unusual]:
    for name in covariates:
        if name in study.readings:
            readings = study.readings[name]
            yield from _outlying(study, name, readings.mean[None])
            yield from _discordant(study, name, readings)
        elif name in study.varying:
            sampled = True if study.sampled is None else study.sampled
            yield from _outlying(study, name, np.where(sampled, study.varying[name], np.nan))
        elif not isinstance(column := study.exact[name], Factor):
            yield from _outlying(study, name, column[None])


def _outlying(study: Study, name: str, values: Array) -> Iterator[Unusual]:
    """``values`` is (cells, n)."""
    known = values.ravel() if not np.isnan(values.sum()) else values[~np.isnan(values)]
    if len(known) < 2:
        return
    gaps = known - known.mean()
    largest, total = max(gaps.max(), -gaps.min()) ** 2, gaps @ gaps
    if largest <= total * min(_PLAINLY_ORDINARY**2 / len(known), 0.7):
        return
    if largest <= _HIGH_LEVERAGE * total and is_unbroken(known):
        return
    squares = gaps**2
    if (cells := find_outliers(values)).any():
        others, rows = values[~cells], np.asarray(cells.any(axis=0))
        shown = ", ".join(f"{value:.6g}" for value in values.T[cells.T][:3])
        yield Unusual(
            rows,
            f"{name!r} is outlying in {study.name_rows(rows)}: {shown}, where the others run from "
            f"{np.nanmin(others):.6g} to {np.nanmax(others):.6g}. One such value can flatten the "
            "slope, and make the size too low and too sure. Correct it, or make it missing; if it "
            "is right, take the covariate's log.",
        )
    elif largest > _HIGH_LEVERAGE * total and np.ptp(known[squares < squares.max()]):
        yield Unusual(np.asarray((values == known[squares.argmax()]).any(axis=0)), None)


def _discordant(study: Study, name: str, readings: Readings) -> Iterator[Unusual]:
    spreads = [_spread(part) for part in readings.by_instrument().values()]
    if (rows := np.logical_or.reduce([apart(spread) for spread in spreads])).any():
        first = readings.values[:, rows.argmax()]
        shown = ", ".join(f"{value:.6g}" for value in first[~np.isnan(first)][:6])
        yield Unusual(
            rows,
            f"The readings of {name!r} disagree grossly in {study.name_rows(rows)}, as in {shown}. "
            "That distorts the animal's mean and the error variance. Correct the wrong reading, or "
            "make it missing.",
        )


def _spread(readings: Readings) -> Array:
    if len(readings.values) < 2:
        return np.zeros(readings.values.shape[1])
    return np.sqrt(np.maximum(readings.sum_of_squares, 0) / np.maximum(readings.number - 1, 1))

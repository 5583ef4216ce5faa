"""Check positivity: that every kind of animal had some chance of being measured.

Weighting and imputation let measured animals stand in for unmeasured ones that have the same
predictors. That fails for a class of animals of which none was measured.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from skcapture.core._distinct import distinct
from skcapture.data._study import Study
from skcapture.utils._findings import Finding
from skcapture.utils._messages import Effect, EstimatorName, Message
from skcapture.utils._plurals import agreeing, counted
from skcapture.utils._typing import Array

# A class with no measured animal is put down to the study's design below this p-value, which is
# corrected for the number of classes.
_SIGNIFICANCE = 1e-3
# A class that holds more than this share of the animals is reported whatever its p-value.
_MAX_CLASS_SHARE = 0.1
# A range of a continuous predictor is reported only if it holds more than this share of them.
_MIN_RANGE_SHARE = 0.01
# The probability of being measured is capped, so that a few unmeasured animals are no surprise.
_MAX_MEASURED_RATE = 0.9
# The tail of the capture counts always has thin cells. Animals caught this often stand for little
# but themselves, so merging their cells is harmless...
_MIN_HARMLESS_CAPTURES = 6
# ...provided that they are at most this share of the animals.
_MAX_HARMLESS_SHARE = 0.01


class PredictorTable(Protocol):
    """What unmeasured animals are matched on. The first predictor is the number of captures."""

    @property
    def names(self) -> list[str]: ...

    @property
    def values(self) -> Array:
        """The predictors, of shape (d, n)."""

    @property
    def discrete(self) -> Array:
        """Which predictors are discrete, of shape (d,)."""

    @property
    def detail(self) -> Array:
        """Which are details of the history, used only where the data allow, of shape (d,)."""


class PositivityResult(NamedTuple):
    """What to tell the user: a note for what is harmless, and a finding for what is not."""

    note: str | None
    finding: Finding | None


class _UnmeasuredClass(NamedTuple):
    n_animals: float
    description: str  # such as "n_captures = 1"


def check_positivity(
    study: Study, predictors: PredictorTable, measured: Array, merged: Array | None
) -> PositivityResult:
    """Look for animals that no measured animal resembles.

    ``measured`` flags the rows that have every covariate. ``merged`` flags those whose cell had no
    measured animal and was merged with another; it is None if the method has no cells.
    """
    weights = study.weights
    unmeasured = _unmeasured_class(predictors, measured, weights)
    if unmeasured is None:
        unmeasured = _unmeasured_range(predictors, measured, weights)

    note = None
    harmful_merger = None
    if merged is not None and merged.any():
        description = _describe_merger(study, predictors, merged)
        is_few = weights @ merged <= _MAX_HARMLESS_SHARE * weights.sum()
        if is_few and predictors.values[0, merged].min() >= _MIN_HARMLESS_CAPTURES:
            note = description
        else:
            harmful_merger = description

    if unmeasured is not None:
        return PositivityResult(note, _never_measured_finding(study, unmeasured, harmful_merger))
    if harmful_merger is not None:
        return PositivityResult(note, Finding(harmful_merger, code="merged_cells"))
    return PositivityResult(note, None)


def _never_measured_finding(
    study: Study, unmeasured: _UnmeasuredClass, merger: str | None
) -> Finding:
    n_seen = unmeasured.n_animals
    none = f"No {study.member}" if n_seen == 1 else f"None of the {n_seen:,.12g} {study.members}"
    return Finding(
        f"{none} with {unmeasured.description} was measured, so nothing shows what such "
        f"{study.members} are like, and the size cannot be corrected by weighting or imputation. "
        f"The fit assumes that they are like other {study.members}, and ",
        Effect("the size is too low if they are harder to catch"),
        ". ",
        EstimatorName("ParametricEM"),
        " can extrapolate to them. Alternatively, drop the covariate.",
        "" if merger is None else Message(" ", merger),
        code="never_measured",
        direction="low",
    )


def _describe_merger(study: Study, predictors: PredictorTable, merged: Array) -> str:
    example = _describe_row(predictors, int(merged.argmax()), _cell_columns(predictors))
    n_merged = float(study.weights @ merged)
    return (
        f"{counted(n_merged, study.member)} {agreeing(n_merged, 'is in a cell', 'are in cells')} "
        f"(a cell is a combination of the predictors' values) with no measured {study.member}, "
        f"such as {example}. Each such cell was merged with its nearest neighbour."
    )


def _describe_row(predictors: PredictorTable, row: int, columns: Sequence[int]) -> str:
    return ", ".join(f"{predictors.names[k]} = {predictors.values[k, row]:g}" for k in columns)


def _cell_columns(predictors: PredictorTable) -> list[int]:
    """Return the positions of the predictors that always define the cells."""
    return np.flatnonzero(predictors.discrete & ~predictors.detail).tolist()


def _classifications(predictors: PredictorTable) -> list[list[int]]:
    """List the ways to classify animals: by one predictor, by it and the count, and by cell."""
    discrete = np.flatnonzero(predictors.discrete).tolist()
    classifications = [[k] for k in discrete] + [[0, k] for k in discrete[1:]]
    cell_columns = _cell_columns(predictors)
    if len(cell_columns) > 2:
        classifications.append(cell_columns)
    return classifications


def _unmeasured_class(
    predictors: PredictorTable, measured: Array, weights: Array
) -> _UnmeasuredClass | None:
    """Find a class of the discrete predictors that is too large to be unmeasured by chance."""
    _, count_class = distinct(predictors.values[:1])
    n_by_count = np.bincount(count_class, weights)
    n_measured_by_count = np.bincount(count_class, weights * measured)
    n_animals = n_by_count.sum()

    classifications = _classifications(predictors)
    for columns in classifications:
        examples, row_class = distinct(predictors.values[columns])
        is_unmeasured = np.bincount(row_class, weights * measured) == 0
        sizes = np.where(is_unmeasured, np.bincount(row_class, weights), 0.0)
        if not sizes.any():
            continue

        # The rate at which the others were measured: those with the same number of captures, if
        # the class has a single such number, and otherwise all.
        if len(columns) > 1:
            count = count_class[examples]
            n_peers = n_by_count[count] - sizes
            rate = n_measured_by_count[count] / np.maximum(n_peers, 1e-9)
            rate = np.where(n_peers > 0, rate, 0.0)
        else:
            rate = n_measured_by_count.sum() / (n_animals - sizes)

        # P(none measured) = (1 - rate)^size, with Bonferroni's correction.
        n_tests = len(sizes) * len(classifications)
        p_values = n_tests * (1 - np.minimum(rate, _MAX_MEASURED_RATE)) ** sizes
        is_suspect = (p_values < _SIGNIFICANCE) | (sizes > _MAX_CLASS_SHARE * n_animals)
        suspect_sizes = np.where(is_suspect, sizes, 0.0)
        if suspect_sizes.any():
            largest = suspect_sizes.argmax()
            description = _describe_row(predictors, examples[largest], columns)
            return _UnmeasuredClass(suspect_sizes[largest], description)
    return None


def _unmeasured_range(
    predictors: PredictorTable, measured: Array, weights: Array
) -> _UnmeasuredClass | None:
    """Find a range of a continuous predictor that is too long to be unmeasured by chance."""
    if predictors.discrete.all():
        return None
    _, count_class = distinct(predictors.values[:1])
    rate = np.bincount(count_class, weights * measured) / np.bincount(count_class, weights)
    # -log P(a row's animals are all unmeasured), at the rate for their number of captures.
    surprisal = -weights * np.log1p(-np.minimum(rate, _MAX_MEASURED_RATE))[count_class]

    for k in np.flatnonzero(~predictors.discrete):
        values, value_of_row = np.unique(predictors.values[k], return_inverse=True)
        is_unmeasured = np.bincount(value_of_row, weights * measured) == 0
        # Each measured value starts a new run, which the unmeasured values after it belong to.
        run = np.cumsum(~is_unmeasured)
        n_by_value = np.where(is_unmeasured, np.bincount(value_of_row, weights), 0.0)
        surprisal_by_value = np.where(is_unmeasured, np.bincount(value_of_row, surprisal), 0.0)
        run_sizes = np.bincount(run, n_by_value)
        run_surprisals = np.bincount(run, surprisal_by_value)

        worst = run_surprisals.argmax()
        is_significant = run_surprisals[worst] > np.log(len(run_sizes) / _SIGNIFICANCE)
        if is_significant and run_sizes[worst] > _MIN_RANGE_SHARE * weights.sum():
            low, high = values[is_unmeasured & (run == worst)][[0, -1]]
            span = f"= {low:g}" if low == high else f"from {low:g} to {high:g}"
            return _UnmeasuredClass(run_sizes[worst], f"{predictors.names[k]} {span}")
    return None

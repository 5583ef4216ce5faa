"""Check a table's covariates, and add them to a study."""

from collections import Counter
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from skcapture.data import _names as names
from skcapture.data._column_roles import ColumnsByRole, Labelled, group_columns, in_order
from skcapture.data._columns import (
    Column,
    Table,
    as_numbers,
    holds_categories,
    holds_numbers,
    name_rows,
    reads_as_number,
)
from skcapture.data._covariate_types import Factor, Readings
from skcapture.data._study import Study
from skcapture.utils._arguments import listing
from skcapture.utils._plurals import counted
from skcapture.utils._typing import Array

# What names the rows in an error. Pass the study where there is one, as it knows a file's rows.
RowLabels: TypeAlias = Study | pd.Index | None

# Text with more distinct values than this, most of them numbers, is taken for numbers with a typo.
_MAX_NUMERIC_LEVELS = 10


def with_covariates(study: Study, columns: ColumnsByRole) -> Study:
    """The study with a table's covariates, checked."""
    readings = _check_readings(columns, study)
    exact = {
        name: check_covariate(column, f"Z's covariate {name!r}", study)
        for name, column in columns.exact.items()
    }
    repeated_categories = {
        name: _check_repeated_category(labelled)
        for name, labelled in columns.readings.items()
        if name not in readings
    }
    varying = {
        name: _check_varying(name, labelled, study) for name, labelled in columns.varying.items()
    }

    uses = Counter([*readings, *repeated_categories, *exact, *varying])
    ambiguous = sorted(name for name, count in uses.items() if count > 1)
    if ambiguous:
        raise ValueError(
            f"{listing(ambiguous)} names more than one covariate (with error, exact, or by "
            "occasion). Rename or drop one."
        )
    return replace(study, readings=readings, exact=repeated_categories | exact, varying=varying)


def check_readings(table: Table) -> dict[str, Readings]:
    """Check just the numeric covariates that are measured with error, and return them by name."""
    return _check_readings(group_columns(table), table.index)


def check_covariate(column: Column, what: str, rows: RowLabels) -> Array | Factor:
    """Read an exact covariate as numbers, or as categories if it is text."""
    if isinstance(column, pd.Categorical):
        return Factor(np.array(column.codes, dtype=np.intp), tuple(column.categories))
    # Complex numbers, dates and durations go this way too, to be refused with their own advice.
    if column.dtype.kind in "cmM" or holds_numbers(column):
        return finite_block([column], what, rows)[0]

    text = column.astype(str)
    # NumPy writes "nan" for a missing value among strings.
    is_missing = pd.isna(column) | np.isin(np.strings.strip(text), ("", "nan"))
    codes, levels = pd.factorize(np.where(is_missing, None, text), sort=True)
    is_number = reads_as_number(levels)
    if len(levels) > _MAX_NUMERIC_LEVELS and is_number.mean() > 0.5:
        cause = "" if is_number.all() else f" because of {listing(levels[~is_number])}"
        raise ValueError(
            f"{what} holds numbers as text{cause}, and would become "
            f"{counted(len(levels), 'category', 'categories')}. Convert it with pandas.to_numeric, "
            "or with astype('category') if the values are categories."
        )
    return Factor(codes, tuple(levels))


def finite_block(columns: list[Column], what: str, rows: RowLabels) -> Array:
    """Stack columns of numbers as (columns, n), allowing NaN but no infinity.

    The array is a copy, so that later changes to the input reach no fit.
    """
    values = np.array([as_numbers(column, what) for column in columns])
    is_infinite = np.isinf(values)
    if is_infinite.any():
        raise ValueError(
            f"{what} is infinite in {_name_rows(rows, is_infinite.any(axis=0))}. Correct the "
            "values, or write NaN for missing values."
        )
    return values


def with_variance(name: str, readings: Readings, column: Column, rows: RowLabels) -> Readings:
    """The readings with each animal's known error variance, checked."""
    what = f"The error variance of {name!r}"
    variance = finite_block([column], what, rows)[0]
    measured = readings.number > 0
    invalid = measured & (np.isnan(variance) | (variance < 0))
    if invalid.any():
        raise ValueError(
            f"{what} is missing or negative in {_name_rows(rows, invalid)}. Give the variance of "
            "one reading for every animal that was measured."
        )
    return replace(readings, variance=np.where(measured, variance, np.nan))


def _name_rows(rows: RowLabels, offending: Array) -> str:
    return rows.name_rows(offending) if isinstance(rows, Study) else name_rows(rows, offending)


def _check_readings(columns: ColumnsByRole, rows: RowLabels) -> dict[str, Readings]:
    """The readings of each numeric covariate. Repeated records of a category are left out."""
    checked = {}
    for name, labelled in columns.readings.items():
        if holds_categories(list(labelled.values())):
            continue
        has_summary = names.MEAN in labelled or names.FIRST in labelled
        if has_summary and len(labelled) > 1:
            raise ValueError(
                f"{name!r} has both readings and a summary of them ({listing(labelled)}). Keep "
                "either the readings or the summary."
            )
        labelled = _sorted_if_numbered(labelled)
        values = finite_block(list(labelled.values()), f"W's covariate {name!r}", rows)
        readings = Readings(values, tuple(labelled))
        if name in columns.variances:
            readings = with_variance(name, readings, columns.variances[name], rows)
        checked[name] = readings
    return checked


def _sorted_if_numbered(labelled: Labelled) -> Labelled:
    if not all(label.isdigit() for label in labelled):
        return labelled
    return {str(number): column for number, column in in_order(labelled).items()}


def _check_repeated_category(labelled: Labelled) -> Factor:
    """Combine the repeated records of a category, whose columns may each lack some levels."""
    labelled = _sorted_if_numbered(labelled)
    records = [
        check_covariate(column, "A categorical reading", None) for column in labelled.values()
    ]
    all_levels: dict[object, None] = {}
    for record in records:
        if isinstance(record, Factor):
            all_levels |= dict.fromkeys(record.levels)
    has_declared_order = all(isinstance(column, pd.Categorical) for column in labelled.values())
    levels = tuple(all_levels if has_declared_order else sorted(all_levels, key=str))

    repeats = []
    for record in records:
        if isinstance(record, Factor):
            # The final entry is what the code -1, a missing value, looks up.
            new_codes = np.array([*map(levels.index, record.levels), -1])
            repeats.append(new_codes[record.codes])
        else:  # a column with no values at all was read as numbers
            repeats.append(np.full(len(record), -1))
    return Factor.of_repeats(np.array(repeats), levels, tuple(labelled))


def _check_varying(name: str, labelled: Labelled, study: Study) -> Array:
    """The (t, n) values of a covariate that differs by occasion."""
    by_occasion = in_order(labelled)
    if tuple(by_occasion) != study.occasion_labels:
        raise ValueError(
            f"{name!r} differs by occasion, so it needs full histories and a column '{name}@j' for "
            f"each 'capture[j]'. It has {counted(len(by_occasion), 'column')}, for "
            f"{counted(len(study.occasion_labels), 'occasion')}."
        )
    return finite_block(list(by_occasion.values()), f"Covariate {name!r}", study)

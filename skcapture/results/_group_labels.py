"""Read which sub-population each animal belongs to."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skcapture.data._columns import as_array, is_table, series_name, table_columns
from skcapture.data._names import match
from skcapture.data._study import Factor, Study
from skcapture.utils._arguments import listing
from skcapture.utils._typing import Array, UserData

# A group's label in each of the columns that define the groups.
GroupKey = tuple[object, ...]


def covariate_names_in(by: UserData, study: Study) -> list[str] | None:
    """The covariates that ``by`` names, or None if it holds a label for each row instead."""
    names = [by] if isinstance(by, str) else by
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        return None
    are_labels = len(names) >= study.n_rows and not all(match(name, study.exact) for name in names)
    return None if are_labels or not names else list(names)


def labels_for(by: UserData, study: Study) -> pd.DataFrame:
    """Each row's labels, whether ``by`` names covariates or holds the labels themselves."""
    names = covariate_names_in(by, study)
    return labels_from_values(by, study) if names is None else labels_from_covariates(study, names)


def labels_from_covariates(study: Study, names: Sequence[str]) -> pd.DataFrame:
    """The study's exact covariates of those names, as a table of labels."""
    unknown = [name for name in names if match(name, study.exact) is None]
    if unknown:
        available = listing(study.exact) if study.exact else "none"
        raise ValueError(
            f"by names {listing(unknown)}, but the exact covariates are {available}. Name one of "
            "them, or pass a label for each animal."
        )
    labels = {}
    for name in names:
        name_in_study = match(name, study.exact)
        assert name_in_study is not None
        column = study.exact[name_in_study]
        labels[name] = column.to_pandas() if isinstance(column, Factor) else column
    return pd.DataFrame(labels)


def labels_from_values(by: UserData, study: Study) -> pd.DataFrame:
    """Check the labels that a user gave for each row, and return them as a table."""
    if is_table(by):
        columns = table_columns(by, "by")
    else:
        columns = {series_name(by, "group"): as_array(by, "by")}
    if not columns or any(column.shape != (study.n_rows,) for column in columns.values()):
        raise ValueError(
            f"by must name exact covariates, or hold a label for each of the {study.n_rows} rows "
            "that were fitted."
        )
    both_have_index = isinstance(by, pd.Series | pd.DataFrame) and study.index is not None
    if both_have_index and not by.index.equals(study.index):
        raise ValueError(
            "The index of the labels in by disagrees with that of the fitted data. Align them, "
            "or pass a NumPy array to pair the rows by position."
        )
    return pd.DataFrame(columns)


def group_numbers(labels: pd.DataFrame) -> Array:
    """The number of each row's group. A missing label is a group too."""
    return labels.groupby(list(labels), dropna=False, observed=True).ngroup().to_numpy()


def memberships(labels: pd.DataFrame) -> dict[GroupKey, Array]:
    """For each group, an array that is 1 in its rows and 0 in the others."""
    row_groups = group_numbers(labels)
    groups, first_rows = np.unique(row_groups, return_index=True)
    keys = labels.iloc[first_rows].itertuples(index=False, name=None)
    return {
        key: (row_groups == group).astype(float) for key, group in zip(keys, groups, strict=True)
    }

"""The numbers on each combination of lists."""

import pandas as pd
from sklearn.base import BaseEstimator

from skcapture.base._fitted import capture_model
from skcapture.data._columns import is_table
from skcapture.data._inputs import as_lists, is_capture_frame
from skcapture.data._validate import read_study
from skcapture.estimators.lists._list_model import ListModel, list_names
from skcapture.utils._typing import Array, UserData

# A combination that no one is on is shown where the model expects so many.
_MIN_EXPECTED_SHOWN = 0.5


def overlap_table(source: UserData, sample_weight: UserData = None) -> pd.DataFrame:
    """How many individuals are on each combination of lists, from the largest down.

    Parameters
    ----------
    source : capture frame, histories, or fitted :class:`~skcapture.LogLinear`
        The data, or a fit whose expected numbers are to be shown beside them.
    sample_weight : array-like of shape (n,), optional
        How many individuals each row stands for.

    Returns
    -------
    pandas.DataFrame
        ``observed``, and for a fit with a term for each list ``expected``. The index has a level of
        0 and 1 for each list.
    """
    model = None
    if isinstance(source, BaseEstimator):
        _, model = capture_model(source, "overlap_table")
        if not isinstance(model, ListModel):
            raise ValueError(
                "overlap_table takes capture data or a fitted LogLinear, and no other estimator."
            )
        study = model.study
    else:
        if is_table(source) and not is_capture_frame(source):
            source = as_lists(source)
        study = read_study(source, sample_weight=sample_weight)
    if study.histories is None:
        raise ValueError(
            "overlap_table needs to know which lists each individual is on, so counts are not "
            "enough."
        )

    names = list(list_names(study))
    table = _sum_by_combination(study.histories, study.weights, names).to_frame("observed")
    if isinstance(model, ListModel):
        combinations, numbers = model.expected()
        # A model that treats the lists alike has a cell for each number of lists, and no more.
        if combinations.shape[1] > len(names):
            expected = _sum_by_combination(combinations, numbers, names).rename("expected")
            table = pd.concat([table, expected], axis=1).fillna(0.0)
    table = table[(table["observed"] > 0) | (table.max(axis=1) >= _MIN_EXPECTED_SHOWN)]
    return table.sort_values(list(table), ascending=False, kind="stable")


def _sum_by_combination(is_listed: Array, numbers: Array, names: list[str]) -> pd.Series:
    """Add up the (n,) numbers whose columns of the (n_lists, n) ``is_listed`` are the same."""
    index = pd.MultiIndex.from_arrays(is_listed.astype(int), names=names)
    return pd.Series(numbers, index).groupby(level=list(range(len(names)))).sum()

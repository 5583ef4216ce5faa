"""Check ``occasion_covariates``: those, such as the weather, that belong to the occasions."""

from collections.abc import Mapping

import pandas as pd

from skcapture.data._check_covariates import check_covariate
from skcapture.data._columns import (
    Column,
    as_array,
    is_table,
    numbered_names,
    series_name,
    table_columns,
)
from skcapture.data._covariate_types import Factor
from skcapture.data._study import Study
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array, UserData


def occasion_variables(study: Study, covariates: UserData) -> dict[str, Array | Factor]:
    """The (t,) values of each covariate of the occasions, by its name."""
    if covariates is None:
        return {}
    if study.lists:
        raise ValueError(
            Message(
                "Lists have no order, so occasion_covariates cannot be matched to them. To give "
                "each list its own capture probability, use ",
                Argument("time", True),
                ".",
            )
        )
    if study.histories is None:
        raise ValueError(
            "The option 'occasion_covariates' needs to know on which occasions each animal was "
            "caught, but histories holds only counts. Pass full histories."
        )
    n_occasions = len(study.histories)
    variables = {}
    for name, column in _named_columns(covariates).items():
        n_missing = pd.isna(column).sum()
        if column.shape != (n_occasions,) or n_missing > 0:
            raise ValueError(
                f"occasion_covariates needs a value of {name!r} for each of the {n_occasions} "
                f"occasions, none missing; got shape {column.shape} with {n_missing} missing."
            )
        if name in study.covariate_names:
            raise ValueError(
                f"{name!r} is in occasion_covariates and in the data. Rename one of the two."
            )
        variables[name] = check_covariate(column, f"occasion_covariates {name!r}", None)
    return variables


def _named_columns(covariates: UserData) -> dict[str, Column]:
    argument = "occasion_covariates"
    if is_table(covariates):
        return table_columns(covariates, argument)
    if isinstance(covariates, Mapping):
        return {str(name): as_array(value, argument) for name, value in covariates.items()}
    array = as_array(covariates, argument)
    if array.ndim != 2:
        return {series_name(covariates, "occasion"): array}
    return dict(zip(numbered_names("occasion", array.shape[1]), array.T, strict=True))

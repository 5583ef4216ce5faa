"""Check the arguments that give a number for each covariate with error, as ``error_variance``."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from skcapture.data import _names as names
from skcapture.data._columns import as_array, as_numbers
from skcapture.utils._arguments import listing
from skcapture.utils._messages import ArgumentName, Message
from skcapture.utils._typing import Array, UserData


def labelled(value: UserData) -> UserData:
    """Turn a Series that is indexed by names into a dict. Anything else is returned as it is."""
    is_indexed_by_name = isinstance(value, pd.Series) and value.index.inferred_type == "string"
    return value.to_dict() if is_indexed_by_name else value


def by_covariate_names(
    values: Mapping[Any, Any], covariates: Collection[str], ignored: Collection[str]
) -> dict[Any, Any]:
    """Rename a dict's keys as the study names its covariates.

    The covariates that a formula left out (``ignored``) are dropped. A key that matches nothing is
    kept, for the caller to report.
    """
    renamed = {}
    for key, value in values.items():
        covariate = names.match(key, covariates)
        if covariate is not None:
            renamed[covariate] = value
        elif names.match(key, ignored) is None:
            renamed[key] = value
    return renamed


def per_covariate(
    value: UserData, covariates: list[str], argument: str, ignored: Collection[str] = ()
) -> Array:
    """One number for each covariate with error, from a number, a sequence or a dict."""
    value = labelled(value)
    if isinstance(value, Mapping):
        by_name = by_covariate_names(value, covariates, ignored)
        if set(by_name) != set(covariates):
            raise ValueError(
                Message(
                    ArgumentName(argument),
                    f" names {listing(by_name)}, but the covariates measured with error are "
                    f"{listing(covariates)}. Give a value for each of them.",
                )
            )
        value = [by_name[name] for name in covariates]
    values = as_numbers(as_array(value, argument), argument)
    if values.shape not in ((), (len(covariates),)):
        raise ValueError(
            Message(
                ArgumentName(argument),
                f" has shape {values.shape}, but needs one number, or one for each of "
                f"{listing(covariates)}.",
            )
        )
    return np.broadcast_to(values, len(covariates))


def check_variances(values: Array) -> None:
    """Refuse error variances that are negative, infinite or missing."""
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(
            Message(
                ArgumentName("error_variance"),
                f" must be finite and not negative; got {listing(values)}. It is the variance of "
                "one reading's error.",
            )
        )

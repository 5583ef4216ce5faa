"""Build a capture frame."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skcapture.data import _names as names
from skcapture.data._check_captures import with_occasions
from skcapture.data._columns import Column
from skcapture.data._inputs import as_lists, gather
from skcapture.data._validate import check_table
from skcapture.utils._typing import UserData


def make_capture_frame(
    histories: UserData,
    W: UserData = None,
    Z: UserData = None,
    n_occasions: UserData = None,
    instruments: UserData = None,
    *,
    lists: Sequence[str] | bool = False,
) -> pd.DataFrame:
    """Combine captures and covariates into a capture frame, the table that estimators fit.

    The inputs are checked. The result is a plain DataFrame whose column names say what each column
    holds, so it passes through pipelines, cross-validation and resampling as any other table does.

    Parameters
    ----------
    histories : array-like of shape (n, t) or (n,)
        The captures of n animals on t occasions: 0 and 1 (NaN where an animal could not be
        sampled), strings such as ``"01101"``, or each animal's number of captures.
    W : array-like of shape (n,), (n, m) or (n, m, s), dict or table, optional
        Covariates measured with error: m readings of s covariates, NaN where not taken. In a
        table, columns that share a stem (``mass1``, ``mass_2``) are readings of one covariate.
    Z : array-like of shape (n,) or (n, q), dict or table, optional
        Covariates measured without error. In a dict, an (n, t) array is a covariate that differs
        by occasion.
    n_occasions : int or array-like of shape (n,), optional
        The number of occasions, if ``histories`` holds capture counts. Leave it out for a register,
        whose counts have no fixed occasions.
    instruments : array-like of shape (m,) or (n, m), or dict of those, optional
        The instrument that took each column of readings, or each reading. With several
        covariates in ``W``, a dict by covariate.
    lists : list of str or bool, default=False
        Whether the captures are on lists, such as hospital registers, which have no time order.
        Give the names of the lists, or True to use a table's column names.

    Returns
    -------
    pandas.DataFrame
        A row for each animal, with the index of the pandas inputs.

    Examples
    --------
    >>> make_capture_frame(["101", "010"], {"mass": [[9.0, 9.4], [7.1, None]]}, {"sex": ["f", "m"]})
       capture[1]  capture[2]  capture[3]  mass[1]  mass[2] sex
    0           1           0           1      9.0      9.4   f
    1           0           1           0      7.1      NaN   m
    """
    if lists:
        histories = as_lists(histories, lists)
    table = gather(histories, W, Z, instruments)
    frame = with_occasions(check_table(table), n_occasions).to_frame()
    as_they_came = {
        name: column
        for name, column in table.columns.items()
        if name in frame and _keeps_its_type(name, column, frame[name])
    }
    return frame.assign(**as_they_came)


def _keeps_its_type(name: str, original: Column, checked: pd.Series) -> bool:
    """Whether a column goes into the frame as it came, and not as the study holds it.

    Dates and exact covariates do, unless they are numbers that came as Python objects.
    """
    if names.role_of(name).kind not in ("exact", "capture_time"):
        return False
    holds_numbers_as_objects = original.dtype == np.dtype(object) and checked.dtype.kind == "f"
    return not holds_numbers_as_objects

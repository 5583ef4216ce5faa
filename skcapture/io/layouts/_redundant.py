"""Leave out the columns that no model could use: constants, ids and copies of other columns."""

import numpy as np
import pandas as pd

from skcapture.data._columns import Column
from skcapture.data._identifiers import MAX_TERMS, holds_ids
from skcapture.data._names import role_of
from skcapture.io import _vocabulary as words
from skcapture.io.layouts._covariates import is_number, numbered_columns
from skcapture.io.tables._table import FieldTable
from skcapture.utils._typing import Array

# In fewer rows than this, a column may be constant or equal another by chance.
_MIN_ROWS = 10
# Text with no more values than this is never taken for ids.
_MAX_FEW_CATEGORIES = 10


def without_redundant(
    table: FieldTable, covariates: dict[str, Column], n_animals: int
) -> dict[str, Column]:
    """Leave out the redundant covariates, except those that were declared."""
    if len(table.rows) < _MIN_ROWS:
        return covariates
    in_series = numbered_columns(covariates)
    # The first column that had each fingerprint. A covariate may be a copy of a column of ``by``.
    originals = {
        _grouping_fingerprint(table.every[name].caseless_codes - 1): name for name in table.by
    }
    kept = {}
    for name, column in covariates.items():
        reason = None
        if role_of(name).kind == "exact" and name not in in_series:
            reason = _why_redundant(name, column, n_animals, originals)
        if reason is None or name in table.declared:
            kept[name] = column
        else:
            table.leave_out(name, reason)
    return kept


def _why_redundant(
    name: str, column: Column, n_animals: int, originals: dict[bytes, str]
) -> str | None:
    """The reason to leave a column out, if there is one. A new column joins ``originals``."""
    codes = pd.factorize(column)[0]  # -1 where the value is missing
    n_values = codes.max() + 1
    # Text with one value that is never missing makes no term in a model, and so does no harm.
    if n_values == 1 and (column.dtype.kind in "biuf" or (codes < 0).any()):
        return "it has only one value"
    if _looks_like_ids(name, column, n_values, n_animals):
        return "it looks like an id"
    if not is_number(column) and n_values > MAX_TERMS:
        return f"it has {n_values:,} categories, too many to fit"
    if n_values <= 1:
        return None

    if is_number(column) and n_values > 2:
        fingerprint = _measurement_fingerprint(column)
    else:
        fingerprint = _grouping_fingerprint(codes)
    original = originals.setdefault(fingerprint, name)
    return None if original == name else f"it holds the same information as {original!r}"


def _looks_like_ids(name: str, column: Column, n_values: int, n_animals: int) -> bool:
    if not is_number(column):
        return n_values > max(_MAX_FEW_CATEGORIES, n_animals / 2)
    if len(column) != n_animals or words.is_trait(name) or not holds_ids(column):
        return False
    # Serial numbers lie closer together than a measurement by which the rows were sorted.
    return bool(np.ptp(column) < 2 * len(column))


def _grouping_fingerprint(codes: Array) -> bytes:
    """Bytes that are equal for columns that group the rows alike, and are missing in the same."""
    return np.where(codes < 0, -1, pd.factorize(codes)[0]).tobytes()


def _measurement_fingerprint(values: Array) -> bytes:
    """Bytes that are equal for one measurement in any unit."""
    known = values[~np.isnan(values)]
    origin = known[0]
    unit = known[np.abs(known - origin).argmax()] - origin
    rescaled = np.round((values - origin) / unit, 6)
    return (rescaled + 0.0).tobytes()  # Adding 0.0 turns -0.0, which has other bytes, into 0.0.

"""Turn lists, arrays, and pandas or polars objects into plain named columns."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from skcapture.utils._arguments import listing
from skcapture.utils._typing import Array, UserData

# A NumPy array, or a pandas Categorical, which keeps the order of its levels.
Column = Any

# The most rows that a message names. Beyond that it gives their number.
_MAX_NAMED_ROWS = 5

# NumPy's codes for groups of dtypes, to test `dtype.kind` against.
REAL_KINDS = "biuf"  # booleans, integers and floats
TEXT_KINDS = "US"
TIME_KINDS = "mM"  # durations and dates


@dataclass(frozen=True)
class Table:
    """Named columns of one length, with the index that labels their rows in messages."""

    columns: dict[str, Column]
    index: pd.Index | None = None


def count_rows(columns: Mapping[Any, Column]) -> int:
    """The length of the first of some columns, of which there must be at least one."""
    return len(next(iter(columns.values())))


def name_rows(index: pd.Index | None, offending: Array) -> str:
    """Name the first few flagged rows: by label, or by position where there is no index."""
    positions = np.flatnonzero(offending)
    # One more than is shown, so that `listing` can tell that the list goes on.
    first_positions = positions[: _MAX_NAMED_ROWS + 1]
    labels = first_positions if index is None else index[first_positions]
    noun = "rows" if positions.size > 1 else "row"
    if index is not None and index.name and index.dtype.kind in "iu":
        noun = f"the {noun} with {index.name}"  # so that an id is not taken for a row's number
    text = f"{noun} {listing(labels, _MAX_NAMED_ROWS)}"
    if positions.size > _MAX_NAMED_ROWS:
        text += f" ({positions.size} in all)"
    return text


def is_table(value: object) -> bool:
    """Whether a value is a pandas or a polars DataFrame."""
    return isinstance(value, pd.DataFrame) or nw.dependencies.is_polars_dataframe(value)


def collected(value: UserData) -> UserData:
    """Evaluate a polars LazyFrame. Anything else is returned as it is."""
    return value.collect() if nw.dependencies.is_polars_lazyframe(value) else value


def series_name(value: object, default: str) -> str:
    """The name of a Series, or the default for a value that has no name."""
    name = getattr(value, "name", None)
    return name if isinstance(name, str) and name else default


def numbered_names(stem: str, count: int) -> list[str]:
    """Names for unnamed columns: ``z0``, ``z1``, ..., or just ``z`` if there is one."""
    return [stem] if count == 1 else [f"{stem}{number}" for number in range(count)]


def as_array(value: UserData, argument: str) -> Column:
    """Convert anything but a table to an array, keeping missing values and category order."""
    if isinstance(value, pd.Series | pd.Index):
        return value.to_numpy() if isinstance(value.dtype, np.dtype) else _from_pandas(value.array)
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return _from_pandas(value)
    if nw.dependencies.is_polars_series(value):
        return _from_polars(value)
    if sparse.issparse(value):
        raise ValueError(
            f"{argument} is sparse, which is not supported. Convert it with toarray()."
        )
    if isinstance(value, np.ma.MaskedArray):
        dtype = float if value.dtype.kind in REAL_KINDS else object
        return np.ma.filled(value.astype(dtype), np.nan)
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(
            f"The rows of {argument} differ in length. Pad the short ones with NaN."
        ) from None
    if array.dtype.kind in TEXT_KINDS and isinstance(value, list | tuple):
        # NumPy would turn the numbers and NaNs of a mixed list into text.
        return np.asarray(value, dtype=object)
    return array


def _from_pandas(array: Any) -> Column:
    """Convert one of pandas' extension arrays, whose missing values NumPy does not know."""
    if isinstance(array, pd.Categorical):
        return array
    if isinstance(array.dtype, pd.DatetimeTZDtype):
        return array.tz_convert(None).to_numpy()
    if array.dtype.kind in "iuf":
        return array.to_numpy(dtype=float, na_value=np.nan)
    return array.to_numpy(dtype=object, na_value=None)


def _from_polars(series: Any) -> Column:
    wrapped = nw.from_native(series, series_only=True)
    if isinstance(wrapped.dtype, nw.Enum):
        return pd.Categorical(wrapped.to_list(), categories=wrapped.dtype.categories)
    return series.to_numpy()


def table_columns(table: UserData, argument: str) -> dict[str, Column]:
    """The columns of a pandas or a polars table, by their names as text."""
    if isinstance(table.columns, pd.MultiIndex):
        raise ValueError(f"{argument} has several levels of column names. Flatten them to one.")
    names = [str(name) for name in table.columns]
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise ValueError(f"{argument} has several columns named {listing(repeated)}. Rename them.")
    if isinstance(table, pd.DataFrame):
        columns = [column for _, column in table.items()]
    else:
        columns = table.get_columns()
    return {name: as_array(column, argument) for name, column in zip(names, columns, strict=True)}


def holds_numbers(column: Column) -> bool:
    """Whether every value that is present is a number."""
    if isinstance(column, pd.Categorical):
        return False
    if column.dtype.kind != "O":
        return column.dtype.kind in REAL_KINDS
    return all(isinstance(item, Real | np.bool_) for item in column[~pd.isna(column)])


def holds_categories(columns: list[Column]) -> bool:
    """Whether the columns of one covariate's readings hold categories.

    Text with any number among it does not: it is taken for numbers with a typing error.
    """
    filled = [column for column in columns if pd.notna(column).any()]
    if not filled:
        return False
    if all(isinstance(column, pd.Categorical) for column in filled):
        return True
    if not all(_holds_text(column) for column in filled):
        return False
    texts = pd.unique(np.concatenate([np.asarray(column, dtype=object) for column in filled]))
    return not reads_as_number(texts).any()


def _holds_text(column: Column) -> bool:
    return np.asarray(column).dtype.kind in "OUS" and not holds_numbers(column)


def reads_as_number(texts: Array) -> Array:
    """A mask of the texts that could be converted to numbers."""
    return pd.notna(pd.to_numeric(texts, errors="coerce"))


def is_whole(values: Array, minimum: int) -> Array:
    """A mask of the values that are finite whole numbers of at least ``minimum``."""
    return np.isfinite(values) & (values >= minimum) & (values == np.floor(values))


def as_numbers(column: Column, what: str) -> Array:
    """Convert to floats, with NaN for what is missing. An error calls the column ``what``."""
    array = np.asarray(column)
    if array.dtype.kind in REAL_KINDS:
        return array.astype(float, copy=False)
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {what} must hold real numbers.")
    if array.dtype.kind in TIME_KINDS:
        raise ValueError(f"{what} holds dates or durations. Convert them to numbers, such as days.")
    array = np.where(pd.isna(array), np.nan, array.astype(object))
    if not holds_numbers(array):
        texts = dict.fromkeys(str(item) for item in array.flat if not isinstance(item, Real))
        raise ValueError(
            f"{what} must hold numbers, but has the text {listing(texts)}. Convert it with "
            "pandas.to_numeric, and write NaN for missing values."
        )
    return array.astype(float)


def shared_index(**arguments: UserData) -> pd.Index | None:
    """The index of the pandas arguments, which must all have the same one; None if none has one."""
    indexes = []
    for name, argument in arguments.items():
        values = argument.values() if isinstance(argument, Mapping) else [argument]
        indexes += [
            (name, value.index) for value in values if isinstance(value, pd.DataFrame | pd.Series)
        ]
    if not indexes:
        return None

    first_name, first_index = indexes[0]
    for name, index in indexes[1:]:
        # A difference in length has its own, plainer message later.
        if len(index) == len(first_index) and not index.equals(first_index):
            left, right = _first_difference(first_index, index)
            raise ValueError(
                f"The indexes of {first_name} and {name} disagree ({left!r} against {right!r}), "
                f"so their rows cannot be paired. Align them with {name}.loc[{first_name}.index]"
                ", or pass NumPy arrays to pair them by position."
            )
    return first_index


def _first_difference(left: pd.Index, right: pd.Index) -> tuple[Any, Any]:
    for left_label, right_label in zip(left, right, strict=True):
        if left_label != right_label:
            return left_label, right_label
    return None, None

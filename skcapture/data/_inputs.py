"""Gather the arguments of ``fit`` into the columns of a capture frame."""

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from skcapture.data import _names as names
from skcapture.data._check_captures import check_cells
from skcapture.data._columns import (
    TEXT_KINDS,
    Column,
    Table,
    as_array,
    collected,
    count_rows,
    is_table,
    name_rows,
    shared_index,
    table_columns,
)
from skcapture.data._covariate_inputs import assign_instruments, exact_columns, reading_columns
from skcapture.utils._arguments import listing
from skcapture.utils._findings import Finding
from skcapture.utils._messages import ArgumentName, Message
from skcapture.utils._plurals import agreeing, counted
from skcapture.utils._typing import Array, UserData
from skcapture.utils._warn import warn


def is_capture_frame(value: UserData) -> bool:
    """Whether a value is a table with a column that is named as a record of captures."""
    if not is_table(value):
        return False
    return any(names.role_of(str(name)).is_capture_record for name in value.columns)


def gather(
    histories: UserData, W: UserData = None, Z: UserData = None, instruments: UserData = None
) -> Table:
    """Put every input form into the columns of a capture frame. The values are checked later."""
    histories, W, Z = map(collected, (histories, W, Z))
    index = shared_index(histories=histories, W=W, Z=Z, instruments=instruments)
    columns = _history_columns(histories, index)
    has_covariate_arguments = W is not None or Z is not None
    if has_covariate_arguments and any(names.role_of(name).is_covariate for name in columns):
        raise ValueError(
            "histories is a capture frame that already holds covariates, so W and Z must be "
            "None. Add further covariates to the frame as columns."
        )
    return Table(_with_covariates(columns, W, Z, instruments), index)


def gather_covariates(W: UserData, Z: UserData) -> Table:
    """Put covariates that come without captures, as for a prediction, into named columns."""
    return Table(_with_covariates({}, W, Z, instruments=None), shared_index(W=W, Z=Z))


def as_lists(histories: UserData, lists: Sequence[str] | bool = True) -> UserData:
    """Rename the columns of captures as lists, and return them in a DataFrame.

    ``lists`` gives the lists' names. True takes those of a plain table's columns, or else the
    numbers of the occasions.
    """
    histories = collected(histories)
    if is_table(histories) and not is_capture_frame(histories):
        columns = table_columns(histories, "histories")
        captures = list(columns)
    else:
        columns = _history_columns(histories, None)
        captures = [name for name in columns if names.role_of(name).kind == "capture"]

    if isinstance(lists, bool):
        lists = [_default_list_name(name) for name in captures]
    names_each_once = len(set(lists)) == len(lists) == len(captures)
    if isinstance(lists, str) or not names_each_once:
        raise ValueError(
            Message(
                ArgumentName("lists"),
                f" must name each of the {len(captures)} columns of captures once; got {lists!r}.",
            )
        )
    new_names = {
        column: names.bracketed(names.LIST, name)
        for column, name in zip(captures, lists, strict=True)
    }
    renamed = {new_names.get(name, name): column for name, column in columns.items()}
    return pd.DataFrame(renamed, shared_index(histories=histories))


def _default_list_name(column_name: str) -> str:
    label = names.role_of(column_name).label
    return label if label else column_name


def _with_covariates(
    captures: dict[str, Column], W: UserData, Z: UserData, instruments: UserData
) -> dict[str, Column]:
    """Add the columns of W and Z to those of the captures, which may be none."""
    readings = reading_columns(W)
    if instruments is not None:
        readings = assign_instruments(readings, instruments)

    columns = dict(captures)
    for argument, covariates in (("W", readings), ("Z", exact_columns(Z))):
        for name, column in covariates.items():
            if columns and len(column) != count_rows(columns):
                raise ValueError(
                    f"{argument} has {counted(len(column), 'row')}, but there "
                    f"{agreeing(count_rows(columns), 'is', 'are')} "
                    f"{counted(count_rows(columns), 'animal')}. Give one row for each animal "
                    "caught, in the same order, with NaN for missing values."
                )
            if name in columns:
                raise ValueError(
                    f"{argument} has a column {name!r}, as another argument does. Rename or drop "
                    "one of the two."
                )
            columns[name] = column
    return columns


def _history_columns(histories: UserData, index: pd.Index | None) -> dict[str, Column]:
    """The first argument of ``fit`` as named columns: of captures, of counts, or a frame's own."""
    if is_table(histories):
        columns = table_columns(histories, "histories")
        if is_capture_frame(histories):
            return columns
        if len(columns) > 1:
            return _occasion_columns(columns, index)
        # A single column holds counts or strings, as a Series would.
        histories = next(iter(columns.values()), [])

    array = np.asarray(as_array(histories, "histories"))
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(
            "histories must have a row for each animal caught: an (n, t) array of 0 and 1, "
            f"strings such as '01101', counts, or a capture frame. Got shape {array.shape}."
        )
    if array.ndim == 1:
        if not _has_strings(array):
            return {names.N_CAPTURES: array}
        array = _parse_strings(array, index)
    return _numbered_captures(array.T)


def _numbered_captures(occasions: Collection[Column]) -> dict[str, Column]:
    return {
        names.bracketed(names.CAPTURE, number): column for number, column in enumerate(occasions, 1)
    }


def _has_strings(array: Array) -> bool:
    if array.dtype.kind == "O":
        return any(isinstance(item, str) for item in array)
    return array.dtype.kind in TEXT_KINDS


def _occasion_columns(columns: dict[str, Column], index: pd.Index | None) -> dict[str, Column]:
    """Read a plain table as one column for each occasion."""
    # The cells are checked here so that an error can use the table's own names.
    for name, column in columns.items():
        check_cells(column, name, index)
    odd_names = _unlike_the_others(columns)
    if odd_names:
        warn(
            Finding(
                f"histories has the columns {listing(odd_names)}, which are read as occasions "
                "although they are not named like the others. If they are covariates, pass them "
                "as Z.",
                code="covariate_as_occasion",
                remedy={"Z": ...},
            )
        )
    return _numbered_captures(columns.values())


def _unlike_the_others(column_names: Collection[str]) -> list[str]:
    """The names that break a numbered series, as ``sex`` does in ``y1, y2, sex``."""
    stems = {}
    for name in column_names:
        numbered = names.split_number(name)
        stems[name] = None if numbered is None else numbered[0]
    usual_stem, count = Counter(stems.values()).most_common(1)[0]
    if usual_stem is None or count < 2:
        return []
    return [name for name, stem in stems.items() if stem != usual_stem]


def _parse_strings(array: Array, index: pd.Index | None) -> Array:
    """Turn n strings such as ``"01.01"`` into (n, t) cells of 0 and 1, with NaN for a dot."""
    if array.dtype.kind == "O":
        not_text = np.array([not isinstance(item, str) for item in array])
        if not_text.any():
            raise ValueError(
                f"histories mixes strings with other values, in {name_rows(index, not_text)}. "
                "Give every animal a history such as '01101'."
            )
    text = np.strings.strip(array.astype(str))
    lengths = np.strings.str_len(text)
    width = max(int(lengths.max()), 1)
    too_short = lengths < width
    if too_short.any():
        raise ValueError(
            f"The strings in histories differ in length: those in {name_rows(index, too_short)} "
            f"have fewer than {width} characters. If leading zeros were lost, read the column "
            "again as text (dtype=str)."
        )

    characters = text.astype(f"U{width}").view("U1").reshape(len(text), width)
    caught = characters == "1"
    unsampled = characters == "."
    invalid = ~(caught | unsampled | (characters == "0")).all(axis=1)
    if invalid.any():
        raise ValueError(
            "The strings in histories may hold only 0, 1, and '.' for an occasion that was not "
            f"sampled; got {listing(text[invalid], 3)} in {name_rows(index, invalid)}."
        )
    if unsampled.any():
        return np.where(unsampled, np.nan, caught)
    return caught.astype(np.int8)

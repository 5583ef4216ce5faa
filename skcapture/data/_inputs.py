"""Name the columns of ``histories``, ``W`` and ``Z`` as a capture frame does."""

import warnings
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from skcapture._arguments import listing
from skcapture._typing import Array, UserData
from skcapture.data import _names as names
from skcapture.data._columns import (
    Column,
    Table,
    as_array,
    as_numbers,
    is_table,
    name_rows,
    series_name,
    shared_index,
    table_columns,
)


def is_capture_frame(value: object) -> bool:
    columns = getattr(value, "columns", ()) if is_table(value) else ()
    return any(names.role_of(str(name)).is_capture_record for name in columns)


def gather(
    histories: UserData, W: UserData = None, Z: UserData = None, instruments: UserData = None
) -> Table:
    """Put every input form into the columns of a capture frame. The values are checked later."""
    index = shared_index(histories=histories, W=W, Z=Z, instruments=instruments)
    columns = _history_columns(histories, index)
    if (
        (W is not None or Z is not None)
        and is_capture_frame(histories)
        and any(names.role_of(name).is_covariate for name in columns)
    ):
        raise ValueError(
            "histories is a capture frame that already holds covariates, so W and Z must be "
            "None. Add further covariates to the frame as columns."
        )
    n_rows = len(next(iter(columns.values())))
    return Table(_add_covariates(columns, W, Z, instruments, n_rows), index)


def gather_covariates(W: UserData, Z: UserData) -> Table:
    """The same for covariates alone, as given to predict."""
    return Table(_add_covariates({}, W, Z, None, None), shared_index(W=W, Z=Z))


def _add_covariates(
    columns: dict[str, Column], W: UserData, Z: UserData, instruments: UserData, n_rows: int | None
) -> dict[str, Column]:
    readings = _reading_columns(W)
    if instruments is not None:
        readings = _assign_instruments(readings, instruments)
    for argument, added in (("W", readings), ("Z", _exact_columns(Z))):
        for name, column in added.items():
            n_rows = len(column) if n_rows is None else n_rows
            if len(column) != n_rows:
                raise ValueError(
                    f"{argument} has {len(column)} rows, but there are {n_rows} animals. Give one "
                    "row for each animal caught, in the same order, with NaN for what is missing."
                )
            if name in columns:
                raise ValueError(f"{argument} has a column {name!r}, as another argument does.")
            columns[name] = column
    return columns


def _history_columns(histories: UserData, index: pd.Index | None) -> dict[str, Column]:
    if is_table(histories):
        columns = table_columns(histories, "histories")
        if is_capture_frame(histories):
            return columns
        if len(columns) > 1:
            return _occasion_columns(columns, index)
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
        is_text = array.dtype.kind in "US" or (
            array.dtype.kind == "O" and any(isinstance(item, str) for item in array)
        )
        if not is_text:
            return {names.N_CAPTURES: array}
        array = _parse_strings(array, index)
    return {names.bracketed(names.CAPTURE, j + 1): array[:, j] for j in range(array.shape[1])}


def _occasion_columns(columns: dict[str, Column], index: pd.Index | None) -> dict[str, Column]:
    """Read a plain table as one column for each occasion."""
    for name, column in columns.items():
        check_cells(column, name, index)
    stems = {name: (names.split_number(name) or (None,))[0] for name in columns}
    stem, count = Counter(stems.values()).most_common(1)[0]
    if stem is not None and 1 < count < len(stems):
        warnings.warn(
            f"histories has the columns {listing(n for n, s in stems.items() if s != stem)}, "
            "which are read as occasions although they are not named like the others. If they "
            "are covariates, pass them as Z.",
            stacklevel=6,
        )
    return {names.bracketed(names.CAPTURE, j + 1): c for j, c in enumerate(columns.values())}


def check_cells(column: Column, name: str, index: pd.Index | None) -> Array:
    """Check one occasion's cells, and return them as numbers."""
    values = np.asarray(column)
    if values.dtype.kind not in "biuf":
        values = as_numbers(values, f"Column {name!r} of histories, with cells of 0 and 1,")
    bad = (values != 0) & (values != 1) & (values == values)
    if bad.any():
        raise ValueError(
            f"histories must hold only 0 and 1 (NaN where an animal could not be sampled), but "
            f"column {name!r} has {listing(values[bad], 3)} in {name_rows(index, bad)}. Pass "
            "covariates as W or Z, or build one table with make_capture_frame. In a Pipeline, "
            "wrap scalers in OnCovariates, and give a ColumnTransformer "
            'set_output(transform="pandas") so that it keeps the column names.'
        )
    return values


def _parse_strings(array: Array, index: pd.Index | None) -> Array:
    if array.dtype.kind == "O":
        not_text = np.array([not isinstance(item, str) for item in array])
        if not_text.any():
            raise ValueError(
                f"histories mixes strings with other values, in {name_rows(index, not_text)}. "
                "Give every animal a history such as '01101'."
            )
    text = np.strings.strip(array.astype(str))
    lengths = np.strings.str_len(text)
    width = int(lengths.max())
    if (lengths != width).any() or width == 0:
        raise ValueError(
            f"The strings in histories differ in length: those in "
            f"{name_rows(index, lengths < max(width, 1))} have fewer than {max(width, 1)} "
            "characters. If leading zeros were lost, read the column again as text (dtype=str)."
        )
    cells = text.astype(f"U{width}").view("U1").reshape(len(text), width)
    caught, unsampled = cells == "1", cells == "."
    bad = ~(caught | unsampled | (cells == "0")).all(axis=1)
    if bad.any():
        raise ValueError(
            "The strings in histories may hold only 0, 1, and '.' for an occasion that was not "
            f"sampled; got {listing(text[bad], 3)} in {name_rows(index, bad)}."
        )
    return np.where(unsampled, np.nan, caught) if unsampled.any() else caught.astype(np.int8)


def _reading_columns(W: UserData) -> dict[str, Column]:
    if W is None:
        return {}
    if is_table(W) and any(isinstance(name, str) for name in W.columns):
        return _group_by_stem(table_columns(W, "W"))
    if isinstance(W, Mapping):
        blocks = {str(name): _numeric_block(value, f"W[{name!r}]") for name, value in W.items()}
    elif (array := _numeric_block(W, "W")).ndim == 3:
        count = array.shape[2]
        blocks = {f"w{k}" if count > 1 else "w": array[:, :, k] for k in range(count)}
    else:
        blocks = {series_name(W, "w"): array}
    columns = {}
    for name, block in blocks.items():
        if block.ndim not in (1, 2) or 0 in block.shape:
            raise ValueError(
                "W must have shape (n,), (n, readings) or (n, readings, covariates), or be a "
                f"dict of (n, readings) arrays; got shape {block.shape}."
            )
        if block.ndim == 1 and names.role_of(name).kind == "reading":
            columns[name] = block
            continue
        for j, column in enumerate(block.reshape(len(block), -1).T):
            columns[names.bracketed(name, j + 1)] = column
    return columns


def _numeric_block(value: UserData, what: str) -> Array:
    if is_table(value):
        columns = table_columns(value, what).values()
        return np.column_stack([as_numbers(column, what) for column in columns])
    return as_numbers(as_array(value, what), what)


def _group_by_stem(columns: dict[str, Column]) -> dict[str, Column]:
    """Columns that share a stem are replicates; the others are separate covariates."""
    stems = {}
    for name in columns:
        role, numbered = names.role_of(name), names.split_number(name)
        stems[name] = role.stem if role.kind == "reading" else numbered[0] if numbered else name
    sizes = Counter(stems.values())
    seen: Counter[str] = Counter()
    renamed = {}
    for name, column in columns.items():
        stem, role = stems[name], names.role_of(name)
        seen[stem] += 1
        if role.kind == "reading" and not role.label.isdigit():
            new_name = name
        else:
            shared = sizes[stem] > 1 or role.kind == "reading"
            new_name = names.bracketed(stem if shared else name, seen[stem])
        renamed[new_name] = as_numbers(column, f"Column {name!r} of W")
    return renamed


def _assign_instruments(columns: dict[str, Column], instruments: UserData) -> dict[str, Column]:
    blocks: dict[str, list[Column]] = {}
    for name, column in columns.items():
        blocks.setdefault(names.role_of(name).stem, []).append(column)
    if not isinstance(instruments, Mapping):
        if len(blocks) != 1:
            raise ValueError(
                f"W has {len(blocks)} covariates, so instruments must be a dict from a "
                "covariate's name to the labels of its readings."
            )
        instruments = dict.fromkeys(blocks, instruments)
    if unknown := [name for name in instruments if name not in blocks]:
        raise ValueError(f"instruments names {listing(unknown)}, but W has {listing(blocks)}.")
    result: dict[str, Column] = {}
    for stem, block in blocks.items():
        if stem in instruments:
            result |= split_by_instrument(stem, np.column_stack(block), instruments[stem])
        else:
            result |= {n: c for n, c in columns.items() if names.role_of(n).stem == stem}
    return result


def split_by_instrument(stem: str, values: Array, instruments: UserData) -> dict[str, Column]:
    """Sort (n, m) readings into the columns ``stem[instrument:k]``."""
    labels = np.asarray(instruments, dtype=object)
    n_rows, width = values.shape
    if width == 1 and labels.shape == (n_rows,):
        labels = labels[:, None]
    if labels.shape not in ((), (width,), (n_rows, width)):
        raise ValueError(
            f"instruments must give a label for each of the {width} columns of {stem!r}, or for "
            f"each of its {values.shape} cells; got shape {labels.shape}."
        )
    labels = np.broadcast_to(labels, values.shape)
    taken = ~np.isnan(values)
    unlabelled = (taken & (pd.isna(labels) | (labels.astype(str) == ""))).any(axis=1)
    if unlabelled.any():
        raise ValueError(
            f"instruments has no label for a reading of {stem!r} in {name_rows(None, unlabelled)}."
        )
    columns = {}
    labels = labels.astype(str)
    for instrument in pd.unique(labels.T[taken.T]):
        chosen = taken & (labels == instrument)
        slot = np.cumsum(chosen, axis=1) - 1
        packed = np.full((slot.max() + 1, n_rows), np.nan)
        packed[slot[chosen], np.nonzero(chosen)[0]] = values[chosen]
        for k, column in enumerate(packed):
            columns[names.bracketed(stem, f"{instrument}:{k + 1}")] = column
    return columns


def _exact_columns(Z: UserData) -> dict[str, Column]:
    if Z is None:
        return {}
    if is_table(Z) and any(isinstance(name, str) for name in Z.columns):
        blocks = table_columns(Z, "Z")
    elif isinstance(Z, Mapping):
        blocks = {str(name): as_array(value, f"Z[{name!r}]") for name, value in Z.items()}
    elif is_table(Z):
        blocks = {f"z{k}": column for k, column in enumerate(table_columns(Z, "Z").values())}
    elif (array := as_array(Z, "Z")).ndim == 2:
        count = array.shape[1]
        blocks = {f"z{k}" if count > 1 else "z": array[:, k] for k in range(count)}
    elif array.ndim == 1:
        blocks = {series_name(Z, "z"): array}
    else:
        raise ValueError(
            f"Z must have shape (n,) or (n, covariates); got shape {array.shape}. Pass a covariate "
            "that differs by occasion in a dict, as Z={'effort': array of shape (n, t)}."
        )
    columns = {}
    for name, block in blocks.items():
        role = names.role_of(name)
        if role.kind == "reading" or role.is_capture_record:
            raise ValueError(
                f"Z has a column {name!r}, a name that marks "
                f"{'a reading with error' if role.kind == 'reading' else 'captures'} in a capture "
                "frame. Rename it, or pass it in the argument where it belongs."
            )
        if block.ndim == 1:
            columns[name] = block
        elif block.ndim == 2:
            columns |= {f"{name}@{j + 1}": block[:, j] for j in range(block.shape[1])}
        else:
            raise ValueError(f"Z[{name!r}] must have shape (n,) or (n, t); got {block.shape}.")
    return columns

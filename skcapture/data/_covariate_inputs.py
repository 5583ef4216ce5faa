"""Name the columns of ``W`` and ``Z`` as a capture frame does."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from skcapture.data import _names as names
from skcapture.data._columns import (
    Column,
    as_array,
    as_numbers,
    holds_categories,
    is_table,
    name_rows,
    numbered_names,
    series_name,
    table_columns,
)
from skcapture.utils._arguments import listing
from skcapture.utils._typing import Array, UserData


def reading_columns(W: UserData) -> dict[str, Column]:
    """The covariates with error, as a column for each reading: ``mass[1]``, ``mass[2]``, ..."""
    if W is None:
        return {}
    if _has_named_columns(W):
        return _group_by_stem(table_columns(W, "W"))

    columns = {}
    for name, block in _reading_blocks(W).items():
        if block.ndim not in (1, 2) or 0 in block.shape:
            raise ValueError(
                "W must have shape (n,), (n, readings) or (n, readings, covariates), or be a "
                f"dict of (n, readings) arrays; got shape {block.shape}."
            )
        is_already_named = block.ndim == 1 and names.role_of(name).kind in ("reading", "variance")
        if is_already_named:
            columns[name] = block
        else:
            for number, column in enumerate(block.reshape(len(block), -1).T, 1):
                columns[names.bracketed(name, number)] = column
    return columns


def _has_named_columns(value: UserData) -> bool:
    """Whether a value is a table with names of its own, and not just pandas' 0, 1, 2, ..."""
    return is_table(value) and any(isinstance(name, str) for name in value.columns)


def _reading_blocks(W: UserData) -> dict[str, Array]:
    """Each covariate's readings by its name, from a dict or an array."""
    if isinstance(W, Mapping):
        return {str(name): _as_readings(value, f"W[{name!r}]") for name, value in W.items()}
    array = _as_readings(W, "W")
    if array.ndim != 3:
        return {series_name(W, "w"): array}
    return {name: array[:, :, k] for k, name in enumerate(numbered_names("w", array.shape[2]))}


def _as_readings(value: UserData, what: str) -> Array:
    """Convert readings to an array of floats, or of objects if they are categories."""
    if is_table(value):
        columns = list(table_columns(value, what).values())
    else:
        columns = [as_array(value, what)]
    flattened = [column if column.ndim == 1 else np.ravel(column) for column in columns]
    if holds_categories(flattened):
        arrays = [np.asarray(column, dtype=object) for column in columns]
    else:
        arrays = [as_numbers(column, what) for column in columns]
    return np.column_stack(arrays) if is_table(value) else arrays[0]


def _group_by_stem(columns: dict[str, Column]) -> dict[str, Column]:
    """Rename a table's columns so that those which share a stem are readings of one covariate."""
    stems = {name: _stem_of(name) for name in columns}
    replicates: dict[str, list[Column]] = {}
    for name, column in columns.items():
        replicates.setdefault(stems[name], []).append(column)

    n_named: Counter[str] = Counter()
    renamed = {}
    for name, column in columns.items():
        stem = stems[name]
        role = names.role_of(name)
        n_named[stem] += 1
        if role.kind in ("reading", "variance") and not role.label.isdigit():
            new_name = name  # such as mass[tape:1] or mass[variance], whose label has a meaning
        elif role.kind == "reading" or len(replicates[stem]) > 1:
            new_name = names.bracketed(stem, n_named[stem])
        else:
            new_name = names.bracketed(name, 1)  # a lone pc1 keeps its number
        if holds_categories(replicates[stem]):
            renamed[new_name] = column
        else:
            renamed[new_name] = as_numbers(column, f"Column {name!r} of W")
    return renamed


def _stem_of(name: str) -> str:
    """The covariate that a column may be a reading of: ``mass`` for ``mass[1]`` or ``mass_1``."""
    role = names.role_of(name)
    if role.kind == "reading":
        return role.stem
    numbered = names.split_number(name)
    return name if numbered is None else numbered[0]


def assign_instruments(columns: dict[str, Column], instruments: UserData) -> dict[str, Column]:
    """Apply the ``instruments`` argument to the columns of readings, which takes them apart."""
    by_covariate: dict[str, dict[str, Column]] = {}
    for name, column in columns.items():
        by_covariate.setdefault(names.role_of(name).stem, {})[name] = column
    if not isinstance(instruments, Mapping):
        if len(by_covariate) != 1:
            raise ValueError(
                f"W has {len(by_covariate)} covariates, so instruments must be a dict from a "
                "covariate's name to the labels of its readings."
            )
        instruments = dict.fromkeys(by_covariate, instruments)
    unknown = [name for name in instruments if name not in by_covariate]
    if unknown:
        raise ValueError(
            f"instruments names {listing(unknown)}, but W has {listing(by_covariate)}. Use the "
            "names of W's covariates."
        )

    assigned: dict[str, Column] = {}
    for stem, readings in by_covariate.items():
        if stem in instruments:
            values = np.column_stack(list(readings.values()))
            assigned |= split_by_instrument(stem, values, instruments[stem])
        else:
            assigned |= readings
    return assigned


def split_by_instrument(stem: str, values: Array, instruments: UserData) -> dict[str, Column]:
    """Sort (n, m) readings into the columns ``stem[instrument:1]``, ``stem[instrument:2]``, ..."""
    labels = _instrument_labels(stem, values, instruments)
    taken = ~np.isnan(values)
    columns = {}
    # The instruments come in the order of their first use, going down each column in turn.
    for instrument in pd.unique(labels.T[taken.T]):
        by_instrument = taken & (labels == instrument)
        # An animal's k-th reading by this instrument goes into the instrument's k-th column.
        slot = np.cumsum(by_instrument, axis=1) - 1
        animal = np.nonzero(by_instrument)[0]
        packed = np.full((slot.max() + 1, len(values)), np.nan)
        packed[slot[by_instrument], animal] = values[by_instrument]
        for number, column in enumerate(packed, 1):
            columns[names.bracketed(stem, f"{instrument}:{number}")] = column
    return columns


def _instrument_labels(stem: str, values: Array, instruments: UserData) -> Array:
    """The instrument of each of the (n, m) readings, as text."""
    labels = np.asarray(instruments, dtype=object)
    n_rows, n_readings = values.shape
    if n_readings == 1 and labels.shape == (n_rows,):
        labels = labels[:, None]
    if labels.shape not in ((), (n_readings,), (n_rows, n_readings)):
        raise ValueError(
            f"instruments must give a label for each of the {n_readings} columns of {stem!r}, or "
            f"for each of its {values.shape} cells; got shape {labels.shape}."
        )
    labels = np.broadcast_to(labels, values.shape)
    texts = labels.astype(str)
    is_blank = pd.isna(labels) | (texts == "")
    unlabelled = (is_blank & ~np.isnan(values)).any(axis=1)
    if unlabelled.any():
        raise ValueError(
            f"instruments has no label for a reading of {stem!r} in {name_rows(None, unlabelled)}. "
            "Give the instrument of every reading."
        )
    return texts


def exact_columns(Z: UserData) -> dict[str, Column]:
    """The exact covariates, as a column each, or as ``effort@1``, ``effort@2``, ... by occasion."""
    if Z is None:
        return {}
    columns = {}
    for name, block in _exact_blocks(Z).items():
        _check_exact_name(name)
        if block.ndim == 1:
            columns[name] = block
        elif block.ndim == 2:
            for occasion, column in enumerate(block.T, 1):
                columns[names.on_occasion(name, occasion)] = column
        else:
            raise ValueError(f"Z[{name!r}] must have shape (n,) or (n, t); got {block.shape}.")
    return columns


def _exact_blocks(Z: UserData) -> dict[str, Column]:
    """Each covariate's values by its name, from a table, a dict or an array."""
    if _has_named_columns(Z):
        return table_columns(Z, "Z")
    if isinstance(Z, Mapping):
        return {str(name): as_array(value, f"Z[{name!r}]") for name, value in Z.items()}
    if is_table(Z):
        return {f"z{k}": column for k, column in enumerate(table_columns(Z, "Z").values())}
    array = as_array(Z, "Z")
    if array.ndim == 1:
        return {series_name(Z, "z"): array}
    if array.ndim == 2:
        return dict(zip(numbered_names("z", array.shape[1]), array.T, strict=True))
    raise ValueError(
        f"Z must have shape (n,) or (n, covariates); got shape {array.shape}. Pass a covariate "
        "that differs by occasion in a dict, as Z={'effort': array of shape (n, t)}."
    )


def _check_exact_name(name: str) -> None:
    role = names.role_of(name)
    if role.kind == "reading" or role.is_capture_record:
        meaning = "a reading with error" if role.kind == "reading" else "captures"
        raise ValueError(
            f"Z has a column {name!r}, a name that marks {meaning} in a capture frame. Rename it, "
            "or pass it in the argument where it belongs."
        )

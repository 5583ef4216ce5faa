"""Choose the covariates among the columns that have no other role, and give each its type."""

import re

import numpy as np
import pandas as pd

from skcapture.data._columns import Column
from skcapture.data._names import covariate_role, role_of
from skcapture.io import _vocabulary as words
from skcapture.io._faults import Faults, fault, warn
from skcapture.io.layouts._flags import holds_only_flags
from skcapture.io.tables._cells import Cells, as_text
from skcapture.io.tables._dates import holds_clock_times, holds_dates
from skcapture.io.tables._labels import read_labels
from skcapture.io.tables._missing_codes import find_missing_codes, is_zero, without_zeros
from skcapture.io.tables._table import FieldTable
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, ArgumentName, Message
from skcapture.utils._typing import Array

_NUMBER_WITH_UNIT = re.compile(r"\d[\d.,]* ?(?:[mk]?g|[mc]m)")
# From here on, a float cannot hold every whole number.
_MAX_EXACT_INTEGER = 2**53


def read_covariates(table: FieldTable) -> dict[str, Column]:
    """Read the columns that were given no other role, less those that cannot be covariates."""
    categorical = table.find_all("categorical")
    unavailable = sorted(table.declared - set(table.columns))
    if unavailable:
        raise fault(
            f"{listing(unavailable)} cannot be a covariate, since a column that has another role "
            "or is dropped cannot also be one. Remove it from one of the arguments that name it.",
            code="unusable_column",
            column=unavailable[0] if len(unavailable) == 1 else None,
        )

    covariates = {}
    in_series = numbered_columns(table.columns)
    faults = Faults()
    for name, cells in _with_zeros_as_missing(table).items():
        is_declared = name in table.declared
        if not is_declared and table.options.covariates is not None:
            table.assign(name, "left out", Message(Argument("covariates"), " does not name it"))
            continue
        if not is_declared and not table.is_capture_frame:
            reason = _why_not_a_covariate(cells, in_series)
            if reason is not None:
                table.leave_out(name, reason)
                continue
        if name in categorical:
            covariates[name] = _read_categories(cells, table)
            continue
        # A faulty column that nobody asked for can simply be dropped.
        fallback_remedy = {} if is_declared else {"drop": [name]}
        with faults.of(**fallback_remedy):
            covariates[name] = _read_covariate(cells, table)
    faults.raise_any()

    for name in covariates.keys() & table.find_all("with_error"):
        if name not in categorical:
            _check_readings_are_not_mixed(covariates[name], table.every[name])
    return covariates


def is_number(column: Column) -> bool:
    """Whether a covariate holds numbers, and not text, categories or booleans."""
    return column.dtype.kind in "iuf"


def is_binary_code(values: Array) -> bool:
    """Whether numbers are a two-way code, as 0 and 1 or 1 and 2, and so not measurements."""
    distinct = set(np.unique(values[~np.isnan(values)]).tolist())
    return distinct <= {0, 1} or distinct <= {1, 2}


def numbered_columns(columns: dict[str, Column]) -> set[str]:
    """The names that belong to a numbered series, such as mass1 and mass2."""
    return set().union(*words.numbered_groups(columns).values())


def _with_zeros_as_missing(table: FieldTable) -> dict[str, Cells]:
    """The remaining columns, with a 0 in ``na_values`` applied to all but codes of 0 and 1."""
    if not any(is_zero(as_text(text)) for text in table.options.na_values or ()):
        return dict(table.columns)
    binary = {name for name, cells in table.columns.items() if holds_only_flags(cells)}
    for series in words.numbered_groups(table.columns).values():
        # A column of readings may hold nothing but zeros. The rest of its series shows what it is.
        if not binary.issuperset(series):
            binary -= set(series)
    return {
        name: cells if name in binary else without_zeros(cells)
        for name, cells in table.columns.items()
    }


def _why_not_a_covariate(cells: Cells, in_series: set[str]) -> str | None:
    """The reason to leave a column out, if its name or its cells give one."""
    if not any(cells.values) and cells.name not in in_series:
        return "it is empty"
    if words.key(cells.name) in words.NOTES:
        return "it holds notes"
    if holds_dates(cells) or holds_clock_times(cells):
        return "it holds dates or times"
    if _looks_like_merged_cells(cells):
        return "it seems to be written only in the first row of each block, and needs filling down"
    return None


def _looks_like_merged_cells(cells: Cells) -> bool:
    """Whether a column is mostly empty and has each label once, the first of them at the top.

    That is what becomes of merged cells when a sheet is saved as text.
    """
    labels = [text for text in cells.texts if text]
    if any(label.replace(".", "").replace(",", "").isdecimal() for label in labels):
        return False
    n_filled = cells.present.sum()
    has_each_label_once = len(labels) == n_filled
    return bool(cells.present[0] and has_each_label_once and 1 < n_filled <= len(cells.codes) / 5)


def _check_readings_are_not_mixed(column: Column, cells: Cells) -> None:
    if not is_number(column) and any(text[:1].isdigit() for text in cells.texts):
        message = Message(
            ArgumentName("with_error"),
            f" names {cells.name!r}, which holds both numbers and text. Correct the column, or "
            "if its values are categories, name it in ",
            Argument("categorical"),
            " too.",
        )
        raise fault(message, code="invalid_value", column=cells.name)


def _read_categories(cells: Cells, table: FieldTable) -> pd.Categorical:
    if isinstance(cells.typed, pd.Categorical):
        return cells.typed
    labels = read_labels(cells, table.options.case_sensitive)
    levels = sorted(set(labels) - {None})
    if all(level.isdecimal() for level in levels):
        levels.sort(key=len)  # The sort is stable, so this puts the numbers in numerical order.
    return pd.Categorical(labels, levels)


def _read_covariate(cells: Cells, table: FieldTable) -> Column:
    """Read a column as booleans, as text or as numbers, whichever its cells hold."""
    if isinstance(cells.typed, pd.Categorical):
        return cells.typed
    if table.is_capture_frame and cells.typed is not None:
        return cells.typed

    texts = [text.lower() for text in cells.texts]
    if any(texts) and set(texts) <= {"true", "false", ""}:
        is_true = cells.spread([text == "true" for text in texts])
        return is_true if all(texts) else np.where(cells.present, is_true, np.nan)
    if not table.is_capture_frame and cells.share(map(_NUMBER_WITH_UNIT.fullmatch, texts)) > 0.5:
        message = Message(
            f"{cells.quote(cells.present)}, which are numbers with a unit. Move the unit to "
            "the column's name, or name the column in ",
            Argument("categorical"),
            " if these are categories.",
        )
        raise fault(message, code="invalid_value", column=cells.name)
    if any(texts) and _may_be_text(cells.name, texts) and not table.numbers.is_numeric(cells):
        return read_labels(cells, table.is_capture_frame or table.options.case_sensitive)
    return _read_numbers(cells, table)


def _may_be_text(name: str, texts: list[str]) -> bool:
    """An exact covariate may be any text. Readings may be categories, if they have no digits."""
    kind = covariate_role(name).kind
    if kind == "reading":
        return not any(map(str.isdigit, "".join(texts)))
    return kind == "exact"


def _read_numbers(cells: Cells, table: FieldTable) -> Array:
    """Read a column as integers if all its numbers are whole, and otherwise as floats."""
    advice = Message(
        "Correct it, add it to ",
        Argument("na_values"),
        " if it marks a missing value, or name the column in ",
        Argument("categorical"),
        " or ",
        Argument("drop"),
        ".",
    )
    values = table.numbers.read(cells, advice)
    if table.is_capture_frame:
        # A saved frame keeps its types, so 3.0 stays a float.
        if not all(text.lstrip("-").isdecimal() for text in cells.texts):
            return values
    elif table.options.na_values is None:
        _warn_of_missing_value_codes(cells, values)
    are_whole = ((values == np.floor(values)) & (np.abs(values) < _MAX_EXACT_INTEGER)).all()
    return values.astype(np.int64) if are_whole else values


def _warn_of_missing_value_codes(cells: Cells, values: Array) -> None:
    is_code = find_missing_codes(values)
    if not is_code.any():
        return
    message = Message(
        f"{cells.quote(is_code)}, which is read as a number. If it marks a missing value, give it "
        "in ",
        Argument("na_values"),
        "; if not, pass ",
        Argument("na_values", []),
        ".",
    )
    warn(
        message,
        code="missing_value_code",
        column=cells.name,
        rows=cells.rows[is_code],
        na_values=[f"{code:g}" for code in np.unique(values[is_code])],
    )


def declared_readings(table: FieldTable, covariates: dict[str, Column]) -> dict[str, list[str]]:
    """The covariates that ``with_error`` names, each with its columns of readings."""
    stem_of: dict[str, str] = {}
    for stem, series in words.numbered_groups(covariates).items():
        stem_of |= dict.fromkeys(series, stem)

    readings = {}
    for declared in table.options.with_error or ():
        # A column such as mass[1] is a reading already.
        columns = [
            name for name in table.find("with_error", declared) if role_of(name).kind == "exact"
        ]
        if len(columns) == 1:
            readings[columns[0]] = columns
        elif columns:
            readings[stem_of[columns[0]]] = columns
    return readings


def measurement_series(covariates: dict[str, Column]) -> dict[str, list[str]]:
    """The numbered series of measurements, such as mass1 and mass2, by their stem."""
    measurements = {}
    for stem, series in words.numbered_groups(covariates).items():
        columns = [covariates[name] for name in series]
        if stem and all(map(is_number, columns)) and not is_binary_code(np.concatenate(columns)):
            measurements[stem] = list(series)
    return measurements

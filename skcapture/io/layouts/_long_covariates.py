"""Turn a long table's other columns into each animal's readings and exact covariates."""

from typing import Any

import numpy as np
import pandas as pd

from skcapture.data import _names as names
from skcapture.data._columns import Column, name_rows
from skcapture.data._covariate_inputs import split_by_instrument
from skcapture.io import _vocabulary as words
from skcapture.io._faults import Faults, FileError, Problem, fault, warn
from skcapture.io._limits import check_shape
from skcapture.io.layouts._covariates import (
    group_readings,
    is_code,
    is_number,
    read_covariates,
    shared_stems,
)
from skcapture.io.layouts._of_captures import of_animals
from skcapture.io.layouts._records import Records, commonest, count_values
from skcapture.io.layouts._redundant import without_redundant
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._labels import read_labels
from skcapture.io.tables._table import FieldTable
from skcapture.utils._arguments import listing
from skcapture.utils._typing import Array

# A column that differs within more of the recaptured animals than this is no trait with slips.
_SLIPS = 0.25


def covariate_columns(
    table: FieldTable, records: Records, instrument: Cells | None
) -> dict[str, Column]:
    instrument = instrument or table.take_known("instrument", words.INSTRUMENT)
    covariates = of_animals(read_covariates(table), records, table)
    covariates = without_redundant(table, covariates, len(records.ids))
    groups = _find_readings(covariates, records, table)
    repeated = [
        own[0] for own in groups.values() if len(own) == 1 and not is_number(covariates[own[0]])
    ]
    groups = {stem: own for stem, own in groups.items() if own[0] not in repeated}
    if instrument and not groups and table.options.given("covariates", "with_error") == []:
        table.leave_out(instrument.name, "no column holds readings for its instruments")
    blocks = {
        stem: np.column_stack([covariates[name] for name in group]).astype(float)
        for stem, group in groups.items()
    }
    columns: dict[str, Column] = {}
    for stem, values in blocks.items():
        # Readings of one record share a number, so a blank keeps its place beside the others.
        alike = [other for other in blocks.values() if other.shape == values.shape]
        held = np.logical_or.reduce(~np.isnan([values] if instrument else alike))
        columns |= _reading_columns(stem, values, held, instrument, records, table)
        check_shape(len(records.ids), len(columns), "the capture frame")
        why = (
            "with_error= names it"
            if table.options.with_error
            else "its numbers may vary within an animal"
        )
        table.roles |= dict.fromkeys(groups[stem], ("readings", why))
    faults = Faults()
    for name, column in covariates.items():
        if not any(name in group for group in groups.values()):
            with faults.of():
                read = _repeats if name in repeated else _exact
                columns |= read(name, column, records, table)
    faults.raise_any()
    return columns


def _find_readings(
    covariates: dict[str, Column], records: Records, table: FieldTable
) -> dict[str, list[str]]:
    if table.options.with_error is not None:
        return group_readings(table, covariates)
    groups = {}
    for name, column in covariates.items():
        if not is_number(column) or is_code(column) or words.key(name) in words.SEX:
            continue
        if names.role_of(name).kind == "variance":
            continue
        taken, different = count_values(column, records.animal)
        n_repeated, n_varying = (taken > 1).sum(), (different > 1).sum()
        if n_varying or not n_repeated:
            groups[name] = [name]
        if 0 < n_varying <= n_repeated / 5:
            warn(
                f"Column {name!r} is read as readings with error, although it varies within only "
                f"{n_varying} of the {n_repeated} animals that have it twice "
                f"({listing(records.ids[different > 1])}). Correct those if it is exact, or "
                "confirm it with with_error=."
            )
    for stem, group in shared_stems({name: covariates[name] for name in groups}).items():
        warn(
            f"The columns {listing(group)} are read as separate covariates. Confirm that by naming "
            f"each in with_error=, or pass with_error=[{stem!r}] if they are readings of one."
        )
    return groups


def _reading_columns(
    stem: str,
    values: Array,
    held: Array,
    instrument: Cells | None,
    records: Records,
    table: FieldTable,
) -> dict[str, Column]:
    """Gather (records, m) values into columns of each animal's readings, in time order."""
    record = np.repeat(np.arange(len(values)), values.shape[1])
    values = values.ravel()
    each = Records(records.ids, records.animal[record], records.when[record], records.rows[record])
    order, slot, width = each.slots(held.ravel())
    check_shape(len(records.ids), width, "the capture frame")
    readings = np.full((len(records.ids), width), np.nan)
    readings[each.animal[order], slot] = values[order]
    readings = readings[:, : 1 + slot[~np.isnan(values[order])].max(initial=0)]
    if instrument is None or not any(instrument.values) or not order.size:
        return {names.bracketed(stem, k + 1): column for k, column in enumerate(readings.T)}
    instrument.take(np.unique(record[order])).require(f"instrument for the reading of {stem!r}")
    used = read_labels(instrument, table.options.case_sensitive)[record[order]]
    most = pd.Series(used).groupby([used, each.animal[order]]).size().groupby(level=0).max()
    check_shape(len(records.ids), int(most.sum()), "the capture frame")
    labels = np.full(readings.shape, "", dtype=object)
    labels[each.animal[order], slot] = used
    return split_by_instrument(stem, readings, labels)


def _repeats(name: str, column: Column, records: Records, table: FieldTable) -> dict[str, Column]:
    """A category as it was read at each capture."""
    values = pd.Categorical(column)
    order, slot, width = records.slots(values.codes >= 0)
    check_shape(len(records.ids), width, "the capture frame")
    codes = np.full((width, len(records.ids)), -1)
    codes[slot, records.animal[order]] = values.codes[order]
    table.roles[name] = "readings", "its categories are kept as they were read"
    return {
        names.bracketed(name, k): pd.Categorical.from_codes(own, dtype=values.dtype)
        for k, own in enumerate(codes, 1)
    }


def _exact(name: str, column: Column, records: Records, table: FieldTable) -> dict[str, Column]:
    """An exact covariate, which may be written on only some of an animal's records."""
    known, rule = np.asarray(pd.notna(column)), table.options.conflicts
    taken, different = count_values(column, records.animal)
    conflicts = np.flatnonzero(different > 1)
    is_trait = len(conflicts) <= max(2, _SLIPS * (taken > 1).sum()) or words.key(name) in words.SEX
    if conflicts.size and rule == "error":
        raise _conflict(name, column, conflicts, is_trait, records, table)
    if not is_trait and name not in table.declared:
        table.leave_out(name, "it differs between the captures of many animals")
        return {}
    if conflicts.size and rule == "readings":
        return _repeats(name, column, records, table)
    table.roles[name] = "exact covariate", "an animal has one value of it"
    if not conflicts.size:
        order = np.lexsort((~known, records.animal))
        return {name: column[order[np.searchsorted(records.animal[order], np.arange(len(taken)))]]}
    best, is_tied = commonest(pd.factorize(column)[0] + 1, records.animal)
    unsure = different > 1 if rule == "missing" else is_tied
    settled = len(conflicts) - unsure.sum()
    warn(
        f"Column {name!r} differs within {len(conflicts)} of the animals "
        f"({listing(records.ids[conflicts])}): {settled} take their commonest value, and it is "
        f"missing for {unsure.sum()}."
    )
    values = pd.Series(column[best]).mask(unsure)
    return {name: values.array if isinstance(column, pd.Categorical) else values.to_numpy()}


def _conflict(
    name: str, column: Column, conflicts: Array, is_trait: bool, records: Records, table: FieldTable
) -> FileError:
    own = np.asarray(pd.notna(column)) & (records.animal == conflicts[0])
    others = f" So do {listing(records.ids[conflicts[1:]])}." if conflicts.size > 1 else ""
    found = (
        f"{records.name(conflicts[0])} has more than one {name!r}: "
        f"{listing(pd.unique(column[own]))} in {name_rows(records.rows, own)}.{others}"
    )
    involved = table.every[name].take(np.isin(records.animal, conflicts)).texts
    if codes := [text for text in involved if words.key(text) in words.UNKNOWN]:
        message = f"{found} If {listing(codes)} means unknown, pass na_values={codes!r}."
        return fault(message, na_values=codes)
    readings = " name it in with_error= if these are readings," if is_number(column) else ""
    rule = (
        " pass conflicts='majority', conflicts='missing' or conflicts='readings',"
        if is_trait
        else ""
    )
    message = f"{found} Correct the records,{readings}{rule} or leave the column out with "
    message += f"drop=[{name!r}]."
    fix: dict[str, Any] = {"conflicts": "majority"} if is_trait else {"drop": [name]}
    return FileError(Problem(message, code="conflicting_values", remedy=fix, column=name))

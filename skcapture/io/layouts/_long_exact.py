"""Give each animal of a long table one value of an exact covariate, and settle any conflicts."""

import numpy as np
import pandas as pd

from skcapture.data._columns import Column, name_rows
from skcapture.io import _vocabulary as words
from skcapture.io._faults import FileError, fault, warn
from skcapture.io.layouts._animal_traits import are_rare_conflicts, refuse_codes_for_unknown
from skcapture.io.layouts._covariates import is_number
from skcapture.io.layouts._long_readings import category_readings
from skcapture.io.layouts._records import Records, count_values, majority_records
from skcapture.io.tables._table import FieldTable
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, Message, Part
from skcapture.utils._plurals import agreeing, counted
from skcapture.utils._typing import Array


def exact_covariate(
    name: str, column: Column, records: Records, table: FieldTable
) -> dict[str, Column]:
    """The frame's column for a covariate, which may be written on only some of an animal's records.

    Where an animal has two values, the argument ``conflicts`` decides. There may then be no column,
    or a column for each reading.
    """
    n_values, n_distinct = count_values(column, records.animal)
    has_conflict = n_distinct > 1
    if not has_conflict.any():
        values = _first_known_values(column, records)
    else:
        # A trait is constant in an animal but for recording errors. Sex is one, however many.
        n_repeated = (n_values > 1).sum()
        is_trait = words.key(name) in words.SEX or are_rare_conflicts(
            has_conflict.sum(), n_repeated
        )
        rule = table.options.conflicts
        if rule == "error":
            raise _conflict_fault(name, column, has_conflict, is_trait, records, table)
        if not is_trait and name not in table.declared:
            table.leave_out(name, "it differs between the captures of many animals")
            return {}
        if rule == "readings":
            return category_readings(name, column, records, table)
        values = _settled_values(name, column, has_conflict, rule, records)
    table.roles[name] = "exact covariate", "an animal has one value of it"
    return {name: values}


def _first_known_values(column: Column, records: Records) -> Column:
    """Each animal's value, from the first of its records that has one."""
    is_missing = np.asarray(pd.isna(column))
    order = np.lexsort((is_missing, records.animal))
    first_of_animal = np.searchsorted(records.animal[order], np.arange(records.n_animals))
    return column[order[first_of_animal]]


def _settled_values(
    name: str, column: Column, has_conflict: Array, rule: str, records: Records
) -> Column:
    """Each animal's value by the rule "majority", for which a tie is missing, or "missing"."""
    majority_record, is_tied = majority_records(pd.factorize(column)[0] + 1, records.animal)
    is_missing = has_conflict if rule == "missing" else is_tied
    conflicting_ids = records.ids[has_conflict]
    warn(
        _resolution_text(
            name,
            rule,
            records.ids[has_conflict & ~is_missing],
            records.ids[has_conflict & is_missing],
        ),
        code="conflicts_settled",
        column=name,
        rows=conflicting_ids,
    )
    values = pd.Series(column[majority_record]).mask(is_missing)
    return values.array if isinstance(column, pd.Categorical) else values.to_numpy()


def _resolution_text(name: str, rule: str, by_majority: pd.Index, missing: pd.Index) -> str:
    """Say which animals are given their commonest value, and which a missing value."""

    def conflict(ids: pd.Index) -> str:
        subject = (
            f"Animal {listing(ids)} is"
            if len(ids) == 1
            else f"{counted(len(ids), 'animal')} ({listing(ids)}) are each"
        )
        return f"{subject} recorded with different values of {name!r}"

    sentences = []
    if len(by_majority):
        sentences.append(f"{conflict(by_majority)}, so the commonest value is used.")
    if len(missing):
        tie = "" if rule == "missing" else ", and none is the commonest"
        whose = agreeing(len(missing), "its", "their")
        sentences.append(f"{conflict(missing)}{tie}, so {whose} {name} is treated as missing.")
    return " ".join(sentences)


def _conflict_fault(
    name: str,
    column: Column,
    has_conflict: Array,
    is_trait: bool,
    records: Records,
    table: FieldTable,
) -> FileError:
    """The fault that shows the first animal with two values, and the ways to settle them."""
    animals = np.flatnonzero(has_conflict)
    is_shown = np.asarray(pd.notna(column)) & (records.animal == animals[0])
    conflict = (
        f"{records.name(animals[0])} has more than one {name!r}: "
        f"{listing(pd.unique(column[is_shown]))} in {name_rows(records.rows, is_shown)}."
    )
    if len(animals) > 1:
        conflict += (
            f" So {agreeing(len(animals) - 1, 'does', 'do')} {listing(records.ids[animals[1:]])}."
        )
    refuse_codes_for_unknown(table.every[name].take(has_conflict[records.animal]), conflict)

    parts: list[Part] = [f"{conflict} Correct the records,"]
    if is_number(column):
        parts += [
            " name the column in ",
            Argument("with_error"),
            " if these are repeated readings,",
        ]
    if is_trait:
        parts += [" pass ", Argument("conflicts", "majority")]
        parts += [", ", Argument("conflicts", "missing")]
        parts += [" or ", Argument("conflicts", "readings"), ","]
    message = Message(*parts, " or leave the column out with ", Argument("drop", [name]), ".")
    if is_trait:
        return fault(message, code="conflicting_values", column=name, conflicts="majority")
    return fault(message, code="conflicting_values", column=name, drop=[name])

"""Give all of an animal's records its sex or species, before those choose or divide the records."""

from dataclasses import replace

import numpy as np
import pandas as pd

from skcapture.io import _vocabulary as words
from skcapture.io._faults import fault, warn
from skcapture.io.layouts._records import majority_records
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._table import FieldTable
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, Message
from skcapture.utils._plurals import agreeing, counted
from skcapture.utils._typing import Array

# Recording errors do not explain conflicts in more than this share of the recaptured animals.
_MAX_SHARE_OF_CONFLICTS = 0.25
# But they may explain this many in a study of any size.
_MAX_CONFLICTS_IN_SMALL_STUDY = 2


def are_rare_conflicts(n_conflicting: int, n_repeated: int) -> bool:
    """Whether so few of the animals that were recorded twice differ that errors explain them."""
    return n_conflicting <= max(_MAX_CONFLICTS_IN_SMALL_STUDY, _MAX_SHARE_OF_CONFLICTS * n_repeated)


def refuse_codes_for_unknown(conflicting: Cells, conflict: str) -> None:
    """Propose ``na_values`` if the conflicting cells have a code such as "U" among them.

    ``conflict`` is the sentence that describes the conflict.
    """
    codes = [text for text in conflicting.texts if words.key(text) in words.UNKNOWN]
    if codes:
        message = Message(
            f"{conflict} If {listing(codes)} means unknown, pass ",
            Argument("na_values", codes),
            ".",
        )
        raise fault(message, code="invalid_value", column=conflicting.name, na_values=codes)


def fill_in_trait(table: FieldTable, name: str, study: Array) -> None:
    """Copy each animal's value of a trait to all its records. Each ``study`` has its own ids."""
    id_name = table.options.id
    id_columns = table.find("id", id_name) if id_name else table.candidates(words.ID)
    if len(id_columns) != 1 or id_columns[0] == name:
        return
    ids = table.every[id_columns[0]]
    trait = table.every[name]
    animal = _number_animals(ids, study)

    # These four have an item for each record.
    majority_record, is_tied = majority_records(trait.caseless_codes, animal)
    majority_record, is_tied = majority_record[animal], is_tied[animal]
    is_minority = (trait.caseless_codes > 0) & (
        trait.caseless_codes != trait.caseless_codes[majority_record]
    )
    has_conflict = np.bincount(animal, is_minority)[animal] > 0

    majority_codes = trait.codes[majority_record]
    if has_conflict.any() and _should_settle(table, ids, trait, has_conflict, animal):
        is_missing = (
            has_conflict if table.options.conflicts == "missing" else has_conflict & is_tied
        )
        missing_code = len(trait.values)
        codes = np.where(is_missing, missing_code, majority_codes)
    else:
        codes = np.where(has_conflict, trait.codes, majority_codes)
    if (codes == trait.codes).all():
        return

    filled = replace(trait, values=[*trait.values, None], codes=codes, typed=None)
    # Taking every row drops the values that no row has any longer.
    table.every[name] = filled.take(np.arange(len(codes)))
    if name in table.columns:
        table.columns[name] = table.every[name]


def _number_animals(ids: Cells, study: Array) -> Array:
    """Number each record's animal from 0. A record with no id is an animal of its own."""
    marked = study * (ids.caseless_codes.max() + 1) + ids.caseless_codes
    unmarked = -1 - np.arange(len(study))
    return pd.factorize(np.where(ids.present, marked, unmarked))[0]


def _should_settle(
    table: FieldTable, ids: Cells, trait: Cells, has_conflict: Array, animal: Array
) -> bool:
    """Report the ids that have two values, and say whether each is to be given one.

    Two sexes are a recording error. Two species may be two animals, as where each species has its
    own series of numbers.
    """
    n_conflicting = len(np.unique(animal[has_conflict]))
    if not are_rare_conflicts(n_conflicting, (np.bincount(animal) > 1).sum()):
        return False
    conflicting_ids = ids.take(has_conflict).texts
    conflict = (
        f"Column {trait.name!r} has conflicting values for {counted(n_conflicting, 'id')} "
        f"({listing(conflicting_ids)})"
    )
    if words.key(trait.name) not in words.SEX:
        warn(
            f"{conflict}, so {agreeing(n_conflicting, 'that id', 'each of those ids')} is read as "
            "two animals. If this is a typing error, correct the records.",
            code="id_in_two_groups",
            column=trait.name,
            rows=conflicting_ids,
        )
        return False

    refuse_codes_for_unknown(trait.take(has_conflict), f"{conflict}.")
    rule = table.options.conflicts
    if rule == "error":
        message = Message(
            f"{conflict}. Correct the records, or pass ",
            Argument("conflicts", "majority"),
            " or ",
            Argument("conflicts", "missing"),
            ".",
        )
        raise fault(message, code="conflicting_values", column=trait.name, conflicts="majority")
    message = Message(
        f"{conflict}. The values are resolved as ", Argument("conflicts", rule), " asks."
    )
    warn(message, code="conflicts_settled", column=trait.name, rows=conflicting_ids)
    return True

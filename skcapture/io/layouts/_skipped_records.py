"""Skip or refuse the records that are no capture of a known animal."""

import re

import numpy as np
import pandas as pd

from skcapture.data._columns import name_rows
from skcapture.io import _vocabulary as words
from skcapture.io._faults import fault, warn
from skcapture.io.layouts._records import Records
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._table import FieldTable
from skcapture.utils._messages import Argument, Message
from skcapture.utils._plurals import counted
from skcapture.utils._typing import Array

# What people write as the id of an animal that has no tag.
_PLACEHOLDER = re.compile(r"0+|9{2,}|x+|\W+|new|tbd", re.IGNORECASE)
# With fewer ordinary ids than this, there is no telling which ids are unlike the others.
_MIN_ORDINARY_IDS = 5


def skip_uncaught(
    table: FieldTable, is_uncaught: Array, objection: str, column: str | None = None
) -> None:
    """Skip the rows with no capture if ``skip`` allows it, or else raise the ``objection``."""
    _skip_or_refuse(table, is_uncaught, "uncaught", objection, column)


def _skip_or_refuse(
    table: FieldTable, is_faulty: Array, kind: str, objection: str, column: str | None
) -> None:
    """Leave out the rows of a kind that ``skip`` names, or refuse them with an offer to do so."""
    is_uncaught = kind == "uncaught"
    if is_faulty.all() or not table.options.skips(kind):
        skip = [] if is_faulty.all() else [kind]  # there is no offer to skip every row
        if skip:
            objection = Message(
                objection, " To leave such rows out, pass ", Argument("skip", kind), "."
            )
        raise fault(
            objection, code="no_capture" if is_uncaught else "missing_id", column=column, skip=skip
        )
    reason = "with no capture" if is_uncaught else "with no id"
    warn(
        f"Left out {counted(is_faulty.sum(), 'record')} {reason}: "
        f"{name_rows(table.rows, is_faulty)}.",
        code="uncaught_skipped" if is_uncaught else "unmarked_skipped",
        column=column,
        rows=table.rows[is_faulty],
    )
    table.keep(~is_faulty, reason)


def skip_unmarked(table: FieldTable, name: str, *, is_long: bool) -> None:
    """Skip or refuse the rows whose id is missing, or is a word or a placeholder for no tag."""
    ids = table.every[name]
    is_missing = ~ids.present
    says_unmarked = ids.spread([words.key(text) in words.NO_ID for text in ids.texts])
    is_placeholder = _find_placeholders(ids)
    may_skip = table.options.skips("unmarked")
    if may_skip:
        is_not_an_id = says_unmarked | is_placeholder
    elif is_long:
        is_not_an_id = says_unmarked
    else:
        # In a wide table, a row is one animal whatever its id says.
        is_not_an_id = np.zeros_like(is_missing)

    is_unmarked = is_missing | is_not_an_id
    if is_unmarked.any():
        objection = _objection_to_ids(ids, is_missing, is_not_an_id)
        _skip_or_refuse(table, is_unmarked, "unmarked", objection, name)
    elif is_long and table.options.skip is None and is_placeholder.any():
        _skip_placeholders(table, ids, is_placeholder)


def _objection_to_ids(ids: Cells, is_missing: Array, is_not_an_id: Array) -> str:
    sentences = []
    if is_missing.any():
        sentences.append(
            f"Column {ids.name!r} has no id in {name_rows(ids.rows, is_missing)}. Fill it in, or "
            "delete the row if it is not a record."
        )
    if is_not_an_id.any():
        sentences.append(
            f"{ids.quote(is_not_an_id)}, which does not tell one animal from another. Give each "
            "animal an id of its own, or delete the rows."
        )
    return " ".join(sentences)


def _skip_placeholders(table: FieldTable, ids: Cells, is_placeholder: Array) -> None:
    message = Message(
        f"{ids.quote(is_placeholder)}, which seems to stand for animals with no tag. Those records "
        "are left out. Confirm that with ",
        Argument("skip", "unmarked"),
        ", or keep them with ",
        Argument("skip", []),
        ".",
    )
    rows = ids.rows[is_placeholder]
    warn(message, code="placeholder_id", column=ids.name, rows=rows, skip=["unmarked"])
    table.keep(~is_placeholder, "with no id")


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def _find_placeholders(ids: Cells) -> Array:
    """Mark the rows with an id such as 0, -1 or 9999, where the other ids are nothing like it."""
    # Until the last line, the arrays have an item for each distinct id.
    texts = ids.texts
    numbers = pd.to_numeric(pd.Series(texts), errors="coerce").to_numpy(dtype=float)
    is_negative = numbers < 0
    is_suspect = np.array([bool(_PLACEHOLDER.fullmatch(text)) for text in texts]) | is_negative
    is_ordinary = ~is_suspect & np.array([bool(text) for text in texts])
    if is_ordinary.sum() < max(_MIN_ORDINARY_IDS, 2 * is_suspect.sum()):
        return np.zeros(len(ids.codes), dtype=bool)

    # An id with a single record stands for no more than one animal.
    is_repeated = np.bincount(ids.codes, minlength=len(texts)) > 1
    is_suspect &= is_repeated | is_negative

    ordinary_numbers = numbers[is_ordinary & ~np.isnan(numbers)]
    if ordinary_numbers.size:
        # 0 may start a series of small numbers, and 99 may lie within the series or near its end.
        starts_series = (numbers == 0) & (ordinary_numbers.min() < 20)
        is_near_series = (numbers > 0) & (numbers < 3 * ordinary_numbers.max())
        is_suspect &= ~starts_series & ~is_near_series
    elif ids.share(map(_has_digit, texts)) < 0.5:
        # Among ids that are made of letters, XX may be one like any other.
        is_suspect &= np.array([not text.isalpha() for text in texts])
    return ids.spread(is_suspect, bool)


def warn_of_shared_id(ids: Cells, records: Records, table: FieldTable) -> None:
    """Point out an id that several animals seem to share, as it often stands twice on an occasion.

    It must have most of such repeats, or be a word where the other ids have numbers.
    """
    is_repeat = pd.MultiIndex.from_arrays([records.animal, records.when]).duplicated()
    if table.options.skip == [] or len(ids.values) <= _MIN_ORDINARY_IDS or not is_repeat.any():
        return
    # These arrays have an item for each distinct id.
    n_repeats = np.bincount(ids.codes, is_repeat)
    has_most_repeats = n_repeats >= max(3, 0.75 * is_repeat.sum())
    has_digit = np.array([_has_digit(text) for text in ids.texts])
    is_repeated_word = (n_repeats > 1) & ~has_digit & (has_digit.mean() > 0.9)
    n_occasions = pd.Series(records.when[is_repeat]).groupby(ids.codes[is_repeat]).nunique()
    on_several_occasions = np.isin(np.arange(len(n_repeats)), n_occasions.index[n_occasions > 1])
    is_shared = (has_most_repeats | is_repeated_word) & on_several_occasions
    if not is_shared.any():
        return

    shared_ids = [text for text, shared in zip(ids.texts, is_shared, strict=True) if shared]
    has_shared_id = is_shared[ids.codes]
    message = Message(
        f"{ids.quote(has_shared_id)}, often several times on one occasion. If that id stands "
        "for animals with no tag, pass ",
        Argument("na_values", shared_ids),
        " and ",
        Argument("skip", "unmarked"),
        "; if not, pass ",
        Argument("skip", []),
        ".",
    )
    rows = ids.rows[has_shared_id]
    warn(message, code="shared_id", column=ids.name, rows=rows, affects_size=True)

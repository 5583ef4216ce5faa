"""Tell lists, which have no order, from occasions."""

import re

import numpy as np
import pandas as pd

from skcapture.data import _names as names
from skcapture.data._columns import Column
from skcapture.io import _vocabulary as words
from skcapture.io._faults import warn
from skcapture.io._limits import check_shape
from skcapture.io.layouts._histories import holds_flags
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._labels import read_labels
from skcapture.io.tables._table import FieldTable
from skcapture.utils._arguments import listing
from skcapture.utils._typing import Array


def suggest_no_order(labels: list[str]) -> bool:
    """Numbers, dates and words for a time put them in order, unless they number lists."""
    parts = [re.findall(r"[^\W\d_]+", label.casefold()) for label in labels]
    if all(words.LISTS.intersection(own) for own in parts):
        return True
    ordered = [
        any(map(str.isdigit, label)) or bool(words.IN_ORDER.intersection(own))
        for label, own in zip(labels, parts, strict=True)
    ]
    return 2 * sum(ordered) <= len(labels)


def as_lists(frame: pd.DataFrame, labels: list[str], table: FieldTable) -> pd.DataFrame:
    """Give the captures the role of lists if that was asked; if it may be meant, say so."""
    asked = table.options.lists
    captures = [name for name in frame if names.role_of(name).kind == "capture"]
    if asked and captures:
        labels = labels or [str(k + 1) for k in range(len(captures))]
        labels = asked if isinstance(asked, list) and not table.options.list_columns else labels
        if not len(captures) == len(labels) == len({*labels}):
            raise ValueError(
                f"lists must name each of the {len(captures)} columns of captures once; got "
                f"{listing(labels, 20)}."
            )
        renamed = (names.bracketed(names.LIST, label) for label in labels)
        return frame.rename(columns=dict(zip(captures, renamed, strict=True)))
    if asked is None and captures and labels and suggest_no_order(labels):
        warn(
            f"The names {listing(labels, 8)} suggest no order, so compare fits no behavioural "
            "model to them. If they are lists, which may depend on each other, pass lists=True. If "
            "they are occasions in time order, pass lists=False."
        )
        frame.attrs[names.UNORDERED] = True
    return frame


def names_lists(table: FieldTable) -> bool:
    """Whether lists were asked for, and a column says on which list each row is."""
    named = table.candidates((words.LISTS,)) if table.options.lists else []
    return len(named) == 1 and not holds_flags([table.columns[named[0]]])


def list_columns(cells: Cells, animal: Array, table: FieldTable) -> dict[str, Column]:
    """For a table with a row for each entry, whose ``cells`` say on which list it is."""
    cells.require("list")
    which, found = pd.factorize(read_labels(cells, table.options.case_sensitive), sort=True)
    labels, asked = list(map(str, found)), table.options.lists
    if isinstance(asked, list) and {*map(str.casefold, asked)} != {*map(str.casefold, labels)}:
        raise ValueError(
            f"lists names {listing(asked, 20)}, but {cells.name!r} holds {listing(labels, 20)}. "
            "Pass lists=True, and choose among them with where=."
        )
    check_shape(animal.max() + 1, len(labels), "the capture frame")
    listed = np.zeros((len(labels), animal.max() + 1), dtype=np.int8)
    listed[which, animal] = 1
    return {names.bracketed(names.LIST, k): own for k, own in zip(labels, listed, strict=True)}

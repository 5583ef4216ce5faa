"""Tell lists, which have no order, from occasions, and build the columns of lists."""

import re

import numpy as np
import pandas as pd

from skcapture.data import _names as names
from skcapture.data._columns import Column
from skcapture.io import _vocabulary as words
from skcapture.io._faults import fault, warn
from skcapture.io._limits import check_shape
from skcapture.io.layouts._flags import holds_mostly_flags
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._labels import read_labels
from skcapture.io.tables._table import FieldTable
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, ArgumentName, Message
from skcapture.utils._typing import Array

_YEAR_ALONE = re.compile(r"\D*(19|20)\d\d\D*")
_WORD = re.compile(r"[^\W\d_]+")


def _seem_unordered(labels: list[str]) -> bool:
    """Whether the names of columns of captures suggest no order in time.

    Numbers, dates and words for a time suggest an order, unless they number lists, as in "list 1".
    """
    if all(words.LISTS & _words_in(label) for label in labels):
        return True
    n_ordered = sum(map(_suggests_time, labels))
    return n_ordered <= len(labels) / 2


def _are_named_by_year(labels: list[str]) -> bool:
    """Whether each name has a year, and no other number that would make it a date."""
    return len(labels) > 1 and all(_YEAR_ALONE.fullmatch(label) for label in labels)


def _words_in(label: str) -> set[str]:
    return set(_WORD.findall(label.casefold()))


def _suggests_time(label: str) -> bool:
    return any(map(str.isdigit, label)) or bool(words.IN_ORDER & _words_in(label))


def suggested_captures(columns: list[str]) -> dict[str, list[str]]:
    """The argument that would name these columns of 0 and 1: as lists, or as occasions."""
    argument = "lists" if _seem_unordered(columns) else "captures"
    return {argument: columns}


def mark_lists(frame: pd.DataFrame, source_names: list[str], table: FieldTable) -> pd.DataFrame:
    """Rename a wide table's captures as lists if that was asked, or warn if it may be meant.

    ``source_names`` are the table's names for the captures. There are none for history strings.
    """
    captures = [name for name in frame if names.role_of(name).kind == "capture"]
    if not captures:
        return frame
    if table.options.lists:
        labels = _list_labels(source_names, len(captures), table)
        list_names = [names.bracketed(names.LIST, label) for label in labels]
        return frame.rename(columns=dict(zip(captures, list_names, strict=True)))

    if table.options.lists is None and source_names and _seem_unordered(source_names):
        message = Message(
            f"The names {listing(source_names, 8)} suggest no order in time, so compare fits "
            "no behavioural model to these columns. If they are lists (such as hospital "
            "registers), which may depend on each other, pass ",
            Argument("lists", True),
            ". If they are occasions in time order, pass ",
            Argument("lists", False),
            ".",
        )
        warn(message, code="possible_lists")
        frame.attrs[names.UNORDERED] = True
    elif table.options.lists is None and _are_named_by_year(source_names):
        message = Message(
            f"The columns {listing(source_names, 8)} are named by year, and are read as occasions. "
            "If each is that year's list, the lists may depend on each other: pass ",
            Argument("lists", True),
            ". If they are occasions in one closed population, pass ",
            Argument("lists", False),
            ".",
        )
        warn(message, code="possible_lists", affects_size=True)
    return frame


def _list_labels(source_names: list[str], n_lists: int, table: FieldTable) -> list[str]:
    """A label for each list: from the argument, from the table's columns, or else its number."""
    options = table.options
    if isinstance(options.lists, list) and not options.list_columns:
        labels = options.lists
    elif source_names:
        labels = source_names
    else:
        labels = [str(number) for number in range(1, n_lists + 1)]
    if len(labels) != n_lists or len(set(labels)) != n_lists:
        raise ValueError(
            Message(
                ArgumentName("lists"),
                f" must name each of the {n_lists} columns of captures once; got "
                f"{listing(labels, 20)}.",
            )
        )
    return labels


def has_column_of_lists(table: FieldTable) -> bool:
    """Whether lists were asked for, and a column says on which list each row is."""
    if not table.options.lists:
        return False
    candidates = table.candidates((words.LISTS,))
    return len(candidates) == 1 and not holds_mostly_flags([table.columns[candidates[0]]])


def list_columns(cells: Cells, animal: Array, table: FieldTable) -> dict[str, Column]:
    """A column of 0 and 1 for each list, from a long table whose ``cells`` name each row's list."""
    cells.require("list")
    list_of_row, levels = pd.factorize(read_labels(cells, table.options.case_sensitive), sort=True)
    labels = [str(level) for level in levels]
    declared = table.options.lists
    if isinstance(declared, list) and _caseless(declared) != _caseless(labels):
        message = Message(
            ArgumentName("lists"),
            f" names {listing(declared, 20)}, but column {cells.name!r} holds "
            f"{listing(labels, 20)}. Pass ",
            Argument("lists", True),
            ", and choose among the lists with ",
            Argument("where"),
            ".",
        )
        raise fault(message, code="invalid_value", column=cells.name)

    n_animals = animal.max() + 1
    check_shape(n_animals, len(labels), "the capture frame")
    is_listed = np.zeros((len(labels), n_animals), dtype=np.int8)
    is_listed[list_of_row, animal] = 1
    return {
        names.bracketed(names.LIST, label): column
        for label, column in zip(labels, is_listed, strict=True)
    }


def _caseless(labels: list[str]) -> set[str]:
    return {label.casefold() for label in labels}

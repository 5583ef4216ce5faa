"""Named columns of clean cells, and the role that each is given."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skcapture.data._names import role_of
from skcapture.io import _vocabulary as words
from skcapture.io._faults import Problem, fault, remark, warn
from skcapture.io._options import Options
from skcapture.io.tables._cells import MISSING, Cells, as_text
from skcapture.io.tables._gaps import is_zero
from skcapture.io.tables._numbers import NumberReader
from skcapture.io.tables._source import Columns, marks_captures
from skcapture.utils._arguments import listing
from skcapture.utils._typing import Array


@dataclass
class FieldTable:
    """The columns that have no role yet. A reader takes out those that it finds a role for."""

    columns: dict[str, Cells]
    rows: pd.Index
    numbers: NumberReader
    options: Options
    # A DataFrame's index, or the column that has no name and stands first in a file.
    row_names: pd.Index | Cells | None

    def __post_init__(self) -> None:
        self.names = list(self.columns)
        # Every column, whatever its role, and those that are made from them.
        self.every = dict(self.columns)
        # For each that has one: its role, and the reason.
        self.roles: dict[str, tuple[str, str]] = {}
        # The columns that tell studies apart.
        self.by: list[str] = []
        # Those from which a date was joined.
        self.joined: list[str] = []
        # Whether ``rows`` holds the row numbers of a file, and not the labels of a DataFrame.
        self.is_from_file = False
        self.mark_sampled()
        self.is_capture_frame = marks_captures(self.names)
        # The columns that the caller says are covariates.
        self.declared = {
            name
            for argument in ("covariates", "with_error", "categorical")
            for name in self.find_all(argument)
        }

    def find(self, argument: str, name: str) -> list[str]:
        """The column that an argument names, or the columns of which it names the stem."""
        wanted = as_text(name)
        groups = words.numbered_groups(self.names)
        for fold in (str, str.casefold):
            if found := [n for n in self.names if fold(n) == fold(wanted)]:
                return found
            found = [n for n in self.names if fold(role_of(n).stem) == fold(wanted)]
            found += [n for stem in groups if fold(stem) == fold(wanted) for n in groups[stem]]
            if found:
                return found
        raise ValueError(
            f"{argument} names {name!r}, but the columns are {listing(self.names, 30)}."
        )

    def find_all(self, argument: str) -> list[str]:
        given = getattr(self.options, argument) or []
        return [found for name in given for found in self.find(argument, name)]

    def find_one(self, argument: str, name: str) -> str:
        if len(found := self.find(argument, name)) > 1:
            raise ValueError(f"{argument} must name one column, but fits {listing(found)}.")
        return found[0]

    def assign(self, name: str, role: str, why: str) -> Cells:
        self.roles[name] = role, why
        return self.columns.pop(name, None) or self.every[name]

    def has(self, *roles: str) -> bool:
        return any(role in roles for role, _ in self.roles.values())

    def leave_out(self, name: str, reason: str) -> None:
        self.assign(name, "left out", reason)
        message = (
            f"Column {name!r} is left out, because {reason}. Confirm that with drop=[{name!r}], or "
            "name it in covariates=."
        )
        remark(Problem(message, code="column_left_out", column=name))

    def add(self, cells: Cells) -> None:
        """A column that is made from others."""
        self.names.append(cells.name)
        self.columns[cells.name] = self.every[cells.name] = cells

    def mark_sampled(self) -> None:
        """Take the present rows to show on which occasions the traps were set."""
        self.sampled = dict(self.every)
        self.kept: Array = np.arange(len(self.rows))

    def keep(self, chosen: Array) -> None:
        """Go on with some rows alone, given as flags or as positions."""
        if chosen.dtype == bool and chosen.all():
            return
        self.every = {name: cells.take(chosen) for name, cells in self.every.items()}
        self.columns = {name: self.every[name] for name in self.columns}
        self.rows, self.kept, labels = self.rows[chosen], self.kept[chosen], self.row_names
        if labels is not None:
            self.row_names = labels.take(chosen) if isinstance(labels, Cells) else labels[chosen]

    def take(self, argument: str, name: str) -> Cells:
        if name not in self.columns:
            raise ValueError(f"{argument} names {name!r}, which another argument names too.")
        return self.assign(name, argument, f"{argument}= names it")

    def take_named(self, argument: str) -> Cells | None:
        if (name := getattr(self.options, argument)) is None:
            return None
        return self.take(argument, self.find_one(argument, name))

    def candidates(self, tiers: tuple[frozenset[str], ...]) -> list[str]:
        """The columns with the best names for a role, less those declared to be covariates."""
        free = [name for name in self.columns if name not in self.declared]
        found = ([name for name in free if words.key(name) in tier] for tier in tiers)
        return next(filter(None, found), [])

    def take_known(self, argument: str, tiers: tuple[frozenset[str], ...]) -> Cells | None:
        if len(found := self.candidates(tiers)) > 1:
            raise fault(
                f"The columns {listing(found)} could each be the {argument}. Say which with "
                f"{argument}=, and leave out the others with drop= if they are not covariates.",
                **{argument: max(found, key=lambda name: self.columns[name].present.sum())},
            )
        return self.assign(found[0], argument, "its name is a usual one") if found else None


def make_table(source: Columns, options: Options) -> FieldTable:
    columns, separator = source.cells, source.separator
    row_names: pd.Index | Cells | None = source.row_names
    rows = columns[0].rows
    numbered = [(k, cells) for k, cells in enumerate(columns) if cells.name or any(cells.values)]
    if numbered and not numbered[0][1].name:
        row_names = numbered.pop(0)[1]
    if unnamed := [k + 1 for k, cells in numbered if not cells.name]:
        warn(f"Column {listing(unnamed)} has no name, and is left out. Name it or delete it.")
    columns = _tidy([cells for _, cells in numbered if cells.name], options)
    numbers = NumberReader(columns, options.decimal, separator)
    table = FieldTable({cells.name: cells for cells in columns}, rows, numbers, options, row_names)
    for name in dict.fromkeys(table.find_all("drop")):
        table.assign(name, "left out", "drop= names it")
    return table


def _tidy(columns: list[Cells], options: Options) -> list[Cells]:
    """Put the names in lower case, and mark the cells that are missing."""
    verbatim = marks_captures([cells.name for cells in columns])
    if not (verbatim or options.case_sensitive):
        columns = [replace(cells, name=cells.name.lower()) for cells in columns]
    if repeated := [n for n, count in Counter(c.name for c in columns).items() if count > 1]:
        raise ValueError(f"Several columns are named {listing(repeated)}. Rename them.")
    declared = {as_text(text).casefold() for text in options.na_values or ()}
    # A 0 has a meaning among the captures, so it is missing only once a column is a covariate.
    declared = {text for text in declared if not is_zero(text)}
    declared |= {text + end for text in declared if text[-1:].isdigit() for end in (".0", ",0")}
    tidy = []
    for cells in columns:
        usual = frozenset({"na", "nan", "nat"}) if verbatim else MISSING
        # Beside a plus, a minus is a category.
        missing = declared | (usual - {"-"} if "+" in cells.values else usual)
        values = [None if str(value).casefold() in missing else value for value in cells.values]
        typed = cells.typed if values == cells.values else None
        tidy.append(replace(cells, values=values, typed=typed))
    return tidy

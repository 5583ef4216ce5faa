"""Named columns of clean cells, and the role that each is given."""

from collections import Counter
from collections.abc import Set
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skcapture.data._columns import name_rows
from skcapture.data._names import role_of
from skcapture.io import _vocabulary as words
from skcapture.io._faults import fault, warn
from skcapture.io._ledger import Ledger
from skcapture.io._options import Options
from skcapture.io.tables._cells import MISSING, Cells, as_text
from skcapture.io.tables._missing_codes import is_zero
from skcapture.io.tables._numbers import NumberReader
from skcapture.io.tables._source import Columns, are_capture_frame_names
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, ArgumentName, Message
from skcapture.utils._plurals import agreeing, counted, named
from skcapture.utils._typing import Array

# A capture frame was written by a program, so only a program's spellings are missing values in it.
_MISSING_IN_CAPTURE_FRAME = frozenset({"na", "nan", "nat"})


@dataclass
class FieldTable:
    """A table that is being read. A reader takes out each column that it finds a role for.

    It is changed in place, in two ways. ``assign``, ``leave_out`` and the ``take`` methods remove a
    column from ``columns``, so that what remains at the end are the covariates; ``every`` keeps it.
    ``keep`` removes rows from both. A column that was taken before that still has the old rows, and
    must be fetched again with ``at_kept_rows``.
    """

    # The columns that have no role yet.
    columns: dict[str, Cells]
    # What messages call each row: its number in the file, or its label in a DataFrame.
    rows: pd.Index
    numbers: NumberReader
    options: Options
    # A DataFrame's index, or the column that has no name and stands first in a file.
    row_names: pd.Index | Cells | None
    # What has become of the source's rows so far.
    ledger: Ledger

    def __post_init__(self) -> None:
        self.names = list(self.columns)
        # Every column, whatever its role, and those that are made from them.
        self.every = dict(self.columns)
        # For each column that has a role: the role, and the reason for it.
        self.roles: dict[str, tuple[str, str]] = {}
        # The columns that tell studies apart.
        self.by: list[str] = []
        # The studies that were sampled, but have no record that `where` keeps.
        self.empty_studies: list[str] = []
        # The columns from which a date was joined.
        self.joined: list[str] = []
        # Whether ``rows`` holds the row numbers of a file, and not the labels of a DataFrame.
        self.is_from_file = False
        self.mark_sampled()
        # For each row, the position of its record in the source. Several rows may share one.
        self._source_row: Array = np.arange(len(self.rows))
        # Whether the columns are named as in this package's own format, as capture[1] is.
        self.is_capture_frame = are_capture_frame_names(self.names)
        # The columns that the caller says are covariates.
        self.declared: set[str] = set()
        for argument in ("covariates", "with_error", "categorical"):
            self.declared.update(self.find_all(argument))

    def find(self, argument: str, name: str) -> list[str]:
        """The column that an argument names, or the columns of which it names the stem."""
        groups = words.numbered_groups(self.names)
        # A match in the same letter case is preferred to one in any case.
        for fold in (str, str.casefold):
            wanted = fold(as_text(name))
            by_name = [column for column in self.names if fold(column) == wanted]
            if by_name:
                return by_name
            by_stem = [column for column in self.names if fold(role_of(column).stem) == wanted]
            for stem, group in groups.items():
                if fold(stem) == wanted:
                    by_stem += group
            if by_stem:
                return by_stem
        raise ValueError(
            Message(
                ArgumentName(argument),
                f" names {name!r}, but the columns are {listing(self.names, 30)}. Check the "
                "spelling.",
            )
        )

    def find_all(self, argument: str) -> list[str]:
        """All the columns that one of the options lists."""
        columns = []
        for name in getattr(self.options, argument) or ():
            columns += self.find(argument, name)
        return columns

    def find_one(self, argument: str, name: str) -> str:
        """The column that an argument names, which must be the only one that fits."""
        columns = self.find(argument, name)
        if len(columns) > 1:
            raise ValueError(
                Message(
                    ArgumentName(argument),
                    f" must name one column, but matches {listing(columns)}. Give the full name of "
                    "one.",
                )
            )
        return columns[0]

    def assign(self, name: str, role: str, why: str) -> Cells:
        """Give a column its role, and take it out. ``why`` is a clause to follow "because"."""
        self.roles[name] = role, why
        return self.columns.pop(name) if name in self.columns else self.every[name]

    def has(self, *roles: str) -> bool:
        """Whether some column has one of these roles."""
        return any(role in roles for role, _ in self.roles.values())

    def leave_out(self, name: str, reason: str) -> None:
        """Leave a column out of the frame, with a warning."""
        self.assign(name, "left out", reason)
        message = Message(
            f"Column {name!r} is left out, because ",
            reason,
            ". Confirm that with ",
            Argument("drop", [name]),
            ", or name it in ",
            Argument("covariates"),
            ".",
        )
        warn(message, code="column_left_out", column=name)

    def add(self, cells: Cells) -> None:
        """Add a column that is made from others."""
        self.names.append(cells.name)
        self.columns[cells.name] = cells
        self.every[cells.name] = cells

    def mark_sampled(self) -> None:
        """Take the present rows to show on which occasions the traps were set."""
        # Every column as it is now. `keep` removes no rows from these.
        self.sampled = dict(self.every)
        # The position of each remaining row among the rows of ``sampled``.
        self.kept: Array = np.arange(len(self.rows))

    def note_unused(self, is_unused: Array, reason: str, *, warns: bool = False) -> None:
        """Enter in the ledger some rows that give no animal, though they stay in the table."""
        is_gone = is_unused & ~np.isin(self._source_row, self._source_row[~is_unused])
        first_copies = np.unique(self._source_row[is_gone], return_index=True)[1]
        rows = self.rows[is_gone][first_copies]
        self.ledger = self.ledger.leaving_out(rows, reason)
        if warns and len(rows):
            text = (
                f"Left out {counted(len(rows), 'row')} {reason}: {name_rows(self.rows, is_gone)}."
            )
            warn(text, code="record_left_out", rows=rows)

    def keep(self, chosen: Array, reason: str, *, warns: bool = False) -> None:
        """Go on with some rows alone, given as flags or as positions.

        The others are entered in the ledger. ``reason`` is a phrase such as "with no id".
        """
        if chosen.dtype == bool and chosen.all():
            return
        is_unused = np.ones(len(self.rows), dtype=bool)
        is_unused[chosen] = False
        self.note_unused(is_unused, reason, warns=warns)
        self._source_row = self._source_row[chosen]
        self.every = {name: cells.take(chosen) for name, cells in self.every.items()}
        self.columns = {name: self.every[name] for name in self.columns}
        self.rows = self.rows[chosen]
        self.kept = self.kept[chosen]
        if isinstance(self.row_names, Cells):
            self.row_names = self.row_names.take(chosen)
        elif self.row_names is not None:
            self.row_names = self.row_names[chosen]

    def at_kept_rows(self, cells: Cells) -> Cells:
        """A column that was taken earlier, without the rows that were removed since."""
        return self.every[cells.name]

    def take(self, argument: str, name: str) -> Cells:
        """Take out a column that an argument names. Its role is the argument's name."""
        if name not in self.columns:
            raise ValueError(
                Message(
                    ArgumentName(argument),
                    f" names {name!r}, which another argument names too. A column can have only "
                    "one role, so name it once.",
                )
            )
        return self.assign(name, argument, Message(Argument(argument), " names it"))

    def take_named(self, argument: str) -> Cells | None:
        """Take out the one column that an option names, if it was given."""
        name = getattr(self.options, argument)
        if name is None:
            return None
        return self.take(argument, self.find_one(argument, name))

    def candidates(self, tiers: tuple[frozenset[str], ...]) -> list[str]:
        """The columns with the best names for a role, less those declared to be covariates.

        ``tiers`` holds sets of usual names, from the most to the least telling.
        """
        undeclared = [name for name in self.columns if name not in self.declared]
        for tier in tiers:
            names = [name for name in undeclared if words.key(name) in tier]
            if names:
                return names
        return []

    def take_known(self, argument: str, tiers: tuple[frozenset[str], ...]) -> Cells | None:
        """Take out the column that has a usual name for a role, if there is one."""
        names = self.candidates(tiers)
        if not names:
            return None
        if len(names) > 1:
            fullest = max(names, key=lambda name: self.columns[name].present.sum())
            message = Message(
                f"The columns {listing(names)} could each be the {argument}. Say which with ",
                Argument(argument),
                ", and leave out the others with ",
                Argument("drop"),
                " if they are not covariates.",
            )
            raise fault(message, code="ambiguous_column", **{argument: fullest})
        return self.assign(names[0], argument, "its name is commonly used for that")


def make_table(source: Columns, options: Options) -> FieldTable:
    """Tidy a source's columns, and leave out those that have no name or are dropped."""
    # The columns by their numbers in the file, less the ones that are wholly empty.
    numbered = [
        (number, cells)
        for number, cells in enumerate(source.cells, 1)
        if cells.name or any(cells.values)
    ]
    row_names: pd.Index | Cells | None = source.row_names
    if numbered:
        _, first = numbered[0]
        if not first.name:
            row_names = first
    unnamed = [number for number, cells in numbered[1:] if not cells.name]
    if unnamed:
        warn(
            f"{named('Column', unnamed)} "
            f"{agreeing(len(unnamed), 'has no name, and is', 'have no names, and are')} left out. "
            f"Name or delete {agreeing(len(unnamed), 'it', 'them')}.",
            code="unnamed_column",
        )

    columns = _tidy([cells for _, cells in numbered if cells.name], options)
    table = FieldTable(
        columns={cells.name: cells for cells in columns},
        rows=source.cells[0].rows,
        numbers=NumberReader(columns, options.decimal, source.separator),
        options=options,
        row_names=row_names,
        ledger=source.ledger,
    )
    for name in table.find_all("drop"):
        table.assign(name, "left out", Message(Argument("drop"), " names it"))
    return table


def _tidy(columns: list[Cells], options: Options) -> list[Cells]:
    """Put the names in lower case, and mark the cells that are missing."""
    is_capture_frame = are_capture_frame_names([cells.name for cells in columns])
    if not (is_capture_frame or options.case_sensitive):
        # In the textbooks' notation, M is the number marked and m the number recaptured.
        kept = {"M"} if any(cells.name == "m" for cells in columns) else set()
        columns = [
            cells if cells.name in kept else replace(cells, name=cells.name.lower())
            for cells in columns
        ]
    n_uses = Counter(cells.name for cells in columns)
    repeated = [name for name, count in n_uses.items() if count > 1]
    if repeated:
        raise ValueError(f"Several columns are named {listing(repeated)}. Rename them.")

    usual = _MISSING_IN_CAPTURE_FRAME if is_capture_frame else MISSING
    declared = _declared_missing(options.na_values or [])
    return [_mark_missing(cells, usual, declared) for cells in columns]


def _declared_missing(na_values: list[str]) -> set[str]:
    """The user's spellings of a missing value, in lower case. "-9" also stands for "-9.0"."""
    spellings = set()
    for value in na_values:
        text = as_text(value).casefold()
        # A 0 has a meaning among the captures, so it is missing only once a column is a covariate.
        if is_zero(text):
            continue
        spellings.add(text)
        if text[-1:].isdigit():
            spellings.update([f"{text}.0", f"{text},0"])
    return spellings


def _mark_missing(cells: Cells, usual: Set[str], declared: Set[str]) -> Cells:
    """Put None in place of the usual and the declared spellings of a missing value."""
    # Beside a plus, a minus is a category.
    if "+" in cells.values:
        usual = usual - {"-"}
    missing = usual | declared
    values = [None if str(value).casefold() in missing else value for value in cells.values]
    typed = cells.typed if values == cells.values else None
    return replace(cells, values=values, typed=typed)

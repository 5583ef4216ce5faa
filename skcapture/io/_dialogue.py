"""Read a file; or find all its problems at once, and the arguments that settle them.

A fault that an argument would settle is tried with it, and one that needs an edit is tried without
its rows. So the arguments that are proposed have been seen to work.

A ``Problem`` is a *fault* if it stops the reading, and otherwise a *remark*. Its ``remedy`` is a
dict of the arguments of ``read_captures`` that settle it, which is empty if there are none. A
``Problem`` is a ``Message``, which is a ``str``, so any of the three may be a line of an error.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import pandas as pd

from skcapture.data._names import READ_BY
from skcapture.io import _vocabulary as words
from skcapture.io._faults import FileError, Problem, remarks_kept
from skcapture.io._options import Options
from skcapture.io.layouts._long import read_long
from skcapture.io.layouts._long_or_wide import is_long, take_ids_of_sightings
from skcapture.io.layouts._selection import select
from skcapture.io.layouts._site_rows import find_site_columns, read_site_rows
from skcapture.io.layouts._totals import holds_totals, read_totals
from skcapture.io.layouts._untagged import find_untagged_columns, read_untagged
from skcapture.io.layouts._wide import read_wide
from skcapture.io.tables._cells import Cells
from skcapture.io.tables._source import Columns, read_columns
from skcapture.io.tables._table import FieldTable, make_table
from skcapture.utils._arguments import listing
from skcapture.utils._messages import Argument, Message, joined, message_of
from skcapture.utils._typing import UserData

# A table is read again at most this many times.
_MAX_TRIALS = 12
# Beyond this many columns to drop, it is shorter to name the covariates to keep.
_MAX_DROPPED = 6
# Beyond this many, the columns that are left out, or whose values conflict, share one message.
_MAX_SIMILAR_MESSAGES = 3
# A column is proposed as a covariate only if more than this share of its cells have a value.
_MIN_SHARE_FILLED = 0.5


@dataclass
class Reading:
    """One trial at reading a table, with one set of options."""

    options: Options
    # The result, or None if there were faults.
    frame: pd.DataFrame | None = None
    # The columns and their roles, as far as the trial came.
    table: FieldTable | None = None
    faults: tuple[Problem, ...] = ()
    remarks: list[Problem] = field(default_factory=list)
    # Totals build on each other, so they cannot be tried without their faulty rows.
    is_totals: bool = False

    @property
    def columns_left_out(self) -> list[str]:
        """The columns that the reader left out of its own accord."""
        return [str(remark.column) for remark in self.remarks if remark.code == "column_left_out"]

    @property
    def warnings(self) -> list[Problem]:
        """The remarks to warn of. Many columns that are left out share one."""
        if len(self.columns_left_out) <= _MAX_SIMILAR_MESSAGES:
            return self.remarks
        assert self.table is not None
        names_by_reason: dict[str, list[str]] = {}
        for name in self.columns_left_out:
            _, reason = self.table.roles[name]
            names_by_reason.setdefault(reason, []).append(name)
        clauses = [
            Message(f"{listing(names, 30)}, because ", reason)
            for reason, names in names_by_reason.items()
        ]
        summary = Problem(
            "These columns are left out: ",
            joined(clauses, "; "),
            ". To keep any of them, name them in ",
            Argument("covariates"),
            ".",
            code="column_left_out",
        )
        others = [remark for remark in self.remarks if remark.code != "column_left_out"]
        return [*others, summary]


@dataclass
class Dialogue:
    """The outcome of all the trials at reading a table."""

    # The trial with every remedy. It is the first one, if that succeeded.
    last: Reading
    # What the user must settle. It is empty if the first trial succeeded.
    problems: list[Problem]
    # Whether some rows need an edit, which ``last`` was read without.
    needs_edits: bool = False

    def message(self, working_call: str) -> Message:
        """List the problems, and end with the call that reads the table if one was found.

        ``working_call`` is ``last.options`` written out, as Python or as a shell command.
        """
        lines = _with_conflicts_merged(self.problems)
        if len(lines) > 1:
            numbered = [Message(f"{number}. ", line) for number, line in enumerate(lines, 1)]
            lines = [f"There are {len(lines)} problems to resolve.", *numbered]
        if self.last.frame is not None and any(problem.remedy for problem in self.problems):
            opening = "Once those rows are corrected, this" if self.needs_edits else "This"
            lines.append(f"{opening} reads the table. Check that each choice is right:")
            lines.append(f"  {working_call}")
        return joined(lines, "\n")


def _with_conflicts_merged(problems: list[Problem]) -> list[str]:
    """The problems as lines of text, with one for all if many covariates differ within animals."""
    conflicts = [problem for problem in problems if _is_conflict_in_covariate(problem)]
    if len(conflicts) <= _MAX_SIMILAR_MESSAGES:
        return list(problems)
    columns = [problem.column for problem in conflicts]
    summary = Message(
        f"Some animals have more than one value of {listing(columns, 30)}. Name the covariates "
        "to keep in ",
        Argument("covariates"),
        ", and use ",
        Argument("conflicts"),
        " to say how to resolve their conflicting values.",
    )
    others = [problem for problem in problems if not _is_conflict_in_covariate(problem)]
    return [*others, summary]


def _is_conflict_in_covariate(problem: Problem) -> bool:
    """Whether animals have two values of a covariate, which can be dropped or settled by rule."""
    has_remedy = "drop" in problem.remedy or "conflicts" in problem.remedy
    return problem.code == "conflicting_values" and has_remedy


class _Reader:
    """Reads one source many times, but splits each of its sheets into columns only once."""

    def __init__(self, source: UserData) -> None:
        self._source = source
        # Each sheet's columns, and the remarks on splitting it. Of the other options, splitting
        # uses only the encoding, which no remedy changes, and the names of columns, to find the
        # header. A remedy takes its names from the header that was found, so it needs no new split.
        self._sheets: dict[str | None, tuple[Columns, list[Problem]]] = {}

    def read(self, options: Options, skipped_rows: list[Hashable]) -> Reading:
        """Make one trial, which keeps its faults and remarks in place of raising them."""
        with remarks_kept() as remarks:
            reading = Reading(options, remarks=remarks)
            try:
                self._fill_in(reading, skipped_rows)
            except FileError as error:
                reading.faults = error.problems
            except ValueError as error:
                reading.faults = (Problem(message_of(error), code="invalid_file"),)
        return reading

    def _fill_in(self, reading: Reading, skipped_rows: list[Hashable]) -> None:
        """Take each step of the reading, and note its result at once, since the next may fail.

        The steps change the table in place, so each trial makes its own from the shared columns.
        """
        table = make_table(self._columns(reading), reading.options)
        reading.table = table
        table.is_from_file = isinstance(self._source, bytes)
        table.keep(~table.rows.isin(skipped_rows), "that must be corrected")
        # This removes the rows that `where` excludes, and takes the columns that `by` names out of
        # `table.columns`, which holds those with no role yet. The id is then taken out likewise.
        select(table)
        ids = table.take_named("id")
        site_columns = find_site_columns(table)
        if site_columns is not None:
            reading.frame = read_site_rows(table, site_columns)
        elif holds_totals(table):
            reading.is_totals = True
            reading.frame = read_totals(table)
        else:
            reading.frame = _read_animals(table, ids)
        if table.by:
            reading.frame.attrs[READ_BY] = list(table.by)

    def _columns(self, reading: Reading) -> Columns:
        """The columns of the reading's sheet. Each reading gets the remarks on splitting it."""
        sheet = reading.options.sheet
        if sheet in self._sheets:
            columns, remarks = self._sheets[sheet]
            reading.remarks.extend(remarks)
        else:
            columns = read_columns(self._source, reading.options)
            self._sheets[sheet] = (columns, list(reading.remarks))
        return columns


def _read_animals(table: FieldTable, ids: Cells | None) -> pd.DataFrame:
    """Read a table whose rows are animals, or their captures."""
    untagged = find_untagged_columns(table, ids)
    if untagged is not None:
        return read_untagged(table, untagged, ids)
    individuals = take_ids_of_sightings(table, ids)
    if individuals is not None:
        return read_long(table, individuals, has_times=False)
    return read_long(table, ids) if is_long(table, ids) else read_wide(table, ids)


def converse(source: UserData, options: Options) -> Dialogue:
    """Read a table or a file's bytes. If that fails, try the remedies to find every problem."""
    reader = _Reader(source)
    reading = reader.read(options, [])
    if not reading.faults:
        return Dialogue(reading, [])

    problems: list[Problem] = []
    skipped_rows: list[Hashable] = []
    for _ in range(_MAX_TRIALS):
        remarks, faults = _to_settle(reading)
        unsettled = [*remarks, *faults]
        problems += [problem for problem in unsettled if not _is_listed(problem, problems)]

        faulty_rows = _rows_to_edit(faults)
        next_options = _next_options(reading, unsettled, faulty_rows)
        if next_options is None:
            break
        # These rows need an edit whether or not another trial follows.
        skipped_rows += faulty_rows
        if not _could_show_more(reading, next_options, faulty_rows):
            break
        reading = reader.read(next_options, skipped_rows)

    objection = _why_implausible(reading, problems)
    if objection is not None:
        # The guesses about the columns are not passed on, since they give no study.
        return Dialogue(replace(reading, frame=None), [*problems, objection])
    if reading.frame is not None and options.covariates is None:
        reading = _with_fewer_covariates(reading, options, reader, skipped_rows)
    return Dialogue(reading, problems, needs_edits=bool(skipped_rows))


def _why_implausible(reading: Reading, problems: list[Problem]) -> Problem | None:
    """An objection to a reading for which the ids or the times were guessed, if no id repeats."""
    was_guessed = any(problem.remedy.keys() & {"id", "date", "occasion"} for problem in problems)
    if reading.frame is None or reading.table is None or not was_guessed:
        return None
    ids = reading.frame.index
    if not ids.name or len(ids) < len(reading.table.rows):
        return None
    return Problem(
        f"No id in column {ids.name!r} repeats, so no individual was seen twice, and the "
        "population size cannot be estimated from this table. If the table links the records of "
        "two lists, give each individual one row, with a column of 0 and 1 for each list.",
        code="invalid_file",
    )


def _to_settle(reading: Reading) -> tuple[list[Problem], list[Problem]]:
    """The remarks and the faults of a trial that the user is asked to settle.

    A remark is among them if an argument settles it, or if it ``affects_size``, which means that
    the population size is likely to be wrong while it stands.
    """
    remarks = [remark for remark in reading.remarks if remark.remedy or remark.affects_size]
    faults = list(reading.faults)
    # If the table holds several studies, its other problems may go once it is split.
    if any("by" in problem.remedy for problem in [*remarks, *faults]):
        remarks = [remark for remark in remarks if "by" in remark.remedy]
        faults = [fault for fault in faults if "by" in fault.remedy]
    return remarks, faults


def _is_listed(problem: Problem, listed: list[Problem]) -> bool:
    return any(_same(problem, other) for other in listed)


def _same(first: Problem, second: Problem) -> bool:
    """Whether two trials met the same problem. The later one may have been left with fewer rows."""
    if (first.code, first.column, first.remedy) != (second.code, second.column, second.remedy):
        return False
    if first.rows or second.rows:
        return not set(first.rows).isdisjoint(second.rows)
    if first.column is not None or first.remedy:
        return True
    # Many problems share a code, so with nothing else to go by they must be equal.
    return first == second


def _rows_to_edit(faults: list[Problem]) -> list[Hashable]:
    """The rows of the faults that no argument can settle."""
    rows: list[Hashable] = []
    for fault in faults:
        if not fault.remedy:
            rows += fault.rows
    return rows


def _next_options(
    reading: Reading, problems: list[Problem], faulty_rows: list[Hashable]
) -> Options | None:
    """The trial's options with every remedy, or None if no further trial is possible."""
    if faulty_rows and reading.is_totals:
        return None  # Totals build on each other, so no row can be left out.
    options = reading.options
    try:
        for problem in problems:
            options = options.with_remedy(problem.remedy)
    except ValueError:
        return None  # A remedy contradicts an argument that was given.
    return options


def _could_show_more(reading: Reading, next_options: Options, faulty_rows: list[Hashable]) -> bool:
    """Whether a further trial would differ from this one, and have enough rows to be of use."""
    is_unchanged = next_options == reading.options and not faulty_rows
    return not (is_unchanged or _are_most_rows(faulty_rows, reading))


def _are_most_rows(rows: list[Hashable], reading: Reading) -> bool:
    """Whether so many rows are faulty that a trial with the others would show little."""
    if reading.table is None:
        return False
    n_rows = len(reading.table.rows)
    return n_rows > 0 and len(rows) > n_rows / 2


def _with_fewer_covariates(
    reading: Reading, user_options: Options, reader: _Reader, skipped_rows: list[Hashable]
) -> Reading:
    """Propose a short ``covariates`` in place of a long ``drop``, if the table reads with it.

    It lists the covariates that are mostly filled in, and are named for something that is commonly
    recorded of an animal, such as its sex, age or mass.
    """
    table = reading.table
    assert table is not None
    n_dropped = len(reading.options.drop or ()) - len(user_options.drop or ())
    if n_dropped + len(reading.columns_left_out) <= _MAX_DROPPED:
        return reading

    traits = []
    for name, (role, _) in table.roles.items():
        is_trait = role in ("readings", "exact covariate") and words.is_trait(name)
        # Unlike `table.columns`, `table.every` still has the columns that were given a role.
        if is_trait and table.every[name].present.mean() > _MIN_SHARE_FILLED:
            traits.append(name)
    options = replace(reading.options, drop=user_options.drop, covariates=traits)
    shorter = reader.read(options, skipped_rows)
    return reading if shorter.frame is None else shorter

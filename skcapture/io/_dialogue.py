"""Read a file; or find all its problems at once, and the arguments that settle them.

A fault that an argument would settle is tried with it, and one that needs an edit is tried without
its rows. So the arguments that are proposed have been seen to work.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from skcapture.io import _vocabulary as words
from skcapture.io._faults import FileError, Problem, remarks_kept
from skcapture.io._options import Options
from skcapture.io.layouts._layout import is_long
from skcapture.io.layouts._long import read_long
from skcapture.io.layouts._selection import select
from skcapture.io.layouts._totals import holds_totals, read_totals
from skcapture.io.layouts._wide import read_wide
from skcapture.io.tables._source import Columns, read_columns
from skcapture.io.tables._table import FieldTable, make_table
from skcapture.utils._arguments import listing
from skcapture.utils._messages import message_of
from skcapture.utils._typing import UserData

_MOST_TRIALS = 12
# Beyond this many columns to drop, it is shorter to name the covariates to keep.
_MOST_DROPPED = 6
# Beyond this many, the columns that are left out, or that differ, share one message.
_MOST_WARNINGS = 3


@dataclass
class Reading:
    """One trial. ``table`` is as far as it came."""

    options: Options
    frame: pd.DataFrame | None = None
    table: FieldTable | None = None
    faults: tuple[Problem, ...] = ()
    remarks: list[Problem] = field(default_factory=list)
    # Totals build on each other, so they cannot be tried without their faulty rows.
    is_totals: bool = False

    @property
    def warnings(self) -> list[Problem]:
        left_out = [str(r.column) for r in self.remarks if r.code == "column_left_out"]
        if len(left_out) <= _MOST_WARNINGS:
            return self.remarks
        reasons: dict[str, list[str]] = {}
        assert self.table is not None
        for name in left_out:
            _, reason = self.table.roles[name]
            reasons.setdefault(reason, []).append(name)
        each = "; ".join(f"{listing(names, 30)}, as {why}" for why, names in reasons.items())
        message = f"These columns are left out: {each}. Name those to keep in covariates=."
        return [
            *(remark for remark in self.remarks if remark.code != "column_left_out"),
            Problem(message, code="column_left_out"),
        ]


@dataclass
class Dialogue:
    """``last`` is the trial with every fix; it is the first, if that succeeded."""

    last: Reading
    problems: list[Problem]
    # Whether some rows need an edit, which ``last`` was read without.
    needs_edits: bool = False

    def message(self, remedy: str) -> str:
        """``remedy`` is ``last.options`` as a call or a command."""
        texts: list[str] = list(self.problems)
        if (
            len(differing := [p.column for p in self.problems if p.code == "conflicting_values"])
            > _MOST_WARNINGS
        ):
            texts = [problem for problem in self.problems if problem.code != "conflicting_values"]
            texts.append(
                f"Some animals have more than one value of {listing(differing, 30)}. Name the "
                "covariates to keep in covariates=, and settle slips in those with conflicts=."
            )
        if len(texts) > 1:
            numbered = (f"{k}. {text}" for k, text in enumerate(texts, 1))
            texts = [f"There are {len(texts)} things to settle.", *numbered]
        if self.last.frame is not None and any(problem.remedy for problem in self.problems):
            when = "Once those rows are corrected, this" if self.needs_edits else "This"
            texts += [f"{when} reads the table. Check that each choice is right:", f"  {remedy}"]
        return "\n".join(texts)


class _Trials:
    def __init__(self, source: UserData) -> None:
        self._source = source
        self._sheets: dict[str | None, tuple[Columns, list[Problem]]] = {}

    def read(self, options: Options, without: list[Any]) -> Reading:
        reading = Reading(options)
        with remarks_kept() as reading.remarks:
            try:
                if options.sheet not in self._sheets:
                    self._sheets[options.sheet] = (
                        read_columns(self._source, options),
                        [*reading.remarks],
                    )
                columns, reading.remarks[:] = self._sheets[options.sheet]
                reading.table = table = make_table(columns, options)
                table.is_from_file = isinstance(self._source, bytes)
                table.keep(~table.rows.isin(without))
                select(table)
                ids = table.take_named("id")
                reading.is_totals = holds_totals(table)
                if reading.is_totals:
                    reading.frame = read_totals(table)
                else:
                    reading.frame = (read_long if is_long(table, ids) else read_wide)(table, ids)
            except FileError as error:
                reading.faults = error.problems
            except ValueError as error:
                reading.faults = (Problem(message_of(error), code="invalid_file"),)
        return reading


def converse(source: UserData, options: Options) -> Dialogue:
    """``source`` is a table or a file's bytes."""
    trials, given, without = _Trials(source), options, []
    reading = trials.read(options, [])
    problems: list[Problem] = []
    for _ in range(_MOST_TRIALS if reading.faults else 0):
        found = [*(r for r in reading.remarks if r.remedy or r.affects_size), *reading.faults]
        if any("by" in problem.remedy for problem in found):  # the others may go once it is split
            found = [problem for problem in found if "by" in problem.remedy]
        problems += [p for p in found if not any(_same(p, other) for other in problems)]
        edits = [
            row
            for problem in found
            if problem in reading.faults and not problem.remedy
            for row in problem.rows
        ]
        if edits and reading.is_totals:
            break
        try:
            for problem in found:
                options = options.fixed(problem.remedy)
        except ValueError:  # it contradicts an argument that was given
            break
        without += edits
        n_rows = 0 if reading.table is None else len(reading.table.rows)
        if (options == reading.options and not edits) or 2 * len(edits) > n_rows > 0:
            break
        reading = trials.read(options, without)
    if problems and reading.frame is not None and given.covariates is None:
        reading = _shortened(reading, given, trials, without)
    return Dialogue(reading, problems, bool(without))


def _same(first: Problem, second: Problem) -> bool:
    """A remark comes again in each trial, perhaps with other rows."""
    return first.partition(" in row")[0] == second.partition(" in row")[0]


def _shortened(reading: Reading, given: Options, trials: _Trials, without: list[Any]) -> Reading:
    """Of a table with many columns that are no covariates, keep the usual traits."""
    assert reading.table is not None
    dropped = len(reading.options.drop or ()) - len(given.drop or ())
    if (
        dropped + sum(remark.code == "column_left_out" for remark in reading.remarks)
        <= _MOST_DROPPED
    ):
        return reading
    kept = [
        name
        for name, (role, _) in reading.table.roles.items()
        if role in ("readings", "exact covariate") and words.is_trait(name)
        if reading.table.every[name].present.mean() > 0.5
    ]
    shorter = trials.read(replace(reading.options, drop=given.drop, covariates=kept), without)
    return reading if shorter.frame is None else shorter

"""Read the file that a command names, and say how it was understood."""

import io
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from skcapture.cli._errors import UnreadableError, UsageError
from skcapture.cli._flags import command, in_flags
from skcapture.cli._options import READER_OPTIONS, flag, values_given
from skcapture.cli._text import heading
from skcapture.data._names import bracketed
from skcapture.data._reading_note import ReadingNote
from skcapture.data._validate import read_study_or_totals
from skcapture.io import read_mark
from skcapture.io._dialogue import Dialogue, converse
from skcapture.io._note import call_text, note_of
from skcapture.io._options import Options
from skcapture.io.tables._source import is_mark, opened
from skcapture.io.tables._table import FieldTable
from skcapture.results._summary import wrapped
from skcapture.utils._findings import Finding
from skcapture.utils._warn import warn

# The reader's options that apply to a MARK file.
_MARK_OPTIONS = {"groups", "covariates", "with_error", "by"}
# In the table of columns, a longer name or role does not widen the other rows.
_MAX_COLUMN_WIDTH = 32


@dataclass(frozen=True)
class FieldFile:
    """A file as the reader took it, with whatever the reader had to say."""

    # If the file has problems, this is the frame once they are settled; None if they cannot be.
    frame: pd.DataFrame | None
    note: ReadingNote
    # None for a MARK file.
    dialogue: Dialogue | None = None
    # The command that settles the file's problems.
    remedy: str = ""

    @property
    def by(self) -> list[str]:
        """The columns that the reader took to separate the studies."""
        if self.dialogue is None or self.dialogue.last.table is None:
            return []
        return self.dialogue.last.table.by

    @property
    def size_findings(self) -> tuple[Finding, ...]:
        """The reader's findings that are likely to make a size wrong."""
        if self.dialogue is None:
            return ()
        return tuple(remark for remark in self.dialogue.last.remarks if remark.affects_size)

    def checked_frame(self, used_column: object = None) -> pd.DataFrame:
        """The frame, after the reader's warnings. It is an error if the file has problems.

        ``used_column`` is one that the command uses, though the frame leaves it out.
        """
        if self.dialogue is not None:
            if self.dialogue.problems:
                raise UnreadableError(self.dialogue.message(self.remedy))
            for finding in self.dialogue.last.warnings:
                is_used = str(finding.column).casefold() == str(used_column).casefold()
                if not (is_used and finding.column in self.note.site_numbers):
                    warn(finding)
        assert self.frame is not None
        return self.frame


def read_file(arguments: Namespace, words: Sequence[str]) -> FieldFile:
    """Read the command's file. ``words`` are the command as it was typed."""
    content = opened(arguments.file)
    options = values_given(arguments, READER_OPTIONS)
    if is_mark(content, arguments.file):
        return _read_mark_file(content, arguments.file, options)
    if "groups" in options:
        raise UsageError("--groups is only for MARK's .inp files. Leave it out.")
    dialogue = converse(content, Options(**options))
    remedy = command(words, dialogue.last.options.arguments)
    note = ReadingNote()
    if dialogue.last.table is not None and not dialogue.problems:
        note = note_of(dialogue.last.table, arguments.file, dialogue.last.options)
    return FieldFile(dialogue.last.frame, note, dialogue, remedy)


def _read_mark_file(content: bytes, path: str, options: dict[str, Any]) -> FieldFile:
    inapplicable = options.keys() - _MARK_OPTIONS
    if inapplicable:
        raise UsageError(f"{flag(min(inapplicable))} is not for MARK's .inp files. Leave it out.")
    with_error = options.get("with_error", [])
    unknown = set(with_error) - set(options.get("covariates", []))
    if unknown:
        raise UsageError(
            f"--with-error names {min(unknown)!r}, which is not among --covariates. Add it there."
        )
    arguments = {name: value for name, value in options.items() if name in ("groups", "covariates")}
    if with_error:
        # In a capture frame, "mass[1]" is the first reading of a covariate measured with error.
        arguments["covariates"] = [
            bracketed(name, 1) if name in with_error else name for name in options["covariates"]
        ]
    note = ReadingNote(call_text("io.read_mark", path, arguments))
    return FieldFile(read_mark(io.BytesIO(content), **arguments), note)


def description(file: FieldFile) -> str:
    """What ``skcapture describe`` prints: the study, each column's role, and any problems."""
    dialogue = file.dialogue
    blocks = []
    if file.frame is not None:
        if dialogue is not None and dialogue.problems:
            blocks.append(
                "The file cannot be read as it stands. Once the problems below are resolved, it "
                "gives:"
            )
        blocks.append(heading(read_study_or_totals(file.frame), file.by).rstrip())
    if dialogue is None:
        return "\n".join([*blocks, "Read as an input file of MARK."])

    if dialogue.last.table is not None:
        blocks.append(_roles_text(dialogue.last.table))
        if file.frame is not None:
            blocks.append(wrapped(dialogue.last.table.ledger.text(), indent=""))
    if dialogue.problems:
        blocks.append(in_flags(dialogue.message(file.remedy), "describe"))
    else:
        for finding in dialogue.last.remarks:
            if finding.code != "column_left_out":  # the table of roles has said so
                blocks.append(f"Warning: {in_flags(finding, 'describe')}")
    return "\n\n".join(blocks)


def _roles_text(table: FieldTable) -> str:
    """A line for each of the file's columns, with its role and the reason for that."""
    rows = [("Column", "Read as", "Because")]
    for name in table.every:
        role, reason = table.roles.get(name, ("unresolved", "of the problems below"))
        rows.append((name, role, in_flags(reason, "describe")))
    name_width = min(max(len(name) for name, _, _ in rows), _MAX_COLUMN_WIDTH)
    role_width = min(max(len(role) for _, role, _ in rows), _MAX_COLUMN_WIDTH)
    return "\n".join(
        f"{name:<{name_width}}  {role:<{role_width}}  {reason}" for name, role, reason in rows
    )

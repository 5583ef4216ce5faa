"""Read the file that a command names, and say how it was understood."""

import io
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from skcapture.cli._flags import command, in_flags
from skcapture.cli._options import READER_OPTIONS, UnreadableError, UsageError, flag, given
from skcapture.cli._output import heading
from skcapture.data._names import bracketed
from skcapture.data._validate import read_any
from skcapture.io import read_mark
from skcapture.io._dialogue import Dialogue, converse
from skcapture.io._options import Options
from skcapture.io.tables._source import is_mark, opened
from skcapture.utils._warn import warn


@dataclass(frozen=True)
class FieldFile:
    frame: pd.DataFrame | None
    dialogue: Dialogue | None = None  # a MARK file has none
    # The command that settles its problems.
    remedy: str = ""

    @property
    def by(self) -> list[str]:
        table = None if self.dialogue is None else self.dialogue.last.table
        return [] if table is None else table.by

    @property
    def is_in_doubt(self) -> bool:
        """Whether the reader warned of something that is likely to make a size wrong."""
        return self.dialogue is not None and any(r.affects_size for r in self.dialogue.last.remarks)

    def problems(self) -> str:
        assert self.dialogue is not None
        lines = self.dialogue.message(self.remedy).split("\n")
        return "\n".join(line if line.strip() == self.remedy else in_flags(line) for line in lines)

    def checked(self) -> pd.DataFrame:
        """The frame, after the reader's warnings."""
        if self.dialogue is not None and self.dialogue.problems:
            raise UnreadableError(self.problems())
        for remark in self.dialogue.last.warnings if self.dialogue else ():
            warn(remark)
        assert self.frame is not None
        return self.frame


def read_file(arguments: Namespace, words: Sequence[str]) -> FieldFile:
    content, options = opened(arguments.file), given(arguments, READER_OPTIONS)
    if not is_mark(content, arguments.file):
        if "groups" in options:
            raise UsageError("--groups is only for MARK's .inp files.")
        dialogue = converse(content, Options(**options))
        remedy = command(words, dialogue.last.options.arguments)
        return FieldFile(dialogue.last.frame, dialogue, remedy)
    noisy = options.pop("with_error", [])
    if others := options.keys() - {"groups", "covariates", "by"}:
        raise UsageError(f"{flag(min(others))} is not for MARK's .inp files.")
    if unknown := set(noisy) - set(options.get("covariates", [])):
        raise UsageError(f"--with-error names {min(unknown)!r}, which is not among --covariates.")
    frame = read_mark(io.BytesIO(content), options.get("groups"), options.get("covariates"))
    return FieldFile(frame.rename(columns={name: bracketed(name, 1) for name in noisy}))


def description(file: FieldFile) -> str:
    parts = [] if file.frame is None else [heading(read_any(file.frame), file.by).rstrip()]
    if file.dialogue is None:
        return f"{parts[0]}\nRead as an input file of MARK."
    if (table := file.dialogue.last.table) is not None:
        rows = [("Column", "Read as", "Because")]
        for name in table.every:
            role, why = table.roles.get(name, ("not settled", "of what is said below"))
            rows.append((name, role, in_flags(why)))
        widths = [min(max(len(row[k]) for row in rows), 32) for k in (0, 1)]
        parts.append("\n".join(f"{a:<{widths[0]}}  {b:<{widths[1]}}  {c}" for a, b, c in rows))
    if file.dialogue.problems:
        if file.frame is not None:
            parts.insert(0, "The file cannot be read as it stands. Once it is settled as below:")
        return "\n\n".join([*parts, file.problems()])
    remarks = [in_flags(r) for r in file.dialogue.last.remarks if r.code != "column_left_out"]
    return "\n\n".join([*parts, *(f"Warning: {text}" for text in remarks)])

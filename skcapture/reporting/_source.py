"""Where a report's data came from, which decides how it speaks to its reader."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from skcapture.data._reading_note import ReadingNote
from skcapture.utils._findings import Finding


@dataclass(frozen=True)
class Source:
    """What a report knows besides the study. Only the command line sets the last four."""

    # The Python that reproduces the report.
    python: str
    note: ReadingNote = field(default_factory=ReadingNote)
    # The command that does.
    command: str = ""
    # How the reader took each of the file's columns.
    reading: str = ""
    # The reader's findings that are likely to make a size wrong.
    findings: Sequence[Finding] = ()
    # Words a message for whoever asked for the report: as Python, or as flags.
    wording: Callable[[str], str] = str

    @property
    def account_of_reading(self) -> str:
        return self.reading or self.note.ledger

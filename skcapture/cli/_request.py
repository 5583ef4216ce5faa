"""What a command has been asked to analyse, and how the file's findings enter its results."""

from argparse import Namespace
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from skcapture.cli._flags import in_flags
from skcapture.cli._options import values_given
from skcapture.comparison._fitting import FitSettings
from skcapture.data._study import Study
from skcapture.utils._findings import Finding
from skcapture.utils._messages import joined

# Ends the message of every result from a file whose reading is in doubt.
SEE_READERS_WARNING = "See the reader's warning about the file."


@dataclass(frozen=True)
class Request:
    """A command's options, and the study that was read from its file.

    A result is not "ok" while the reader has a finding that is likely to make the size wrong. So
    results pass through the methods here on their way out.
    """

    arguments: Namespace
    study: Study
    # The columns that separate the studies, if the file holds several.
    by: list[str]
    # The reader's findings that are likely to make a size wrong.
    file_findings: tuple[Finding, ...]

    @property
    def fits_each_study(self) -> bool:
        """Whether the file holds several studies, and each is to have a fit of its own."""
        return bool(self.by) and not self.arguments.pooled

    @property
    def fit_settings(self) -> FitSettings:
        arguments = self.arguments
        return FitSettings(
            level=arguments.level,
            n_jobs=arguments.jobs,
            random_state=arguments.seed,
            progress=True,
            **values_given(arguments, ["min_chance"]),
        )

    def in_flags(self, message: str) -> str:
        """A message as the user of this command should see it."""
        return in_flags(message, self.arguments.command)

    def for_json(self, row: dict[str, Any]) -> dict[str, Any]:
        """A result's status, message and codes, once the file's findings count among its own."""
        row = self._with_file_warning(row)
        if row["status"] == "failed":
            return row
        file_codes = [finding.code for finding in self.file_findings]
        return row | {"finding_codes": [*row["finding_codes"], *file_codes]}

    def for_csv(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of results, with the file's findings allowed for in each status and message."""
        rows = table[["status", "message"]].to_dict("records")
        rows = [self._with_file_warning(row) for row in rows]
        return table.assign(
            status=[row["status"] for row in rows], message=[row["message"] for row in rows]
        )

    def for_screen(self, table: pd.DataFrame, messages: Iterable[Sequence[str]]) -> pd.DataFrame:
        """The same, with advice in flags. ``messages`` has each row's findings, or its error."""
        worded = [self.in_flags(joined(row_messages)) for row_messages in messages]
        return self.for_csv(table.assign(message=worded))

    def _with_file_warning(self, row: dict[str, Any]) -> dict[str, Any]:
        if not self.file_findings or row["status"] == "failed":
            return row
        message = f"{row['message']} {SEE_READERS_WARNING}".strip()
        return row | {"status": "warning", "message": message}

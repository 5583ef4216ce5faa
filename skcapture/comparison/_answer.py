"""The default analysis of one study: the model average, and the comparison beside it."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skcapture.averaging._model_average import ModelAverage
from skcapture.comparison._attempt import Attempt, attempt
from skcapture.comparison._compare import default_comparison, for_users
from skcapture.comparison._fitting import MESSAGES, FitSettings
from skcapture.data._study import Study
from skcapture.utils._parallel import run_each
from skcapture.utils._typing import Seed

# The name of the average's row in a table.
AVERAGE = "Model average"


@dataclass(frozen=True)
class Answer:
    """What the command line and the report show of one study."""

    study: Study
    # The user's `error_variance` or `reliability`, if any.
    error: dict[str, Any]
    level: float
    average: Attempt
    # The single methods, as `compare` gives them.
    table: pd.DataFrame
    # For each row of `with_average`, by name: its findings and notes, or its error.
    messages: dict[str, tuple[str, ...]]

    @classmethod
    def of(
        cls,
        study: Study,
        error: dict[str, Any],
        level: float,
        random_state: Seed,
        n_jobs: int | None = None,
        *,
        compared: bool = True,
    ) -> "Answer":
        """Analyse a study. Unless ``compared``, the table of single methods is left empty."""
        average = attempt(ModelAverage(n_jobs=n_jobs, **error), study)
        if not compared or not study.n_observed:
            return cls(study, error, level, average, pd.DataFrame(), {AVERAGE: average.messages})
        selection = None if average.result is None else average.result._average.selection
        settings = FitSettings(level=level, n_jobs=n_jobs, random_state=random_state, progress=True)
        table = default_comparison(study, error, settings, selection)
        messages = table[MESSAGES].to_dict() | {AVERAGE: average.messages}
        return cls(study, error, level, average, for_users(table, level), messages)

    @property
    def row(self) -> dict[str, Any]:
        """The average's figures."""
        return self.average.row(self.level)

    @property
    def with_average(self) -> pd.DataFrame:
        """The comparison, with the average as its last row."""
        table = pd.DataFrame(self.table).copy()
        row = self.row | {"n_observed": self.study.n_observed}
        table.loc[AVERAGE] = [row.get(column, np.nan) for column in table]
        return table


def each_answer(
    studies: list[Study],
    error: dict[str, Any],
    level: float,
    seed: int,
    n_jobs: int | None,
    *,
    compared: bool,
) -> list[Answer]:
    """An answer for each of several studies."""
    analyse = partial(Answer.of, error=error, level=level, random_state=seed, compared=compared)
    return run_each(analyse, studies, n_jobs, progress="Studies")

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
from skcapture.wrappers.grouping._split import split_study

# The name of the average's row in a table.
AVERAGE = "Model average"
# Among many studies, one with fewer animals than this is fitted without its covariates.
FEWEST_FOR_COVARIATES = 30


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
        among_many: bool = False,
    ) -> "Answer":
        """Analyse a study. ``among_many`` drops a small one's covariates, and shows no progress."""
        if among_many and study.n_observed < FEWEST_FOR_COVARIATES:
            study = study.without_covariates()
            error = {}
        average = attempt(ModelAverage(n_jobs=n_jobs, **error), study)
        selection = None if average.result is None else average.result._average.selection
        settings = FitSettings(
            level=level, n_jobs=n_jobs, random_state=random_state, progress=not among_many
        )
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
    study: Study, by: list[str], error: dict[str, Any], level: float, seed: int, n_jobs: int | None
) -> tuple[pd.Index, list[Answer]]:
    """The labels of the groups that the columns ``by`` make, and an answer for each."""
    labels, groups = split_study(study, by)
    analyse = partial(Answer.of, error=error, level=level, random_state=seed, among_many=True)
    return labels, run_each(analyse, groups, n_jobs, progress="Studies")

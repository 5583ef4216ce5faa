"""The default analysis of one study: the model average, and the comparison beside it."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skcapture.averaging._model_average import ModelAverage
from skcapture.comparison._attempt import Attempt, attempt
from skcapture.comparison._compare import picked_comparison
from skcapture.data._study import Study
from skcapture.utils._parallel import run_each
from skcapture.utils._typing import Seed
from skcapture.wrappers.grouping._split import split_study

AVERAGE = "Model average"
FEWEST_FOR_COVARIATES = 30


@dataclass(frozen=True)
class Answer:
    study: Study
    error: dict[str, Any]
    level: float
    average: Attempt
    table: pd.DataFrame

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
        """``among_many`` fits a small study without its covariates, and shows no progress."""
        if among_many and study.n_observed < FEWEST_FOR_COVARIATES:
            study, error = study.without_covariates(), {}
        average = attempt(ModelAverage(n_jobs=n_jobs, **error), study)
        found = None if average.result is None else average.result._parts.candidates
        table = picked_comparison(
            study, error, level, False, n_jobs, random_state, not among_many, found
        )
        return cls(study, error, level, average, table)

    @property
    def row(self) -> dict[str, Any]:
        return self.average.row(self.level)

    @property
    def with_average(self) -> pd.DataFrame:
        """The comparison, with the average as its last row."""
        table = pd.DataFrame(self.table).copy()
        row = self.row | {"n_observed": self.study.n_observed}
        table.loc[AVERAGE] = [row.get(name, np.nan) for name in table]
        return table


def each_answer(
    study: Study, by: list[str], error: dict[str, Any], level: float, seed: int, n_jobs: int | None
) -> tuple[pd.Index, list[Answer]]:
    index, parts = split_study(study, by)
    task = partial(Answer.of, error=error, level=level, random_state=seed, among_many=True)
    return index, run_each(task, parts, n_jobs, progress="Studies")

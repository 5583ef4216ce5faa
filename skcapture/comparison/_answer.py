"""The default analysis of one study: the model average, and the single methods beside it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skcapture.averaging._model_average import ModelAverage, check_min_chance
from skcapture.averaging._selection import Selection
from skcapture.comparison._attempt import Attempt, attempt
from skcapture.comparison._fitting import MESSAGES, FitSettings, ranked_fits
from skcapture.comparison._judging import judged
from skcapture.comparison._suitable import average_candidates, suitable_estimators
from skcapture.comparison._table import for_users
from skcapture.data._study import Study
from skcapture.utils._parallel import run_each

# The name of the average's row in a table.
AVERAGE = "Model average"


@dataclass(frozen=True)
class Answer:
    """What ``compare``, the command line and the report show of one study."""

    study: Study
    # The user's arguments about measurement error, if any.
    error: dict[str, Any]
    level: float
    average: Attempt
    # The single methods, with the column ``MESSAGES``. None if they were not asked for.
    methods: pd.DataFrame | None

    @classmethod
    def of(
        cls, study: Study, error: dict[str, Any], settings: FitSettings, *, compared: bool = True
    ) -> "Answer":
        """Analyse a study. The single methods are fitted only if it is to be ``compared``."""
        check_min_chance(settings.min_chance)  # a bad argument is no failure of the fit
        average = attempt(
            ModelAverage(min_chance=settings.min_chance, n_jobs=settings.n_jobs, **error), study
        )
        methods = None
        if compared and study.n_observed:
            selection = None if average.result is None else average.result._average.selection
            methods = _single_methods(study, error, settings, selection)
        return cls(study, error, settings.level, average, methods)

    @property
    def row(self) -> dict[str, Any]:
        """The average's figures."""
        return self.average.row(self.level) | {"n_observed": self.study.n_observed}

    @property
    def messages(self) -> dict[str, tuple[str, ...]]:
        """For each row of ``with_average``, by name: its findings and notes, or its error."""
        of_methods = {} if self.methods is None else self.methods[MESSAGES].to_dict()
        return of_methods | {AVERAGE: self.average.messages}

    @property
    def model_names(self) -> list[str]:
        """The single methods, and the models that have any weight in the average."""
        average = self.average.result
        weighted = [] if average is None else average.table_.query("weight > 0").index
        return [*self.table.index, *weighted]

    @property
    def table(self) -> pd.DataFrame:
        """The single methods, as a user sees them."""
        return pd.DataFrame() if self.methods is None else for_users(self.methods, self.level)

    @property
    def with_average(self) -> pd.DataFrame:
        """The single methods, with the average as the last row."""
        assert self.methods is not None
        last = {
            "likelihood": None,
            "estimator": self.average.fitted,
            MESSAGES: self.average.messages,
        }
        last |= self.row
        columns = {
            name: pd.Series([*values, last.get(name, np.nan)], dtype=_kept_type(values))
            for name, values in self.methods.items()
        }
        index = pd.Index([*self.methods.index, AVERAGE], name=self.methods.index.name)
        return for_users(pd.DataFrame(columns).set_axis(index), self.level)


def _kept_type(values: pd.Series) -> Any:
    """Columns of objects stay so, and those of numbers may need to hold a NaN."""
    return object if values.dtype == object else None


def _single_methods(
    study: Study, error: dict[str, Any], settings: FitSettings, selection: Selection | None
) -> pd.DataFrame:
    """Fit the estimators that suit the study, and judge each by the others.

    ``selection`` has the model average's candidates, unless it had no estimate.
    """
    seed = settings.random_state if isinstance(settings.random_state, int) else 0
    estimators = suitable_estimators(study, error, seed)
    for name, estimator in average_candidates(study, error, settings.n_jobs, selection).items():
        estimators.setdefault(name, estimator)
    return judged(ranked_fits(estimators, study, settings), estimators, study)


def each_answer(
    studies: list[Study], error: dict[str, Any], settings: FitSettings, *, compared: bool
) -> list[Answer]:
    """An answer for each of several studies, which are shared among the workers."""
    for_one = replace(settings, n_jobs=None)
    analyse = partial(Answer.of, error=error, settings=for_one, compared=compared)
    return run_each(analyse, studies, settings.n_jobs, progress="Studies")

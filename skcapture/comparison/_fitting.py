"""Fit many estimators to one study, and give each a row of a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skcapture.base._compose import for_repeats
from skcapture.comparison._attempt import attempt
from skcapture.comparison._ranking import ranked, ranking_row
from skcapture.data._study import Study
from skcapture.utils._arguments import generator
from skcapture.utils._budget import BRIEF_BUDGET
from skcapture.utils._parallel import run_chunks
from skcapture.utils._typing import Seed

# A column for the library's own use, which no user's table keeps. Each cell is a tuple of the
# row's findings, or of its error. The column "message" has the same as plain text.
MESSAGES = "_messages"


@dataclass(frozen=True, kw_only=True)
class FitSettings:
    """The arguments that every function with a table of fits takes, as ``compare`` has them."""

    level: float
    n_jobs: int | None
    random_state: Seed
    progress: bool
    return_estimators: bool = False
    # For the model average, where there is one.
    min_chance: float | str = "auto"


def fit_each(estimators: list[Any], study: Study, settings: FitSettings) -> pd.DataFrame:
    """A row for each estimator, in order, with the column ``MESSAGES`` among the others."""
    # One seed for all, so that random estimators differ by their settings and not by their luck.
    seed = int(generator(settings.random_state).integers(2**32))
    copies = [for_repeats(estimator, np.random.default_rng(seed)) for estimator in estimators]
    rows = run_chunks(
        partial(_rows, study, settings.level, settings.return_estimators),
        copies,
        chunk_size=1,
        random_state=seed,
        n_jobs=settings.n_jobs,
        progress="Fits" if settings.progress else None,
    )
    return pd.DataFrame(rows)


def ranked_fits(estimators: dict[Any, Any], study: Study, settings: FitSettings) -> pd.DataFrame:
    """The same with a row for each name, and with the AICc weights."""
    table = fit_each(list(estimators.values()), study, settings)
    names = pd.Index(list(estimators), name="estimator", tupleize_cols=False)
    return ranked(table.set_axis(names))


def _rows(
    study: Study,
    level: float,
    return_estimators: bool,
    estimators: Sequence[Any],
    rng: np.random.Generator,
) -> list[dict[str, Any]]:
    rows = []
    for estimator in estimators:
        fit = attempt(estimator, study, BRIEF_BUDGET)
        row = fit.row(level) | ranking_row(fit.result)
        row["n_observed"] = getattr(fit.result, "n_observed_", np.nan)
        row[MESSAGES] = fit.messages
        if return_estimators:
            row["estimator"] = fit.fitted
        rows.append(row)
    return rows

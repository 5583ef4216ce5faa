"""Fit several estimators to one study."""

from typing import Any

import numpy as np
import pandas as pd

from skcapture.base._compose import read_for, split
from skcapture.base._named import named
from skcapture.checks._study_kind import several_studies_findings
from skcapture.comparison._answer import Answer
from skcapture.comparison._fitting import FitSettings, ranked_fits
from skcapture.comparison._table import for_users
from skcapture.data._columns import collected, is_table
from skcapture.data._validate import read_study_or_totals, with_occasions
from skcapture.estimators.measurement_error._uneven_error import given_error, with_animal_variances
from skcapture.utils._arguments import check_level
from skcapture.utils._exceptions import UnstableEstimateWarning
from skcapture.utils._progress import progress_bar
from skcapture.utils._typing import Seed, UserData
from skcapture.utils._warn import warn


def compare(
    estimators: Any = None,
    histories: UserData = None,
    W: UserData = None,
    Z: UserData = None,
    *,
    sample_weight: UserData = None,
    n_occasions: int | None = None,
    error_variance: UserData = None,
    reliability: UserData = None,
    error_by: str | None = None,
    min_chance: float | str = "auto",
    level: float = 0.95,
    return_estimators: bool = False,
    n_jobs: int | None = None,
    random_state: Seed = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Fit several estimators to one study, and put their results in one table.

    Use it to see how much the estimated size depends on the choice of model.

    Parameters
    ----------
    estimators : dict or list, optional
        Estimators, wrappers or Pipelines, by name. They are copied, not changed. None chooses those
        that suit the data, and ends with the default answer, in the row ``"Model average"``.
        ``compare(frame)`` is short for ``compare(None, frame)``.
    histories, W, Z, sample_weight
        The captures, the covariates and the rows' frequencies, as for any estimator's ``fit``.
    n_occasions : int, optional
        The number of occasions, where ``histories`` holds counts.
    error_variance, reliability, error_by : optional
        The amount of measurement error, as for :class:`ConditionalScore`. They apply only when
        ``compare`` chooses the estimators. Without replicates or one of these, the error cannot be
        corrected for, and the rows' ``message`` says so.
    min_chance : float or "auto", default="auto"
        The least chance that any animal is assumed to have of being caught during the study, as for
        :class:`ModelAverage`. A higher one narrows the robust interval.
    level : float, default=0.95
        The confidence level of the intervals.
    return_estimators : bool, default=False
        Add the column ``estimator``, with the fitted copies.
    n_jobs : int, optional
        The number of joblib workers. It does not change the results.
    random_state : int or numpy.random.Generator, optional
        Seeds the estimators that have no seed of their own.
    progress : bool, default=True
        Show a progress bar once the work has taken two seconds.

    Returns
    -------
    pandas.DataFrame
        A row for each estimator, with ``population_size``, ``se``, ``lower``, ``upper`` and
        ``n_observed``. ``status`` is ``"ok"``, ``"warning"`` or ``"failed"``, and ``message`` has
        the warnings, or the reason for a failure, whose numbers are NaN. Fits of one likelihood to
        the same rows share a ``likelihood`` label, and within it have ``aicc``, ``delta_aicc`` and
        the AICc ``weight``. A model that appears twice is weighted at its first row. Among the
        chosen estimators, one that another fit or Chao's bound contradicts has a warning. A
        notebook shows the table rounded, with the messages below it. So do its ``to_latex()`` and
        ``to_markdown()``, when they are given no options.

    See Also
    --------
    ModelAverage, sensitivity

    Examples
    --------
    >>> from skcapture import Chao, Huggins
    >>> from skcapture.datasets import load_deer_mice
    >>> table = compare({"Mh": Huggins(), "Chao": Chao()}, load_deer_mice())
    >>> table["population_size"].round(1).to_dict()
    {'Mh': 39.9, 'Chao': 44.8}
    """
    if histories is None:  # compare(frame)
        histories = _require_data(estimators)
        estimators = None
    check_level(level)
    chosen = {} if estimators is None else named(estimators)

    # Where the estimators are all of one kind, the input may take any form that they do.
    kinds = {type(split(estimator)[1]) for estimator in chosen.values()}
    if len(kinds) == 1:
        study = read_for(next(iter(chosen.values())), histories, W, Z, sample_weight)
    else:
        study = read_study_or_totals(histories, W, Z, sample_weight)
    study = with_occasions(study, n_occasions)
    error = given_error(error_variance, reliability, error_by)
    for_chosen = [*error] if min_chance == "auto" else [*error, "min_chance"]
    if for_chosen and chosen:
        raise ValueError(
            f"{for_chosen[0]} applies only when compare chooses the estimators. You passed your "
            "own, so set it on each of them."
        )
    study = with_animal_variances(study, error_variance)

    settings = FitSettings(
        level=level,
        n_jobs=n_jobs,
        random_state=random_state,
        progress=progress,
        return_estimators=return_estimators,
        min_chance=min_chance,
    )
    if chosen:
        return for_users(ranked_fits(chosen, study, settings), level)
    for finding in several_studies_findings(study):
        warn(finding, UnstableEstimateWarning)
    with progress_bar(None, "Comparison" if progress else None):
        return Answer.of(study, error, settings).with_average


def _require_data(first_argument: Any) -> UserData:
    data = collected(first_argument)
    if not (is_table(data) or isinstance(data, np.ndarray | pd.Series)):
        raise ValueError(
            "compare needs data: call it as compare(estimators, frame) or compare(frame). Read "
            "a file first, with skcapture.io.read_captures."
        )
    return data

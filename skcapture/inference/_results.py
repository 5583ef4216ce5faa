"""Coefficients and sub-populations in the user's own terms, through any Pipeline steps."""

from dataclasses import replace
from typing import Any

import pandas as pd

from skcapture.base._compose import reporter
from skcapture.base._estimator import wald_table
from skcapture.base._fitted import UsersView
from skcapture.base._regression import RegressionEstimator, subpopulation_table
from skcapture.inference._original_units import has_steps, in_original_units
from skcapture.utils._arguments import check_level
from skcapture.utils._typing import UserData


def coef_table(estimator: Any, level: float = 0.95) -> pd.DataFrame:
    """The coefficients in the covariates' original units, even for a fitted Pipeline.

    Any scaling or dummy-coding by the Pipeline's steps is undone.

    Parameters
    ----------
    estimator : fitted estimator, wrapper, Pipeline or search
        The fitted model.
    level : float, default=0.95
        The confidence level of the intervals.

    Returns
    -------
    pandas.DataFrame
        As the estimator's own ``coef_table`` gives with no steps before it.

    Raises
    ------
    ValueError
        If a step is not linear (a spline, for example), so that no such coefficients exist.
    """
    check_level(level)
    method = reporter(estimator)
    estimate = getattr(getattr(method, "best_estimator_", method), "_result", None)
    if getattr(estimate, "model", None) is None:
        return method.coef_table(level)
    view = UsersView.of(estimator, "coef_table")
    if not has_steps(view):
        return method.coef_table(level)
    original = in_original_units(view)
    if original is None:
        raise ValueError(
            "The fit has no coefficients in the covariates' original units: either the "
            "Pipeline's steps are not linear, or they change the meaning of the formula's terms. "
            "Use the last step's coef_table(), or look at the fit through capture_probabilities."
        )
    return wald_table(original.values, original.cov.diagonal(), original.coding.names, level)


def subpopulation_sizes(estimator: Any, by: UserData, level: float = 0.95) -> pd.DataFrame:
    """Estimate the size of each group, such as each sex, even for a fitted Pipeline.

    The groups are defined by the covariates as they were before any Pipeline steps.

    Parameters
    ----------
    estimator : fitted estimator, wrapper, Pipeline or search
        The fitted model.
    by, level
        The grouping and the confidence level, as for the estimator's own ``subpopulation_sizes``.

    Returns
    -------
    pandas.DataFrame
    """
    method = reporter(estimator)
    if not isinstance(method, RegressionEstimator) and hasattr(method, "subpopulation_sizes"):
        return method.subpopulation_sizes(by, level)
    view = UsersView.of(estimator, "subpopulation_sizes")
    if view.study is None:
        return view.method.subpopulation_sizes(by, level)
    before_steps = replace(view.study, weights=view.method._study.weights)
    return subpopulation_table(view.method._result, before_steps, by, level)

"""Coefficients and sub-populations in the user's own terms, through any Pipeline steps."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skcapture.base._compose import reporter
from skcapture.base._estimator import wald_table
from skcapture.base._fitted import UsersView
from skcapture.base._regression import subpopulation_table
from skcapture.data._coding import Coding, learn_coding
from skcapture.data._names import match
from skcapture.inference._spans import expressed_in
from skcapture.utils._arguments import check_level
from skcapture.utils._typing import Array, UserData


def coef_table(estimator: Any, level: float = 0.95) -> pd.DataFrame:
    """The coefficients, with any scaling or dummy-coding by Pipeline steps undone.

    Parameters
    ----------
    estimator : fitted estimator, wrapper, Pipeline or search
    level : float, default=0.95

    Returns
    -------
    pandas.DataFrame
        As the estimator's own ``coef_table`` gives with no steps before it.

    Raises
    ------
    ValueError
        If a step is not linear, as a spline is not, so that no such coefficients exist.
    """
    check_level(level)
    method = reporter(estimator)
    if getattr(getattr(method, "_result", None), "model", None) is None:
        return method.coef_table(level)
    view = UsersView.of(estimator, "coef_table")
    if not view.steps and not method._result.transformers:
        return method.coef_table(level)
    if (own := in_own_units(view)) is None:
        raise ValueError(
            "The fit has no coefficients in the covariates' own units: the Pipeline's steps are "
            "not linear, or the formula's terms change their meaning with them. Use the last "
            "step's coef_table(), or look at the fit through capture_probabilities."
        )
    coding, coefficients, cov = own
    return wald_table(coefficients, cov.diagonal(), coding.names, level)


def in_own_units(view: UsersView) -> tuple[Coding, Array, Array] | None:
    """The coding, the coefficients and their covariance as with no steps, where there are such."""
    method, fitted = view.method, view.model.coding
    if not view.steps and not method._result.transformers:
        return fitted, method._result.coefficients, method.cov_
    study, bare = view.read(None), method._result.layers()[-1].estimator
    # The formula names the covariates by their stems, so it serves for the data as given too.
    given = study.take(view.relevant(study).complete())
    try:
        own = bare._select(view.relevant(given))
        group = match((fitted.group or "").rpartition("__")[2], own.exact)
        coding, design = learn_coding(own, bare._formula(own), fitted.of_occasions, group)
        change = expressed_in(fitted.design(view.to_model(given)), design)
    except ValueError:
        return None
    if change is None or change.shape != (fitted.n_terms,) * 2:
        return None
    change = coding.to_user @ change @ np.linalg.inv(fitted.to_user)
    change[np.abs(change) < 1e-9 * np.abs(change).max(axis=1, keepdims=True)] = 0
    cov = change @ np.nan_to_num(method.cov_) @ change.T
    unknown = np.abs(change) @ np.isnan(method.cov_.diagonal()) > 0
    cov[unknown] = cov[:, unknown] = np.nan
    return coding, change @ method._result.coefficients, cov


def subpopulation_sizes(estimator: Any, by: UserData, level: float = 0.95) -> pd.DataFrame:
    """The size of each group, by covariates as they were before any Pipeline steps.

    Parameters
    ----------
    estimator : fitted estimator, wrapper, Pipeline or search
    by, level
        As for the estimator's own ``subpopulation_sizes``.

    Returns
    -------
    pandas.DataFrame
    """
    view = UsersView.of(estimator, "subpopulation_sizes")
    estimate = view.method._result
    if estimate.linearization is None or view.study is None:
        return view.method.subpopulation_sizes(by, level)
    return subpopulation_table(
        estimate, replace(view.study, weights=view.method._study.weights), by, level
    )

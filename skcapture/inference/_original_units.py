"""Undo a Pipeline's linear steps, such as scaling and dummy-coding, in a fit's coefficients."""

from typing import NamedTuple

import numpy as np

from skcapture.base._fitted import UsersView
from skcapture.data._coding import Coding, learn_coding
from skcapture.data._names import match, without_prefix
from skcapture.inference._nesting import expressed_in
from skcapture.utils._typing import Array

# An entry of the change of units below this share of its row's largest is rounding error.
_MAX_RELATIVE_ROUNDING = 1e-9


class Coefficients(NamedTuple):
    """A fit's (k,) coefficients and their (k, k) covariance, with the coding that names them."""

    coding: Coding
    values: Array
    cov: Array


def has_steps(view: UsersView) -> bool:
    """Whether the data passed through any Pipeline steps, around the method or inside it."""
    return bool(view.steps or view.method._result.transformers)


def as_fitted(view: UsersView) -> Coefficients:
    """The coefficients of the covariates as the last step gave them to the model."""
    return Coefficients(view.model.coding, view.method._result.coefficients, view.method.cov_)


def in_original_units(view: UsersView) -> Coefficients | None:
    """The coefficients that a fit with no steps would give; None if the steps change the model."""
    fitted = as_fitted(view)
    if not has_steps(view):
        return fitted
    recoded = _recoded_without_steps(view)
    if recoded is None:
        return None
    coding, between_designs = recoded

    # From the user's units after the steps, through both solvers' units, to those before the steps.
    change = coding.to_user @ between_designs @ np.linalg.inv(fitted.coding.to_user)
    largest = np.abs(change).max(axis=1, keepdims=True)
    change[np.abs(change) < _MAX_RELATIVE_ROUNDING * largest] = 0
    return Coefficients(coding, change @ fitted.values, _changed_covariance(fitted.cov, change))


def _recoded_without_steps(view: UsersView) -> tuple[Coding, Array] | None:
    """Code the data as they were given, and find the matrix from the fitted theta to that coding's.

    It is None unless the two designs are the same model.
    """
    fitted = view.model.coding
    estimator = view.method._result.layers()[-1].estimator
    study = view.read(None)
    study = study.take(view.relevant(study).complete())
    try:
        # The formula names the covariates by their stems, so it serves for the data as given too.
        selected = estimator._select(view.relevant(study))
        group = None
        if fitted.group is not None:
            group = match(without_prefix(fitted.group), selected.exact)
        formula = estimator._formula(selected)
        coding, design = learn_coding(selected, formula, fitted.of_occasions, group)
        change = expressed_in(fitted.design(view.to_model(study)), design)
    except ValueError:  # as when the formula names a column that only the steps make
        return None
    if change is None or change.shape != (fitted.n_terms, fitted.n_terms):
        return None
    return coding, change


def _changed_covariance(cov: Array, change: Array) -> Array:
    """The covariance of ``change @ x``. It is NaN only for what uses an x whose variance is NaN."""
    changed = change @ np.nan_to_num(cov) @ change.T
    has_no_variance = np.isnan(cov.diagonal())
    is_unknown = (np.abs(change[:, has_no_variance]) > 0).any(axis=1)
    changed[is_unknown] = np.nan
    changed[:, is_unknown] = np.nan
    return changed

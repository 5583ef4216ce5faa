"""The fitted capture probability along one covariate."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from skcapture.base._fitted import UsersView
from skcapture.core._intervals import normal_quantile
from skcapture.data._names import match, role_of
from skcapture.data._study import Factor, Readings, Study
from skcapture.data._validate import read_study
from skcapture.results._probability_errors import KINDS, with_logit_errors
from skcapture.utils._arguments import check_choice, check_count, check_level, listing
from skcapture.utils._typing import Array, UserData

_MOST_CURVES = 10


def capture_curve(
    estimator: Any,
    covariate: str,
    frame: UserData = None,
    *,
    by: str | None = None,
    kind: str = "first",
    level: float = 0.95,
    n_points: int = 100,
) -> pd.DataFrame:
    """The chance of a first capture on an average occasion, along one covariate's range.

    The other covariates are held at their means, or at their commonest category. The band is
    pointwise, by the delta method on the logit scale. For a register the chance is that of ever
    being caught.

    Parameters
    ----------
    estimator : fitted estimator, wrapper, Pipeline or search
    covariate : str
        A numeric covariate, in its own units. It passes through any steps and the formula.
    frame : capture frame, optional
        The data to take the range and the typical values from. By default, those that were fitted.
    by : str, optional
        An exact covariate with few values, each of which gets a curve.
    kind : str, default="first"
        As for :func:`~skcapture.capture_probabilities`.
    level : float, default=0.95
    n_points : int, default=100

    Returns
    -------
    pandas.DataFrame
        ``value``, ``probability``, ``lower`` and ``upper``; and ``group``, with ``by``.
    """
    check_level(level)
    check_choice("kind", kind, KINDS)
    check_count("n_points", n_points, 2)
    view = UsersView.of(estimator, "capture_curve")
    if frame is not None:
        study = read_study(frame)
    elif view.study is not None and match(role_of(covariate).stem, view.study.covariate_names):
        study = view.study
    else:  # a covariate that the steps made, or steps whose input is not known
        view, study = replace(view, steps=()), view.method._study
    name = match(stem := role_of(covariate).stem, study.covariate_names) or stem
    by = by and (match(by, study.exact) or by)
    values = _numeric(study, name)
    grid = np.linspace(np.nanmin(values), np.nanmax(values), n_points)
    variables = view.model.coding.variables
    coded = {s.name.rpartition("__")[2] for v in variables if v.categorical for s in v.sources}
    if name.rpartition("__")[2] in coded:
        raise ValueError(f"The formula takes {name!r} as categories. Pass it as by.")
    curves = []
    for group, settings in _groups(study, by).items():
        typical = view.to_model(_typical(study, n_points, settings | {name: grid}, coded))
        design = view.model.coding.design(typical)

        def chance(theta: Array, design: Any = design, typical: Study = typical) -> Array:
            return view.model.chances(design, typical, theta, kind).mean(axis=0)

        eta, errors = with_logit_errors(chance, view.model, view.method.cov_)
        margin = normal_quantile(level) * errors
        curve = {"value": grid, "probability": expit(eta)}
        curve |= {"lower": expit(eta - margin), "upper": expit(eta + margin)}
        curves.append(pd.DataFrame(curve | ({"group": group} if by else {})))
    return pd.concat(curves, ignore_index=True)


def _numeric(study: Study, name: str) -> Array:
    numeric = {key: readings.mean for key, readings in study.readings.items()} | study.varying
    numeric |= {
        key: column for key, column in study.exact.items() if not isinstance(column, Factor)
    }
    if name not in numeric:
        raise ValueError(
            f"covariate must be one of the numeric covariates ({listing(numeric, 10) or 'none'}); "
            f"got {name!r}. Pass a categorical one as by. If a Pipeline replaced it, pass the data "
            "as frame."
        )
    return numeric[name]


def _groups(study: Study, by: str | None) -> dict[Any, dict[str, Any]]:
    """For each curve's label, the covariate that it fixes: at a number, or a category's code."""
    if by is None:
        return {None: {}}
    if by not in study.exact:
        raise ValueError(
            f"by must name an exact covariate ({listing(study.exact, 10)}); got {by!r}."
        )
    column = study.exact[by]
    if isinstance(column, Factor):
        groups = {column.levels[code]: code for code in np.unique(column.codes[column.codes >= 0])}
    else:
        groups = {f"{value:g}": value for value in np.unique(column[~np.isnan(column)])}
    if len(groups) > _MOST_CURVES:
        raise ValueError(f"{by!r} has {len(groups)} values; by takes at most {_MOST_CURVES}.")
    return {label: {by: value} for label, value in groups.items()}


def _typical(study: Study, n_rows: int, fixed: dict[str, Any], coded: set[str]) -> Study:
    """Animals whose covariates are as fixed, or else typical."""

    def filled(name: str, values: Array, shape: tuple[int, ...]) -> Array:
        if not (known := ~np.isnan(values)).any():
            return np.full(shape, np.nan)
        weights = np.broadcast_to(study.weights, values.shape)[known]
        return np.full(shape, fixed.get(name, np.average(values[known], weights=weights)))

    exact: dict[str, Array | Factor] = {}
    for name, column in study.exact.items():
        if isinstance(column, Factor):
            commonest = np.bincount(column.codes + 1, study.weights, 2)[1:].argmax()
            exact[name] = Factor(np.full(n_rows, fixed.get(name, commonest)), column.levels)
        elif name in coded and name not in fixed:  # numbers that the formula takes as categories
            values, position = np.unique(column[known := ~np.isnan(column)], return_inverse=True)
            exact[name] = np.full(
                n_rows, values[np.bincount(position, study.weights[known]).argmax()]
            )
        else:
            exact[name] = filled(name, column, (n_rows,))
    readings = {
        name: Readings(filled(name, old.mean, (len(old.labels), n_rows)), old.labels)
        for name, old in study.readings.items()
    }
    varying = {name: filled(name, old, (len(old), n_rows)) for name, old in study.varying.items()}
    return replace(study.blank(n_rows), readings=readings, exact=exact, varying=varying)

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
from skcapture.results._probability_errors import KINDS, logits_and_errors
from skcapture.utils._arguments import check_choice, check_count, check_level, listing
from skcapture.utils._typing import Array, UserData

# More curves than this cannot be told apart in a plot.
_MAX_CURVES = 10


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
    """Tabulate how capture probability changes with one covariate, with a confidence band.

    By default, the probability is that of a first capture on an average occasion.

    The other covariates are held at their means, or at their commonest category. The band is
    pointwise, by the delta method on the logit scale. For a register the chance is that of ever
    being caught.

    Parameters
    ----------
    estimator : fitted estimator, wrapper, Pipeline or search
        The fitted model.
    covariate : str
        A numeric covariate, in its own units. It passes through any steps and the formula.
    frame : capture frame, optional
        The data to take the range and the typical values from. By default, those that were fitted.
    by : str, optional
        An exact covariate with few values, each of which gets a curve.
    kind : str, default="first"
        Which capture probability to give, as for :func:`~skcapture.capture_probabilities`.
    level : float, default=0.95
        The confidence level of the intervals.
    n_points : int, default=100
        The number of covariate values on each curve.

    Returns
    -------
    pandas.DataFrame
        ``value``, ``probability``, ``lower`` and ``upper``; and ``group``, with ``by``.
    """
    check_level(level)
    check_choice("kind", kind, KINDS)
    check_count("n_points", n_points, 2)
    stem = role_of(covariate).stem
    view, study = _data_for_curve(UsersView.of(estimator, "capture_curve"), stem, frame)
    name = match(stem, study.covariate_names) or stem
    if by:
        by = match(by, study.exact) or by
    values = _numeric_values(study, name)
    grid = np.linspace(np.nanmin(values), np.nanmax(values), n_points)
    categorical = _categorical_in_formula(view)
    if _without_step_prefix(name) in categorical:
        raise ValueError(
            f"The formula treats {name!r} as categorical, so it has no curve. Pass by={name!r} to "
            "get a curve of a numeric covariate for each category."
        )

    curves = []
    for group, fixed in _groups(study, by).items():
        animals = _typical_animals(study, n_points, fixed | {name: grid}, categorical)
        columns = {"value": grid} | _probability_band(view, animals, kind, level)
        if by:
            columns["group"] = group
        curves.append(pd.DataFrame(columns))
    return pd.concat(curves, ignore_index=True)


def _data_for_curve(view: UsersView, covariate: str, frame: UserData) -> tuple[UsersView, Study]:
    """The data that hold the covariate, and the view that leads from those data to the model."""
    if frame is not None:
        return view, read_study(frame)
    if view.study is not None and match(covariate, view.study.covariate_names):
        return view, view.study
    # A Pipeline's steps made the covariate, or their input is not known. So start after them.
    return replace(view, steps=()), view.method._study


def _without_step_prefix(name: str) -> str:
    """A ColumnTransformer renames ``mass`` as ``scale__mass``. This gives ``mass`` again."""
    return name.rpartition("__")[2]


def _categorical_in_formula(view: UsersView) -> set[str]:
    """The covariates that the model takes as categories, even if they hold numbers."""
    names: set[str] = set()
    for variable in view.model.coding.variables:
        if variable.categorical:
            names.update(_without_step_prefix(source.name) for source in variable.sources)
    return names


def _probability_band(view: UsersView, animals: Study, kind: str, level: float) -> dict[str, Array]:
    """Each animal's probability on an average occasion, with its confidence limits."""
    model = view.model
    animals = view.to_model(animals)
    design = model.coding.design(animals)

    def probability(theta: Array) -> Array:
        return model.chances(design, animals, theta, kind).mean(axis=0)

    logit, standard_errors = logits_and_errors(probability, model, view.method.cov_)
    margin = normal_quantile(level) * standard_errors
    return {
        "probability": expit(logit),
        "lower": expit(logit - margin),
        "upper": expit(logit + margin),
    }


def _numeric_values(study: Study, name: str) -> Array:
    """The values of a numeric covariate, with each animal's readings averaged."""
    numeric = {stem: readings.mean for stem, readings in study.readings.items()}
    numeric |= study.varying
    numeric |= {
        stem: column for stem, column in study.exact.items() if not isinstance(column, Factor)
    }
    if name not in numeric:
        raise ValueError(
            f"covariate must be one of the numeric covariates ({listing(numeric, 10) or 'none'}); "
            f"got {name!r}. Pass a categorical covariate with by=. If a Pipeline step replaced "
            "the covariate, pass the original data with frame=."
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
    if len(groups) > _MAX_CURVES:
        raise ValueError(
            f"{by!r} has {len(groups)} distinct values, but by draws a curve for each and takes "
            f"at most {_MAX_CURVES}. Group the values first."
        )
    return {label: {by: value} for label, value in groups.items()}


def _typical_animals(
    study: Study, n_animals: int, fixed: dict[str, Any], categorical: set[str]
) -> Study:
    """Make animals whose covariates are as ``fixed``, or else at their mean or commonest value."""

    def fixed_or_mean(name: str, values: Array, shape: tuple[int, ...]) -> Array:
        is_known = ~np.isnan(values)
        if not is_known.any():
            return np.full(shape, np.nan)
        weights = np.broadcast_to(study.weights, values.shape)[is_known]
        return np.full(shape, fixed.get(name, np.average(values[is_known], weights=weights)))

    exact: dict[str, Array | Factor] = {}
    for name, column in study.exact.items():
        if isinstance(column, Factor):
            code = fixed.get(name, _commonest_code(column, study.weights))
            exact[name] = Factor(np.full(n_animals, code), column.levels)
        elif name in categorical and name not in fixed:
            exact[name] = np.full(n_animals, _commonest_number(column, study.weights))
        else:
            exact[name] = fixed_or_mean(name, column, (n_animals,))

    readings = {}
    for name, observed in study.readings.items():
        values = fixed_or_mean(name, observed.mean, (len(observed.labels), n_animals))
        readings[name] = Readings(values, observed.labels)
    varying = {
        name: fixed_or_mean(name, by_occasion, (len(by_occasion), n_animals))
        for name, by_occasion in study.varying.items()
    }
    return replace(study.blank(n_animals), readings=readings, exact=exact, varying=varying)


def _commonest_code(factor: Factor, weights: Array) -> int:
    # A missing value has the code -1, so it is counted in the first bin, which is then dropped.
    totals = np.bincount(factor.codes + 1, weights, minlength=2)[1:]
    return int(totals.argmax())


def _commonest_number(column: Array, weights: Array) -> float:
    is_known = ~np.isnan(column)
    values, position = np.unique(column[is_known], return_inverse=True)
    return values[np.bincount(position, weights[is_known]).argmax()]

"""Trace the size over the values of a parameter."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
from sklearn.base import clone

from skcapture.base._compose import read_for
from skcapture.comparison._fitting import FitSettings, fit_each
from skcapture.utils._arguments import check_level, listing
from skcapture.utils._typing import Seed, UserData


def sensitivity(
    estimator: Any,
    parameter: str,
    values: Iterable[Any],
    histories: UserData,
    W: UserData = None,
    Z: UserData = None,
    *,
    sample_weight: UserData = None,
    level: float = 0.95,
    n_jobs: int | None = None,
    random_state: Seed = None,
    progress: bool = True,
) -> pd.DataFrame:
    """See how the size depends on an assumed parameter, by refitting over a range of its values.

    Use it for a parameter that the data cannot estimate, such as the reliability of a covariate
    that was measured only once.

    Parameters
    ----------
    estimator : estimator, wrapper or Pipeline
        The estimator to refit.
    parameter : str
        The name of the parameter to vary, such as ``"reliability"``, ``"theta"`` or ``"ratio"``.
        For a wrapped estimator the short name will do, where only one layer has it.
    values : iterable
        The values to try.
    histories, W, Z, sample_weight, level, n_jobs, random_state, progress
        The data and the settings for fitting, as for :func:`compare`.

    Returns
    -------
    pandas.DataFrame
        A row for each value, with the size, ``se``, ``lower``, ``upper``, ``status`` and
        ``message`` as from :func:`compare`. Ratios of two groups are indexed by the first over the
        second.

    Examples
    --------
    >>> from skcapture import ConditionalScore
    >>> from skcapture.datasets import load_deer_mice
    >>> table = sensitivity(ConditionalScore(), "reliability", [1.0, 0.8], load_deer_mice())
    >>> table["population_size"].round(1).to_dict()
    {1.0: 39.9, 0.8: 41.1}
    """
    check_level(level)
    study = read_for(estimator, histories, W, Z, sample_weight)
    full_name = _full_name(estimator, parameter)
    if isinstance(values, Iterable) and not isinstance(values, str | Mapping):
        values = list(values)
    if not isinstance(values, list) or not values:
        raise ValueError(f"values must be a list of values for {parameter}; got {values!r}.")
    variants = [clone(estimator).set_params(**{full_name: value}) for value in values]
    settings = FitSettings(level=level, n_jobs=n_jobs, random_state=random_state, progress=progress)
    table = fit_each(variants, study, settings)
    table = table[["population_size", "se", "lower", "upper", "n_observed", "status", "message"]]
    return table.set_axis(_index(parameter.rpartition("__")[2], values))


def _full_name(estimator: Any, parameter: str) -> str:
    """The name that ``set_params`` knows a parameter by, such as "estimator__reliability"."""
    names = list(estimator.get_params())
    if parameter in names:
        return parameter
    matches = [name for name in names if name.endswith(f"__{parameter}")]
    if len(matches) != 1:
        raise ValueError(
            f"parameter must name one of {listing(matches or names, 30)}; got {parameter!r}."
        )
    return matches[0]


def _index(name: str, values: list[Any]) -> pd.Index:
    """The values as labels: numbers where they can be plotted, and otherwise text."""
    if name == "ratio" and _are_ratios_of_two(values):
        first, second = values[0]
        ratios = [value[first] / value[second] for value in values]
        return pd.Index(ratios, name=f"{first} / {second}")
    if all(pd.api.types.is_scalar(value) and value is not None for value in values):
        return pd.Index(values, name=name)
    return pd.Index([str(value) for value in values], name=name)


def _are_ratios_of_two(values: list[Any]) -> bool:
    """Whether all the values give relative sizes of the same two groups."""
    if not all(isinstance(value, Mapping) for value in values) or len(values[0]) != 2:
        return False
    first, second = values[0]
    return all(value.keys() == {first, second} and value[second] for value in values)

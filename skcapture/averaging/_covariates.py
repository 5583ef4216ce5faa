"""Prepare covariates that are missing or noisy for the models of an average.

Missing values are imputed once, so that every model is fitted to the same rows and their AICs
compare. Measurement error is corrected by the joint likelihood, which is slow. So the terms are
first chosen with each animal's mean reading, and only those that matter are then corrected.
"""

from dataclasses import dataclass, replace
from math import prod
from typing import Any

from skcapture.averaging._suitability import supports_covariates
from skcapture.data._error_arguments import per_covariate
from skcapture.data._names import MEAN
from skcapture.data._study import Factor, Readings, Study
from skcapture.estimators.huggins._huggins import Huggins
from skcapture.estimators.joint._joint import JointLikelihood
from skcapture.estimators.measurement_error._error_model import ErrorModel, require_raw_readings
from skcapture.estimators.measurement_error._uneven_error import states_error
from skcapture.preprocessing._instruments import source_name
from skcapture.results._estimate import RowMap
from skcapture.utils._findings import Finding
from skcapture.wrappers.missing._imputation import MultipleImputation

_N_IMPUTATIONS = 10
# The joint likelihood sums over every combination of the misread categories, up to this many.
_MAX_COMBINATIONS = 6
# A covariate is left out if fewer animals than this share have it: they could not stand for all.
_MIN_SHARE_MEASURED = 0.1


@dataclass(frozen=True)
class Imputed:
    """A study with its missing values filled in, and any doubts about the donors."""

    study: Study
    # From the rows before the imputation to these.
    row_maps: tuple[RowMap, ...] = ()
    findings: tuple[Finding, ...] = ()


def usable_covariates(study: Study) -> list[str]:
    """The covariates that are complete, or whose missing values can be imputed.

    A donor must have them all. So they are taken from the most complete down, while enough animals
    are left to be donors. Values that differ by occasion cannot come from another animal.

    A small study keeps only the covariates that differ by occasion, such as effort.
    """
    if not supports_covariates(study):
        study = study.only(study.varying)
    missing = study.missing()
    usable = {name for name in study.covariate_names if name not in missing}
    for name in sorted(missing, key=lambda name: study.weights @ missing[name]):
        n_donors = study.weights @ study.only(usable | {name}).complete()
        if name not in study.varying and n_donors >= _MIN_SHARE_MEASURED * study.n_observed:
            usable.add(name)
    return [name for name in study.covariate_names if name in usable]


def imputed(study: Study, *, keep_missing: list[str] | None = None) -> Imputed:
    """The study with a row of fractional weight for each value that a missing one may have.

    Donors have the same number of captures, or are on the same lists, and have like covariates.
    The seed is fixed, so that the same data always give the same answer.
    """
    names = [name for name in study.missing() if name not in (keep_missing or ())]
    if not names:
        return Imputed(study)
    matched_as_for = Huggins(time=bool(study.lists))
    imputation = MultipleImputation(matched_as_for, n_imputations=_N_IMPUTATIONS, random_state=0)
    rows, to_rows, findings = imputation._imputed_study(study, names)
    # Donors with equal values give equal rows.
    merged, position = rows.collapsed()
    return Imputed(merged, (to_rows, RowMap.merging(position, rows.weights)), findings)


def has_known_error(readings: Readings, error: dict[str, Any]) -> bool:
    """Whether the user or the data say how large a covariate's measurement error is."""
    has_replicates = readings.number.max() > 1 and MEAN not in readings.labels
    return bool(states_error(error) or readings.variance is not None or has_replicates)


def check_error(study: Study, error: dict[str, Any]) -> None:
    """Refuse an ``error_variance`` or ``reliability`` that is wrong, even if no model needs it."""
    if error:
        require_raw_readings(study, min(error))
    if states_error(error):
        _error_model(study, error)


def error_of(study: Study, error: dict[str, Any], corrected: list[str]) -> dict[str, Any]:
    """The part of ``error_variance`` or ``reliability`` that is for the corrected covariate."""
    covariates = list(study.readings)
    name = next((name for name in covariates if name in corrected), None)
    if name is None or not error:
        return {}
    if len(covariates) == 1 or not states_error(error):
        return error
    position = covariates.index(name)
    if "reliability" in error:
        values = per_covariate(error["reliability"], covariates, "reliability", study.ignored)
        return {"reliability": float(values[position])}
    model = _error_model(study, error)
    variances = model.covariance.diagonal().tolist()
    if model.is_even:
        return {"error_variance": variances[position]}
    if name in model.mean_animal_variances:
        return {}  # the animals' own variances are with their readings
    by_source = zip(model.sources, variances, strict=True)
    return error | {
        "error_variance": {source_name(s): value for s, value in by_source if s[0] == name}
    }


def _error_model(study: Study, error: dict[str, Any]) -> ErrorModel:
    return JointLikelihood(**error)._error_model(study)


def correctable(study: Study, chosen: list[str], error: dict[str, Any]) -> list[str]:
    """Which of the chosen covariates, given from the strongest down, the joint likelihood corrects.

    It takes one number, since a second makes it thirty times slower, and a few misread categories.
    """
    numbers = [
        name
        for name in chosen
        if name in study.readings and has_known_error(study.readings[name], error)
    ]
    n_levels: dict[str, int] = {}
    for name in chosen:
        column = study.exact.get(name)
        if not isinstance(column, Factor) or column.repeats is None:
            continue
        if len(column.levels) * prod(n_levels.values()) <= _MAX_COMBINATIONS:
            n_levels[name] = len(column.levels)
    return [*numbers[:1], *n_levels]


def with_the_rest_exact(study: Study, corrected: list[str]) -> Study:
    """The study with every other covariate's readings replaced by their mean or commonest value."""
    readings = {}
    exact = dict(study.exact)
    for name, values in study.readings.items():
        if name in corrected:
            readings[name] = values
        else:
            exact[name] = values.mean
    for name, column in study.exact.items():
        if isinstance(column, Factor) and name not in corrected:
            exact[name] = Factor(column.codes, column.levels)
    return replace(study, readings=readings, exact=exact)

"""Build the model of an uneven error, which differs by instrument, by group or by animal.

A *source* is a covariate together with one of its instruments, and has an error variance of its
own. Groups are handled by labelling each group's readings as an instrument.
``MeasurementErrorEstimator`` chooses between this model and that of an even error, from an
estimator's arguments.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skcapture.base._estimator import CaptureEstimator
from skcapture.data import _names as names
from skcapture.data._check_covariates import with_variance
from skcapture.data._columns import shared_index
from skcapture.data._error_arguments import by_covariate_names, labelled
from skcapture.data._study import Factor, Readings, Study
from skcapture.estimators.measurement_error._error_model import ErrorModel
from skcapture.estimators.measurement_error._even_error import (
    error_model,
    given_covariance,
    is_matrix,
    require_error_below_variance,
    with_covariances,
)
from skcapture.preprocessing._instruments import (
    Source,
    estimate_variances,
    source_name,
    source_variances,
    sources_of,
)
from skcapture.preprocessing._replicates import pairs_read_together, readings_by_source
from skcapture.utils._arguments import check_flags, listing
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array, UserData

# The most groups that `error_by` may make. A column with more values is probably not a grouping.
_MAX_GROUPS = 20


class MeasurementErrorEstimator(CaptureEstimator):
    """A base for the estimators that take ``error_variance``, ``error_by`` and the like."""

    error_variance: UserData
    reliability: UserData
    error_by: str | None
    correlated_errors: bool

    def _read(
        self, histories: UserData, W: UserData, Z: UserData, sample_weight: UserData
    ) -> Study:
        study = super()._read(histories, W, Z, sample_weight)
        return with_animal_variances(study, self.error_variance)

    def _select(self, study: Study) -> Study:
        return super()._select(split_by_group(study, self.error_by))

    def _scorable(self, study: Study) -> Study:
        return super()._scorable(split_by_group(study, self.error_by))

    def _error_model(self, study: Study) -> ErrorModel:
        """Return the model of the study's measurement error that the arguments ask for."""
        reliability = self.reliability
        is_uneven = any(_has_uneven_error(readings) for readings in study.readings.values())
        if is_uneven and reliability is not None:
            raise ValueError(
                Message(
                    "reliability gives all of a covariate's readings one error variance, and these "
                    f"differ by instrument, group or {study.member}. Give ",
                    Argument("error_variance"),
                    ", or leave out both.",
                )
            )
        # With `error_by`, the variances may be given by group even if the study has only one.
        is_by_group = self.error_by is not None and reliability is None
        if not is_uneven and not is_by_group:
            return error_model(
                study, self.error_variance, reliability, correlated=self.correlated_errors
            )
        model = source_model(study, self.error_variance, self.correlated_errors)
        require_error_below_variance(model, study)
        return model

    def _error_by_source(self, study: Study) -> ErrorModel:
        """The same with a row for each source, for a method that takes the error as known first."""
        if self.reliability is None:
            return source_model(study, self.error_variance, self.correlated_errors)
        model = MeasurementErrorEstimator._error_model(self, study)
        return replace(model, sources=tuple(sources_of(study.readings)))


def _has_uneven_error(readings: Readings) -> bool:
    return readings.variance is not None or len(set(readings.instruments)) > 1


def given_error(
    error_variance: UserData, reliability: UserData, error_by: str | None
) -> dict[str, Any]:
    """Return those of the arguments that are not None, to pass on to an estimator."""
    arguments = {"error_variance": error_variance, "reliability": reliability, "error_by": error_by}
    return {name: value for name, value in arguments.items() if value is not None}


def states_error(error: Mapping[str, Any]) -> bool:
    """Whether the arguments from ``given_error`` say how large the error is."""
    return "error_variance" in error or "reliability" in error


def source_model(study: Study, error_variance: UserData, correlated: bool) -> ErrorModel:
    """Return the model of the error with a row for each source, in the order of ``sources_of``."""
    check_flags(correlated_errors=correlated)
    sources = sources_of(study.readings)
    mean_variances = _mean_animal_variances(study)
    if not mean_variances:
        return replace(_by_instrument(study, error_variance, correlated), sources=tuple(sources))

    # Model the other covariates by themselves...
    error_variance = _without_animal_variances(error_variance, mean_variances, len(sources))
    others = {
        name: readings for name, readings in study.readings.items() if name not in mean_variances
    }
    if others:
        model = _by_instrument(replace(study, readings=others), error_variance, correlated)
    else:
        model = ErrorModel.known(np.eye(0), study)

    # ...and then place their rows among those of all the sources.
    rows = np.array([k for k, (name, _) in enumerate(sources) if name in others], dtype=np.intp)
    covariance = np.diag([mean_variances.get(name, 0.0) for name, _ in sources])
    covariance[np.ix_(rows, rows)] = model.covariance
    return replace(
        model,
        covariance=covariance,
        entries=tuple((int(rows[a]), int(rows[b])) for a, b in model.entries),
        sources=tuple(sources),
        mean_animal_variances=mean_variances,
    )


def _mean_animal_variances(study: Study) -> dict[str, float]:
    """Return the mean error variance of each covariate whose animals have their own."""
    means = {}
    for name, readings in study.readings.items():
        if readings.variance is not None and readings.number.any():
            weights = study.weights * (readings.number > 0)
            means[name] = float(np.average(np.nan_to_num(readings.variance), weights=weights))
    return means


def _without_animal_variances(
    error_variance: UserData, by_animal: Mapping[str, float], n_sources: int
) -> UserData:
    """Return what is left of ``error_variance`` for the covariates that are not in ``by_animal``.

    Variances for each animal have already joined the readings, so they are dropped here. Their
    covariates may not be given any other variance.
    """
    if error_variance is None:
        return None
    error_variance = labelled(error_variance)
    if isinstance(error_variance, Mapping):
        scalars = {name: value for name, value in error_variance.items() if np.ndim(value) == 0}
        if not any(names.match(name, by_animal) for name in scalars):
            return scalars if scalars else None
    elif np.ndim(error_variance) == 1 and len(error_variance) > n_sources:
        return None  # this is the array of the animals' own variances
    elif len(by_animal) < n_sources:
        return error_variance
    raise ValueError(
        Message(
            f"The animals have their own error variances for {listing(by_animal)}, and ",
            Argument("error_variance"),
            " gives another. Leave out one of the two.",
        )
    )


def _by_instrument(study: Study, error_variance: UserData, correlated: bool) -> ErrorModel:
    """Return the model with one variance for each source, as given or else from the replicates."""
    sources = sources_of(study.readings)
    source_names = [source_name(source) for source in sources]
    if is_matrix(error_variance):
        return ErrorModel.known(given_covariance(error_variance, source_names, correlated), study)

    error_variance = labelled(error_variance)
    if isinstance(error_variance, Mapping):
        instruments = [instrument for _, instrument in sources if instrument is not None]
        valid_keys = {*study.readings, *source_names, *instruments}
        error_variance = _with_group_labels(error_variance, instruments)
        error_variance = by_covariate_names(error_variance, valid_keys, study.ignored)
    if error_variance is not None:
        by_source = source_variances(study.readings, study.weights, error_variance)
        return ErrorModel.known(np.diag(list(by_source.values())), study)
    return _estimate_by_instrument(study, sources, correlated)


def _estimate_by_instrument(study: Study, sources: list[Source], correlated: bool) -> ErrorModel:
    variances = []
    influences = []
    for name, readings in study.readings.items():
        variance, influence = estimate_variances(name, readings, study.weights)
        variances.append(variance)
        influences.append(influence)
    model = ErrorModel.independent(np.concatenate(variances), np.concatenate(influences))
    pairs = pairs_read_together(sources) if correlated else []
    return with_covariances(model, readings_by_source(study), pairs, study)


def _with_group_labels(error_variance: Mapping[Any, Any], instruments: list[str]) -> dict[Any, Any]:
    """Replace each key that names a group by its level alone, such as "f", with "sex=f"."""
    label_of_level = {label.partition("=")[2]: label for label in instruments if "=" in label}
    return {
        label_of_level.get(_level_text(key), key): value for key, value in error_variance.items()
    }


def _level_text(level: object) -> str:
    return f"{level:g}" if isinstance(level, float) else str(level)


def split_by_group(study: Study, by: object) -> Study:
    """Label each group's readings as an instrument of its own, unless that was already done.

    ``by`` is the ``error_by`` argument: the name of an exact covariate, or None.
    """
    if by is None or not study.readings or _is_split_by(study, by):
        return study
    name = names.match(by, study.exact) if isinstance(by, str) else None
    if name is None:
        choices = listing(study.exact, 10) if study.exact else "none was given"
        raise ValueError(
            "error_by must name the exact covariate whose groups differ in their error, one of: "
            f"{choices}; got {by!r}."
        )
    column = study.exact[name]
    values = column.to_pandas() if isinstance(column, Factor) else column
    codes, levels = pd.factorize(values, sort=True)

    is_measured = np.any([readings.number > 0 for readings in study.readings.values()], axis=0)
    lacks_group = is_measured & (codes < 0)
    if lacks_group.any():
        raise _grouping_error(by, f"is missing in {study.name_rows(lacks_group)}", study)
    if len(levels) > _MAX_GROUPS:
        raise _grouping_error(by, "has too many values", study)

    split = {
        covariate: _split_readings(readings, str(by), codes, levels)
        for covariate, readings in study.readings.items()
    }
    return replace(study, readings=split)


def _is_split_by(study: Study, by: object) -> bool:
    for readings in study.readings.values():
        if not all(f"{by}=" in label for label in readings.labels):
            return False
    return True


def _grouping_error(by: object, fault: str, study: Study) -> ValueError:
    return ValueError(
        f"error_by names {by!r}, which {fault}. It must put every measured {study.member} in one "
        f"of at most {_MAX_GROUPS} groups; a variance for each {study.member} goes in a column "
        "such as 'mass[variance]'."
    )


def _split_readings(readings: Readings, by: str, codes: Array, levels: Iterable[Any]) -> Readings:
    """Give each group its own columns of readings, labelled as in "sex=f:1" or "sex=f, tape:1"."""
    columns = {}
    for code, level in enumerate(levels):
        is_in_group = codes == code
        for j, label in enumerate(readings.labels):
            if (readings.taken[j] & is_in_group).any():
                names_instrument = ":" in label
                separator = ", " if names_instrument else ":"
                group_label = f"{by}={_level_text(level)}{separator}{label}"
                columns[group_label] = np.where(is_in_group, readings.values[j], np.nan)
    if not columns:
        return readings
    return replace(readings, values=np.array(list(columns.values())), labels=tuple(columns))


def with_animal_variances(study: Study, error_variance: UserData) -> Study:
    """Join any error variances that were given for each animal to the study's readings.

    They then follow their animals through selection and resampling.
    """
    error_variance = labelled(error_variance)
    if isinstance(error_variance, Mapping):
        by_covariate = error_variance
    elif len(study.readings) == 1:
        by_covariate = dict.fromkeys(study.readings, error_variance)
    else:
        by_covariate = {}

    readings = dict(study.readings)
    n_sources = len(sources_of(study.readings))
    for key, value in by_covariate.items():
        name = names.match(key, readings)
        if name is None:
            continue
        # An array that is no longer than the list of sources has a value for each source.
        is_by_animal = np.shape(value) == (study.n_rows,) and study.n_rows > n_sources
        if not is_by_animal:
            continue
        if isinstance(value, pd.Series) and study.index is not None:
            # This raises an error unless the variances are indexed as the animals are.
            shared_index(histories=pd.Series(index=study.index), error_variance=value)
        readings[name] = with_variance(name, readings[name], np.asarray(value), study)
    return replace(study, readings=readings)

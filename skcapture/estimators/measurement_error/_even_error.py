"""Build the model of an even error: given, derived from a reliability, or estimated.

The error is even if all the readings of a covariate have one variance. ``_uneven_error`` deals with
an error that differs by instrument, group or animal.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from skcapture.data._error_arguments import check_variances, per_covariate
from skcapture.data._paired_readings import products_within
from skcapture.data._study import Readings, Study
from skcapture.estimators.measurement_error._error_model import ErrorModel
from skcapture.preprocessing._replicates import pooled_covariance, reading_variance
from skcapture.utils._arguments import check_flags, listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._messages import Argument, ArgumentName, Message
from skcapture.utils._typing import Array, UserData


def error_model(
    study: Study, error_variance: UserData, reliability: UserData = None, *, correlated: bool
) -> ErrorModel:
    """Return the model of an even error, from the replicates if neither argument gives it."""
    check_flags(correlated_errors=correlated)
    if error_variance is not None and reliability is not None:
        raise ValueError(
            Message(
                "Give ",
                Argument("error_variance"),
                " or ",
                Argument("reliability"),
                ", not both: each determines the other.",
            )
        )
    if reliability is not None:
        return _from_reliability(study, reliability)
    if error_variance is None:
        model = _from_replicates(study, correlated)
    else:
        covariates = list(study.readings)
        covariance = given_covariance(error_variance, covariates, correlated, study.ignored)
        model = ErrorModel.known(covariance, study)
    require_error_below_variance(model, study)
    return model


def require_error_below_variance(model: ErrorModel, study: Study) -> None:
    """Refuse an error variance that is as large as the whole variance of the readings."""
    error_variances = model.average_covariance(study).diagonal()
    for (name, readings), error in zip(study.readings.items(), error_variances, strict=True):
        if not error > 0:
            continue
        whole_variance = reading_variance(readings, study.weights).value
        if error >= whole_variance:
            raise EstimationError(
                Message(
                    f"There is no estimate at this error variance. The error variance of {name!r}, "
                    f"{error:.4g}, is no less than the whole variance of its readings, "
                    f"{whole_variance:.4g}, so no true variation is left. Check the value: ",
                    Argument("error_variance"),
                    " is a variance, in the covariate's units squared. If a Pipeline scales the "
                    "covariate, those are the scaled units, so give ",
                    Argument("reliability"),
                    " instead.",
                )
            )


def is_matrix(value: UserData) -> bool:
    """Return whether an ``error_variance`` argument is a whole covariance matrix."""
    return not isinstance(value, Mapping) and np.ndim(value) >= 2


def given_covariance(
    error_variance: UserData, covariates: list[str], correlated: bool, ignored: tuple[str, ...] = ()
) -> Array:
    """Check an ``error_variance`` argument, and return it as the covariates' (s, s) covariance."""
    if not is_matrix(error_variance):
        variances = per_covariate(error_variance, covariates, "error_variance", ignored)
        check_variances(variances)
        return np.diag(variances)

    if isinstance(error_variance, pd.DataFrame):
        is_labelled = set(error_variance.index) == set(error_variance.columns) == set(covariates)
        if is_labelled:
            error_variance = error_variance.loc[covariates, covariates]
    matrix = np.array(error_variance, dtype=float)
    s = len(covariates)
    if matrix.shape != (s, s) or not np.allclose(matrix, matrix.T, atol=0):
        raise ValueError(
            f"error_variance, as a matrix, must be the symmetric covariance of "
            f"{listing(covariates)}; got shape {matrix.shape}."
        )
    check_variances(matrix.diagonal())
    if np.linalg.eigvalsh(matrix)[0] < -1e-12 * matrix.max():
        raise ValueError("error_variance is not a covariance matrix: it has a negative eigenvalue.")
    if not correlated and np.triu(matrix, 1).any():
        raise ValueError(
            "error_variance has correlated errors, but correlated_errors is False. Change one."
        )
    return matrix


def _from_reliability(study: Study, reliability: UserData) -> ErrorModel:
    """Take each error variance as (1 - reliability) times the variance of one reading."""
    reliabilities = per_covariate(reliability, list(study.readings), "reliability", study.ignored)
    if not ((reliabilities > 0) & (reliabilities <= 1)).all():
        raise ValueError(
            Message(
                ArgumentName("reliability"),
                f" must be above 0 and at most 1; got {listing(reliabilities)}. It is the share of "
                f"a reading's variance that is true variation between {study.members}.",
            )
        )
    moments = [reading_variance(readings, study.weights) for readings in study.readings.values()]
    variances = np.array([moment.value for moment in moments])
    influence = np.array([moment.influence for moment in moments])
    error_shares = 1 - reliabilities
    return ErrorModel.independent(error_shares * variances, error_shares[:, None] * influence)


def _from_replicates(study: Study, correlated: bool) -> ErrorModel:
    """Estimate the error from the differences between each animal's readings."""
    variances = []
    influences = []
    for name, readings in study.readings.items():
        variance = pooled_covariance(readings, readings, study.weights)
        if variance is None:
            raise ValueError(
                Message(
                    f"No {study.member} has two readings of {name!r}, so its error variance cannot "
                    "be estimated without replicates. Pass ",
                    Argument("error_variance"),
                    ", or ",
                    Argument("reliability"),
                    " where the estimator takes one. If the covariate is exact, leave it out of ",
                    ArgumentName("with_error"),
                    " when reading a file, or pass it as Z in Python.",
                )
            )
        variances.append(variance.value)
        influences.append(variance.influence)
    model = ErrorModel.independent(np.array(variances), np.array(influences))
    pairs = combinations(range(len(variances)), 2) if correlated else ()
    return with_covariances(model, study.readings, pairs, study)


def with_covariances(
    model: ErrorModel,
    by_source: Mapping[str, Readings],
    pairs: Iterable[tuple[int, int]],
    study: Study,
) -> ErrorModel:
    """Add the covariances of those pairs of sources, from the readings that were taken together."""
    source_names = list(by_source)
    readings = list(by_source.values())
    variances = model.covariance.diagonal()
    off_diagonal = np.zeros_like(model.covariance)
    influences = {}
    notes = []
    for a, b in pairs:
        if variances[a] == 0 or variances[b] == 0:
            continue
        covariance = pooled_covariance(readings[a], readings[b], study.weights)
        if covariance is not None:
            off_diagonal[a, b] = covariance.value
            influences[a, b] = covariance.influence
            continue
        _, n_pairs = products_within(readings[a], readings[b])
        if n_pairs.any():
            notes.append(
                f"No {study.member} had {source_names[a]!r} and {source_names[b]!r} read together "
                "twice, so their errors are taken as independent."
            )
    if not influences:
        return replace(model, notes=tuple(notes))
    off_diagonal += off_diagonal.T

    # Variances and covariances from different readings need not make a valid matrix. Shrink the
    # correlations just enough that the correlation matrix has no negative eigenvalue.
    sd = np.sqrt(np.where(variances > 0, variances, 1.0))
    lowest_eigenvalue = np.linalg.eigvalsh(off_diagonal / np.outer(sd, sd))[0]
    shrinkage = 1 / max(-lowest_eigenvalue, 1.0)
    return ErrorModel(
        covariance=model.covariance + shrinkage * off_diagonal,
        entries=(*model.entries, *influences),
        influence=np.vstack([model.influence, shrinkage * np.array(list(influences.values()))]),
        notes=tuple(notes),
    )

"""The steps that the corrections for measurement error share.

A correction checks that it can take the study and the formula, makes the naive fit that ignores the
error, and follows that fit's root while the error grows to its full size.
"""

from collections.abc import Callable, Iterable

import numpy as np

from skcapture.checks._no_estimate import explained
from skcapture.checks._requirements import (
    refuse_losses,
    refuse_terms,
    require_complete,
)
from skcapture.core._normal_readings import MeanReadings
from skcapture.core._solver import NoRootError, Objective, Root, follow_from
from skcapture.data._coding import Coding
from skcapture.data._design import Cells, Design
from skcapture.data._paired_readings import count_pairs
from skcapture.data._study import Study
from skcapture.data._terms import Column
from skcapture.estimators.common._naive import bounded_naive_root
from skcapture.estimators.measurement_error._error_model import (
    ErrorModel,
    require_raw_readings,
    with_fitted_readings,
)
from skcapture.results._model import CaptureModel
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._messages import EstimatorName, Message
from skcapture.utils._typing import Array


def noisy_terms(n_noisy: int) -> slice:
    """Return where the noisy terms lie in theta and in the design: just after the intercept."""
    return slice(1, 1 + n_noisy)


def check_correctable(study: Study, method: str) -> None:
    """Refuse a study without raw readings, with missing values or with losses on capture."""
    require_raw_readings(study, method)
    require_complete(study)
    refuse_losses(study, method)


def refuse_noisy_terms(study: Study, coding: Coding, method: str, *, interactions: bool) -> None:
    """Refuse terms that make the logit nonlinear in an animal's true covariates.

    Unless ``interactions`` is set, also refuse a noisy covariate's products with exact ones.
    """
    atoms = coding.formula.atoms

    def is_nonlinear(column: Column) -> bool:
        involves_readings = any(atoms[atom].reads(study) for atom, _, _ in column.factors)
        return involves_readings and not column.reading

    def is_noisy_interaction(column: Column) -> bool:
        return bool(column.reading) and len(column.factors) > 1

    reason = Message(
        "the correction works only if a covariate measured with error has a linear effect on the "
        "logit of capture probability, with the same slope on all occasions. Use ",
        EstimatorName("JointLikelihood"),
        ", or ",
        EstimatorName("SIMEX"),
        " with ",
        EstimatorName("Huggins"),
        ", which take any term. Such a covariate can be used inside log() or sqrt() if it appears "
        "in no other form. It needs no centring or scaling.",
    )
    refuse_terms(coding, is_nonlinear, method, reason)
    if interactions:
        return
    reason = Message(
        "this method gives a covariate measured with error the same slope for all "
        f"{study.members}. Use ",
        EstimatorName("ConditionalScore"),
        ", ",
        EstimatorName("JointLikelihood"),
        " or ",
        EstimatorName("SIMEX"),
        ".",
    )
    refuse_terms(coding, is_noisy_interaction, method, reason)


def require_true_variation(
    study: Study, coding: Coding, design: Design, errors: ErrorModel
) -> None:
    """Refuse an error that is larger than the readings' variance given the counts and Z.

    Error is independent of the counts and of Z, so it must fit in what they leave unexplained.
    """
    weights = study.weights
    predictors = np.vstack([design.exact(len(coding.noisy)), study.counts])
    means = np.array(
        [
            readings.mean - np.average(readings.mean, weights=weights)
            for readings in study.readings.values()
        ]
    )
    # Regress the mean readings on the predictors, by weighted least squares.
    weighted = predictors * weights
    slopes = np.linalg.lstsq(weighted @ predictors.T, weighted @ means.T)[0].T
    residuals = means - slopes @ predictors
    residual_variance = residuals**2 @ weights / max(study.n_observed - len(predictors), 1)

    _, covariance_of_means = errors.mean_readings(study, by_precision=False)
    error_of_mean = np.average(covariance_of_means.diagonal(), axis=0, weights=weights)
    error_of_reading = errors.average_covariance(study).diagonal()
    for k, name in enumerate(study.readings):
        rounding = 1e-12 * np.abs(means[k]).max() ** 2
        if error_of_mean[k] > residual_variance[k] + rounding:
            max_error = residual_variance[k] * error_of_reading[k] / error_of_mean[k]
            raise EstimationError(
                f"There is no estimate at this error variance. The error variance of {name!r} is "
                f"{error_of_reading[k]:.4g}, but its readings vary only enough for "
                f"{round(max_error, 12):.4g} among {study.members} with the same number of "
                "captures and the same exact covariates. The reliability is too low for these "
                "data, so check the error variance."
            )


def logit_error_variance(model: CaptureModel, errors: ErrorModel, design: Design) -> float:
    """Return the variance b'Sb that one reading's error adds to a logit, averaged over animals."""
    coding = model.coding
    noisy = noisy_terms(len(coding.noisy))
    covariate_of_term = [coding.readings.index(name) for name in coding.noisy]
    error = errors.average_covariance(model.study)[np.ix_(covariate_of_term, covariate_of_term)]
    error = error / np.outer(coding.scale[noisy], coding.scale[noisy])

    slopes = model.theta[noisy, None]
    if design.modifiers is None:
        return float((slopes * (error @ slopes)).sum(axis=0).item())
    # In an interaction, each animal has slopes of its own.
    slopes = slopes * design.modifiers
    return float(np.average((slopes * (error @ slopes)).sum(axis=0), weights=model.study.weights))


def uncorrected_root(
    study: Study, coding: Coding, design: Design, model: CaptureModel | None = None
) -> Root:
    """Return the root of the naive fit, which must itself give a finite size."""
    with explained(study, coding, model):
        return bounded_naive_root(study, coding, Cells.of(study, design))


def corrected_root(
    objective_at: Callable[[float], Objective], naive: Root, coding: Coding, errors: ErrorModel
) -> Root:
    """Follow the naive root while the error variance grows from zero to its full size.

    ``objective_at`` gives the equations at a share of the error, from 0 to 1. They can have several
    roots, and the one that continues the naive fit is the one that estimates the truth. The naive
    fit is to the mean readings, and so is only near the root at a share of 0.
    """
    try:
        return follow_from(objective_at, naive)
    except NoRootError as failure:
        variances = errors.covariance.diagonal()
        raise EstimationError(
            Message(
                f"There is no estimate at this error variance for {listing(coding.readings)} "
                f"({_format_variances(variances)}). The equations have a solution (a root) only up "
                f"to an error variance of about {_format_variances(failure.reached * variances)}, "
                "so the reliability is too low for these data. Check the error variance. If it is "
                "right, use ",
                EstimatorName("Penalized"),
                ", or ",
                EstimatorName("ParametricEM"),
                " or ",
                EstimatorName("JointLikelihood"),
                ", which are more stable because they model the covariate's distribution.",
            )
        ) from None


def _format_variances(variances: Iterable[float]) -> str:
    return ", ".join(f"{variance:.4g}" for variance in variances)


def scaled_mean_readings(
    study: Study, coding: Coding, design: Design, errors: ErrorModel
) -> tuple[MeanReadings, Array]:
    """Return the mean readings on the design's scale, and an (s, s) error matrix to go with them.

    The error covariance of an animal's means is that matrix times ``MeanReadings.shares``. For an
    even error the matrix is one reading's covariance. For an uneven error it is all ones, and the
    shares hold the whole covariance.
    """
    study = with_fitted_readings(study, coding.readings)
    noisy = noisy_terms(len(study.readings))
    units = np.outer(coding.scale[noisy], coding.scale[noisy])
    if errors.is_even:
        n_pairs = count_pairs(list(study.readings.values()))
        return MeanReadings.of(design.animal[noisy], n_pairs), errors.covariance / units
    means, covariance = errors.mean_readings(study)
    means = (means - coding.centre[noisy, None]) / coding.scale[noisy, None]
    return MeanReadings.with_errors(means, covariance / units[..., None]), np.ones(units.shape)

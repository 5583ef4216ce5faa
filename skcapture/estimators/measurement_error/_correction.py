"""What the conditional score and regression calibration share: correcting the naive fit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skcapture.checks._no_estimate import explained
from skcapture.checks._requirements import (
    refuse_losses,
    refuse_terms,
    require_complete,
)
from skcapture.core._normal import MeanReadings
from skcapture.core._solver import NoRootError, Objective, Root, follow_from
from skcapture.data._coding import Coding
from skcapture.data._design import Cells, Design
from skcapture.data._pairs import numbers_together
from skcapture.data._study import Study
from skcapture.data._terms import Column
from skcapture.estimators.common._naive import bounded_naive_root
from skcapture.estimators.measurement_error._error_model import ErrorModel, require_raw_readings
from skcapture.results._model import CaptureModel
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._typing import Array

# The variance of an animal's contribution grows as the exponential of this variance of the logit.
_MOST_NOISE = 2.5


def check_correctable(study: Study, method: str) -> None:
    require_raw_readings(study, method)
    require_complete(study)
    refuse_losses(study, method)


def refuse_noisy_terms(study: Study, coding: Coding, method: str, *, interactions: bool) -> None:
    """The corrections need the logit to be linear in each animal's true covariates."""
    atoms = coding.formula.atoms

    def is_nonlinear(column: Column) -> bool:
        return not column.reading and any(atoms[k].reads(study) for k, _, _ in column.factors)

    refuse_terms(
        coding,
        is_nonlinear,
        method,
        "its theory needs the logit to be linear in a noisy covariate, with one slope on all "
        "occasions. Use JointLikelihood, or SIMEX(Huggins(formula=...)), which take any term. A "
        "noisy covariate may stand inside log() or sqrt() if it has no other form, and needs no "
        "centring or scaling.",
    )
    refuse_terms(
        coding,
        lambda column: not interactions and bool(column.reading) and len(column.factors) > 1,
        method,
        "it gives a noisy covariate one slope for all animals. Use ConditionalScore, "
        "JointLikelihood or SIMEX.",
    )


def require_true_variation(study: Study, coding: Coding, design: Design, error: ErrorModel) -> None:
    """Error is independent of the counts and of Z, so it must fit in what they leave over."""
    weights, readings = study.weights, study.readings.values()
    known = np.vstack([design.exact(len(coding.noisy)), study.counts])
    means = np.array([each.mean - np.average(each.mean, weights=weights) for each in readings])
    weighted = known * weights
    residuals = means - np.linalg.lstsq(weighted @ known.T, weighted @ means.T)[0].T @ known
    spread = residuals**2 @ weights / max(study.n_observed - len(known), 1)
    noise = np.average(error.means(study, by_precision=False)[1].diagonal(), 0, weights)
    typical = error.typical(study).diagonal()
    for k, name in enumerate(study.readings):
        if noise[k] > spread[k] + 1e-12 * np.abs(means[k]).max() ** 2:
            room = spread[k] * typical[k] / noise[k]
            raise EstimationError(
                f"The equations have no valid root: the error variance of {name!r}, "
                f"{typical[k]:.4g}, is more than the {room:.4g} that its readings "
                "leave room for among animals with the same count and exact covariates. The "
                "reliability is too low for these data; check the error variance."
            )


def logit_noise(model: CaptureModel, errors: ErrorModel, design: Design) -> float:
    """The mean variance that one reading's error adds to a logit."""
    coding, theta, weights = model.coding, model.theta, model.study.weights
    which = [coding.readings.index(name) for name in coding.noisy]
    scale = coding.scale[1 : 1 + len(which)]
    error = errors.typical(model.study)[np.ix_(which, which)] / np.outer(scale, scale)
    slopes = theta[1 : 1 + len(error), None] * (
        1.0 if design.modifiers is None else design.modifiers
    )
    noise = (slopes * (error @ slopes)).sum(axis=0)
    return float(noise.item() if design.modifiers is None else np.average(noise, weights=weights))


def noise_cautions(noise: float, coding: Coding) -> tuple[str, ...]:
    if noise <= _MOST_NOISE:
        return ()
    return (
        f"The error in {listing(coding.readings)} alone moves an animal's logit by a standard "
        f"deviation of {np.sqrt(noise):.2g}. The correction is then erratic and its standard error "
        "too small. Check the error variance, and compare with ParametricEM.",
    )


def uncorrected_root(
    study: Study, coding: Coding, design: Design, model: CaptureModel | None = None
) -> Root:
    """The naive fit, which must itself give a finite size."""
    with explained(study, coding, model):
        return bounded_naive_root(study, coding, Cells.of(study, design))


def corrected_root(
    objective_at: Callable[[float], Objective], naive: Root, coding: Coding, error: ErrorModel
) -> Root:
    """Follow the naive root while the error variance grows from zero to its full share, 1.

    The equations can have several roots, and this is the one that estimates the truth. The
    naive fit is to the mean readings, and so is only near the first root.
    """
    try:
        return follow_from(objective_at, naive)
    except NoRootError as lost:
        variances = error.covariance.diagonal()
        raise EstimationError(
            f"The equations have no root at this error variance for {listing(coding.readings)} "
            f"({', '.join(f'{v:.4g}' for v in variances)}). Followed from the naive fit, the root "
            f"ends near {', '.join(f'{lost.reached * v:.4g}' for v in variances)}: the "
            "reliability is too low for these data. Check the error variance; or use "
            "Penalized, or ParametricEM or JointLikelihood, which gain stability from a model of "
            "the covariate."
        ) from None


def mean_readings(
    study: Study, coding: Coding, design: Design, errors: ErrorModel
) -> tuple[MeanReadings, Array]:
    """The mean readings on the design's scale, and the error that their shares multiply."""
    if exact := [name for name in coding.readings if name not in study.readings]:
        raise ValueError(f"{exact[0]!r} was fitted as readings with error. Pass it as W.")
    study = replace(study, readings={name: study.readings[name] for name in coding.readings})
    noisy = slice(1, 1 + len(study.readings))
    units = np.outer(coding.scale[noisy], coding.scale[noisy])
    if errors.is_even:
        together = numbers_together(list(study.readings.values()))
        return MeanReadings.of(design.animal[noisy], together), errors.covariance / units
    means, covariance = errors.means(study)
    means = (means - coding.centre[noisy, None]) / coding.scale[noisy, None]
    return MeanReadings.with_errors(means, covariance / units[..., None]), np.ones(units.shape)

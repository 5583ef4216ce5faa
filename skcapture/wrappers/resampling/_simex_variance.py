"""Two ways to the variances of what SIMEX extrapolates.

Each returns the variance of the size and the covariance of the k coefficients.
"""

import numpy as np

from skcapture.estimators.measurement_error._error_model import ErrorModel
from skcapture.results._estimate import Estimate
from skcapture.utils._typing import Array
from skcapture.wrappers.resampling._extrapolation import Extrapolant
from skcapture.wrappers.resampling._refit import Refits
from skcapture.wrappers.resampling._simex_curve import Curve, change_basis
from skcapture.wrappers.resampling._simex_noise import perturbations

# At lambda = -1 the curve is taken to be at most this many times as steep as near the origin.
_MAX_STEEPENING = 50.0
# The step in lambda for the central difference that gives the curve's slope.
_LAMBDA_STEP = 1e-4


def influence_variance(
    curve: Curve, naive_influences: Array, refits: Refits, error: ErrorModel
) -> tuple[float, Array]:
    """Extrapolate each animal's mean influence as the curve does (Carroll and others 1996).

    ``naive_influences`` has shape (1 + k, n), with NaN for an animal that the size leaves out.
    """
    assert refits.influences is not None
    # The number seen is the same at every lambda, so only the influence on the number unseen is
    # extrapolated. Each animal's influence on the number seen is 1.
    on_number_seen = np.zeros(naive_influences.shape)
    on_number_seen[0] = ~np.isnan(naive_influences[0])

    # The delta method: the sum over the points of the extrapolant's gradient times the influence.
    influence = np.zeros(naive_influences.shape)
    for point, gradient in zip(curve.usable, curve.extrapolant.gradients, strict=True):
        summed = np.nan_to_num(naive_influences) if point == 0 else refits.influences[point - 1]
        mean = summed / np.maximum(curve.counts[point], 1)[:, None]
        influence += gradient[:, None] * (curve.basis.T @ (mean - on_number_seen))
    influence = on_number_seen + change_basis(influence.T, np.linalg.inv(curve.basis)).T
    # An animal also acts through the error covariance, where its replicates helped to estimate it.
    influence += _sensitivity_to_error(curve, error).T @ error.influence

    # The sum of squares about the mean over all N animals, of which the unseen have no influence.
    totals = influence.sum(axis=1)
    size = curve.without_error()[0]
    cov = influence @ influence.T - np.outer(totals, totals) / max(size, totals[0])
    is_unknown = np.isnan(curve.means[curve.usable]).any(axis=0)
    cov[is_unknown] = cov[:, is_unknown] = np.nan
    return max(float(cov[0, 0]), 0.0), cov[1:, 1:]


def _sensitivity_to_error(curve: Curve, error: ErrorModel) -> Array:
    """Return the derivatives of the extrapolated values by the estimated error covariances.

    The shape is (entries, 1 + k). Raising all the entries by some share is the same as
    extrapolating that much further. The perturbed refits say how that divides among the entries.
    """
    around_no_error = curve.at(np.array([-1 + _LAMBDA_STEP, -1 - _LAMBDA_STEP]))
    by_common_share = np.diff(around_no_error, axis=0) / (2 * _LAMBDA_STEP)
    if len(error.entries) < 2:
        return np.nan_to_num(by_common_share / error.estimated[:, None])

    # The derivatives of the refits' means, at the point where the covariance was perturbed.
    grid = curve.grid
    point = grid.first_on_diagonal
    changes = np.nan_to_num(curve.means[len(grid.points) :] - curve.means[point])
    steps = perturbations(error)[:, None]
    slopes = np.divide(changes, steps, out=np.zeros(changes.shape), where=steps > 0)
    # They are rescaled to agree with the curve on the effect of raising every entry.
    combined = error.estimated @ slopes
    scale = np.divide(
        by_common_share[0], combined, out=np.zeros(len(combined)), where=combined != 0
    )
    return slopes * np.clip(np.nan_to_num(scale), -_MAX_STEEPENING / grid.points[point, 0], 0.0)


def stefanski_cook_variance(
    curve: Curve, naive: Estimate, refits: Refits, form: str
) -> tuple[float, Array]:
    """Extrapolate the refits' mean variance less the variance between them.

    This is the method of Stefanski and Cook (1995). A rational would extrapolate it to far too
    little, so a polynomial is used.
    """
    assert refits.variances is not None
    n_points = len(curve.means) - 1  # without the origin
    n_values = curve.means.shape[1]
    # (simulations, points, 1 + k)
    deviations = np.nan_to_num(refits.values.reshape(-1, n_points, n_values) - curve.means[1:])
    # Opposite noise leaves the mean almost free of error, so the divisor is the count itself.
    divisors = np.maximum(curve.counts[1:, :1, None], 1)
    between = np.einsum("spa,spb->pab", deviations, deviations) / divisors
    # Laid out as Refits.variances is: the size's variance, then the coefficients' covariance.
    between = np.column_stack([between[:, 0, 0], between[:, 1:, 1:].reshape(n_points, -1)])
    by_refit = np.ma.masked_invalid(refits.variances.reshape(len(deviations), n_points, -1))
    within = by_refit.mean(axis=0).filled(np.nan)
    variances = np.vstack([np.append(naive.variance, naive.cov), within - between])

    polynomial = "linear" if form == "linear" else "quadratic"
    points = curve.grid.points[curve.usable]
    extrapolant = Extrapolant.fit(points, variances[curve.usable], polynomial)
    (extrapolated,) = extrapolant.along_diagonal(-np.ones(1))
    return float(extrapolated[0]), extrapolated[1:].reshape(naive.cov.shape)

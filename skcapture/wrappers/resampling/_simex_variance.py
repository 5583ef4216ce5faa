"""The variances of what SIMEX extrapolates."""

import numpy as np

from skcapture.estimators.measurement_error._error_model import ErrorModel
from skcapture.results._estimate import Estimate
from skcapture.utils._typing import Array
from skcapture.wrappers.resampling._extrapolation import Extrapolant
from skcapture.wrappers.resampling._refit import Refits
from skcapture.wrappers.resampling._simex_curve import Curve, mixed
from skcapture.wrappers.resampling._simex_noise import first_on_diagonal, nudges

# How many times as steep as near the origin the curve may be taken to be at lambda = -1.
_MOST_STEEPENING = 50.0


def from_influences(
    curve: Curve, naive: Array, refits: Refits, error: ErrorModel
) -> tuple[float, Array]:
    """Extrapolate each animal's mean influence as the curve does (Carroll and others 1996).

    ``naive`` has the influences at the origin, with NaN for an animal that the size leaves out.
    """
    assert refits.influences is not None
    # The number seen is the same at every lambda, so it is the unseen that are extrapolated.
    seen = np.zeros(naive.shape)
    seen[0] = ~np.isnan(naive[0])
    influence = np.zeros(naive.shape)
    for point, gradient in zip(curve.usable, curve.extrapolant.gradients, strict=True):
        total = refits.influences[point - 1] if point else np.nan_to_num(naive)
        mean = total / np.maximum(curve.counts[point], 1)[:, None]
        influence += gradient[:, None] * (curve.basis.T @ (mean - seen))
    influence = seen + mixed(influence.T, np.linalg.inv(curve.basis)).T
    influence += _along_error(curve, error).T @ error.influence
    totals, size = influence.sum(axis=1), curve.at(-np.ones(1))[0, 0]
    cov = influence @ influence.T - np.outer(totals, totals) / max(size, totals[0])
    unknown = np.isnan(curve.means[curve.usable]).any(axis=0)
    cov[unknown] = cov[:, unknown] = np.nan
    return max(float(cov[0, 0]), 0.0), cov[1:, 1:]


def _along_error(curve: Curve, error: ErrorModel) -> Array:
    """How the extrapolated values answer each estimated entry of the errors' covariance.

    Raising all the entries by some share extrapolates that much further. The nudged refits say how
    that divides among them.
    """
    further = np.diff(curve.at(np.array([-1 + 1e-4, -1 - 1e-4])), axis=0) / 2e-4
    if len(error.entries) < 2:
        return np.nan_to_num(further / error.estimated[:, None])
    near, steps = first_on_diagonal(curve.points), nudges(error)[:, None]
    moved = np.nan_to_num(curve.means[len(curve.points) :] - curve.means[near])
    slopes = np.divide(moved, steps, out=np.zeros(moved.shape), where=steps > 0)
    together = error.estimated @ slopes
    ratio = np.divide(further[0], together, out=np.zeros(len(together)), where=together != 0)
    return slopes * np.clip(np.nan_to_num(ratio), -_MOST_STEEPENING / curve.points[near, 0], 0.0)


def from_refits(curve: Curve, naive: Estimate, refits: Refits, form: str) -> tuple[float, Array]:
    """Stefanski and Cook's: the refits' mean variance less the variance between them, extrapolated.

    A rational would extrapolate it to far too little, so a polynomial is used.
    """
    assert refits.variances is not None
    m, k = len(curve.means) - 1, curve.means.shape[1]
    gaps = np.nan_to_num(refits.values.reshape(-1, m, k) - curve.means[1:])
    # Opposite noise leaves the mean almost free of error, so the divisor is the count itself.
    between = np.einsum("spa,spb->pab", gaps, gaps) / np.maximum(curve.counts[1:, :1, None], 1)
    between = np.column_stack([between[:, 0, 0], between[:, 1:, 1:].reshape(m, -1)])
    within = np.ma.masked_invalid(refits.variances.reshape(len(gaps), m, -1)).mean(axis=0)
    variances = np.vstack([np.append(naive.variance, naive.cov), within.filled(np.nan) - between])
    form = "linear" if form == "linear" else "quadratic"
    spread = Extrapolant.fit(curve.points[curve.usable], variances[curve.usable], form)
    (variance,) = spread.along_diagonal(-np.ones(1))
    return float(variance[0]), variance[1:].reshape(naive.cov.shape)

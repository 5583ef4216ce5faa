"""Efron's (1987) correction of the percentile interval for bias and skew, known as BCa."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from skcapture.base._compose import fit_inner
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.utils._typing import Array
from skcapture.wrappers.resampling._refit import influences_of, refit_each, without_data

# With more distinct rows than this, first-order influences replace the jackknife's refits.
_MAX_JACKKNIFE_REFITS = 500


def bca_acceleration(estimator: Any, study: Study, original: Estimate) -> float:
    """Return a = sum d^3 / (6 (sum d^2)^1.5), where d are the centred influences on the size."""
    units, _ = study.reweighted(study.weights).collapsed()
    influences = None
    if units.n_rows > _MAX_JACKKNIFE_REFITS:
        influences = influences_of(fit_inner(estimator, units))
    if influences is None:
        jackknife = refit_each(estimator, _leave_one_out(units), without_data(original))
        influences = -jackknife.values.T

    on_size = influences[0]
    weights = np.where(np.isfinite(on_size), units.weights, 0.0)
    deviations = np.nan_to_num(on_size - np.average(np.nan_to_num(on_size), weights=weights))
    sum_of_squares = weights @ deviations**2
    if sum_of_squares > 0:
        return float(weights @ deviations**3 / (6 * sum_of_squares**1.5))
    return 0.0


def _leave_one_out(study: Study) -> Iterator[Study]:
    """Yield the study without one animal of each row in turn."""
    for row in range(study.n_rows):
        weights = study.weights.copy()
        weights[row] -= 1
        yield study.reweighted(weights)


def bca_levels(levels: Array, replicates: Array, size: float, acceleration: float) -> Array:
    """Return the levels at which to read the replicates' quantiles, in place of ``levels``.

    They are Phi(z0 + (z0 + z) / (1 - a (z0 + z))), where z is a level's normal quantile and z0 is
    that of the share of the replicates below the estimate.
    """
    share_below = np.mean(np.where(replicates == size, 0.5, replicates < size))
    half_a_replicate = 0.5 / len(replicates)
    z0 = ndtri(np.clip(share_below, half_a_replicate, 1 - half_a_replicate))
    shifted = z0 + ndtri(levels)
    return ndtr(z0 + shifted / np.maximum(1 - acceleration * shifted, 1e-9))

"""Efron's (1987) correction of the percentile interval for bias and skew."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from skcapture.base._compose import fit_inner
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.utils._typing import Array
from skcapture.wrappers.resampling._refit import bare, influences_of, refit_each

_MOST_REFITS = 500


def acceleration(estimator: Any, study: Study, original: Estimate) -> float:
    units = study.reweighted(study.weights).collapsed()[0]
    pulls = influences_of(fit_inner(estimator, units)) if units.n_rows > _MOST_REFITS else None
    if pulls is None:
        fewer = (
            units.reweighted(units.weights - (np.arange(units.n_rows) == k))
            for k in range(units.n_rows)
        )
        pulls = -refit_each(estimator, fewer, bare(original)).values.T
    weights = units.weights * np.isfinite(pulls[0])
    gaps = np.nan_to_num(pulls[0] - np.average(np.nan_to_num(pulls[0]), weights=weights))
    spread = weights @ gaps**2
    return float(weights @ gaps**3 / (6 * spread**1.5)) if spread > 0 else 0.0


def adjusted(tails: Array, sizes: Array, size: float, acceleration: float) -> Array:
    """The shares of the replicates at which to read those quantiles."""
    below = np.mean((sizes < size) + (sizes == size) / 2)
    bias = ndtri(np.clip(below, 0.5 / len(sizes), 1 - 0.5 / len(sizes)))
    moved = bias + ndtri(tails)
    return ndtr(bias + moved / np.maximum(1 - acceleration * moved, 1e-9))

"""How well each size fits the data."""

import math
from typing import Any

import numpy as np
import pandas as pd

from skcapture.base._compose import reporter
from skcapture.base._estimator import CaptureEstimator
from skcapture.data._columns import as_array, as_numbers
from skcapture.utils._typing import Array, UserData

# The number of sizes at which the profile is evaluated by default.
_N_SIZES = 41
# Those sizes span the interval of this level, so that the 95% interval lies well within them.
_SPANNED_LEVEL = 0.995
# How far they go, as a multiple of the number unseen, where the profile does not fall.
_MAX_UNSEEN_MULTIPLE = 100


def size_profile(estimator: Any, sizes: UserData = None) -> pd.DataFrame:
    """Show how well each possible population size fits the data.

    This is the profile likelihood of the size. A method with estimating equations and no likelihood
    gives the statistic of the inverted test instead.

    Parameters
    ----------
    estimator : fitted estimator, wrapper or Pipeline
        The fitted model.
    sizes : array-like, optional
        The sizes to evaluate. None spans the 99.5% interval or, where that has no upper end, goes
        up to a hundred times the number unseen.

    Returns
    -------
    pandas.DataFrame
        ``deviance``, by ``population_size``: twice the fall of the log-likelihood from its peak.
        The 95% interval has the sizes at which it is below 3.84. It is NaN where estimating
        equations have no solution.

    Examples
    --------
    >>> from skcapture import Huggins
    >>> from skcapture.datasets import load_deer_mice
    >>> fit = Huggins(behavior=True).fit(load_deer_mice())
    >>> size_profile(fit, [45, 70])["deviance"].round(1).tolist()
    [0.0, 3.8]
    """
    fit = reporter(estimator)
    if not isinstance(fit, CaptureEstimator):
        raise ValueError(f"{type(fit).__name__} is not one of skcapture's estimators.")
    # A method that has no profile is refused here. The profile itself is computed only below.
    compute_profile = fit._size_profile()
    sizes = _default_sizes(fit) if sizes is None else _checked_sizes(sizes, fit.n_observed_)

    # The profile is of the size that was solved for, which a wrapper may have scaled up since.
    profile = compute_profile()
    deviances = profile.deviances(np.maximum(sizes / fit._result.scale, profile.n_observed))
    return pd.DataFrame({"deviance": deviances}, pd.Index(sizes, name="population_size"))


def _default_sizes(fit: CaptureEstimator) -> Array:
    """Sizes that span a wide interval, evenly spaced in log(1 + the number unseen)."""
    n_observed = fit.n_observed_
    lower, upper = fit._result.profile_interval(_SPANNED_LEVEL)
    n_unseen = max(fit._result.size - n_observed, lower - n_observed, 1.0)
    upper = min(upper, n_observed + _MAX_UNSEEN_MULTIPLE * n_unseen)
    log_unseen = np.linspace(
        math.log1p(lower - n_observed), math.log1p(upper - n_observed), _N_SIZES
    )
    return n_observed + np.expm1(log_unseen)


def _checked_sizes(sizes: UserData, n_observed: float) -> Array:
    values = np.atleast_1d(as_numbers(as_array(sizes, "sizes"), "sizes"))
    if values.ndim != 1 or not (np.isfinite(values) & (values >= n_observed)).all():
        raise ValueError(
            f"sizes must be finite, and no less than the number seen, {n_observed:,.12g}."
        )
    return values

"""Split SIMEX's size among groups of animals.

The correction changes each group's share of the unseen animals, so those shares are simulated and
extrapolated as the size is. They are then applied to the corrected total.
"""

from dataclasses import replace

import numpy as np

from skcapture.base._compose import as_frozen, fit_inner, with_fixed_terms
from skcapture.data._study import Study
from skcapture.estimators.measurement_error._error_model import ErrorModel
from skcapture.results._estimate import Estimate
from skcapture.results._group_labels import covariate_names_in, labels_from_values
from skcapture.results._group_sizes import GroupSizes
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._typing import Array, UserData
from skcapture.wrappers.resampling._simex_grid import LambdaGrid
from skcapture.wrappers.resampling._simex_noise import draw_noise, noise_factors, with_errors

# A share moves far less than the size does, so a few simulations and a parabola are enough.
_LAMBDAS = (0.0, 0.5, 1.0, 1.5, 2.0)
_N_PAIRS = 10


def simex_group_sizes(
    estimate: Estimate, study: Study, error: ErrorModel, by: UserData
) -> GroupSizes:
    """``study`` is the one that SIMEX adds ``error`` to, and ``by`` is for its rows."""
    naive = estimate.inner
    assert naive is not None
    groups = naive.estimator._group_sizes(naive, study, by)
    if groups.failures or not groups.unseen.any():
        return groups
    if covariate_names_in(by, study) is None:
        by = labels_from_values(by, study).iloc[study.repeated_rows("SIMEX")].reset_index(drop=True)
    animals = replace(study.repeated("SIMEX"), index=None)
    mean_shares = [_shares(groups), *_simulated_shares(naive, animals, error, by)]
    parabola = np.polynomial.polynomial.polyfit(_LAMBDAS, np.array(mean_shares), 2)
    shares = np.maximum(np.polynomial.polynomial.polyval(-1.0, parabola), 0.0)

    unseen = estimate.size - groups.n_observed.sum()
    error_shares, remaining = groups.split_covariance()
    return replace(
        groups,
        sizes=groups.n_observed + unseen * shares / shares.sum(),
        covariance=np.outer(error_shares, error_shares) * estimate.variance
        + remaining * (unseen / groups.unseen.sum()) ** 2,
    )


def _shares(groups: GroupSizes) -> Array:
    return groups.unseen / groups.unseen.sum()


def _simulated_shares(
    naive: Estimate, animals: Study, error: ErrorModel, by: UserData
) -> list[Array]:
    """The groups' mean shares of the unseen, at each lambda but the first."""
    estimator = with_fixed_terms(as_frozen(naive), naive)
    grid = LambdaGrid.of(_LAMBDAS, [], "diagonal", "quadratic")
    factors = noise_factors(animals, error, grid)[: len(_LAMBDAS) - 1]
    relative_sds = [error.relative_sd(*item) for item in animals.readings.items()]
    rng = np.random.default_rng(0)
    noises = [draw_noise(animals, relative_sds, rng) for _ in range(_N_PAIRS)]
    noises += [-noise for noise in noises]

    mean_shares = []
    for factor in factors:
        shares = []
        for noise in noises:
            noisy = with_errors(animals, factor @ noise)
            try:
                refit = fit_inner(estimator, noisy)
            except ValueError:
                continue
            groups = refit.estimator._group_sizes(refit, noisy, by)
            if not groups.failures:
                shares.append(_shares(groups))
        if not shares:
            raise EstimationError(
                "The size cannot be split by group: every refit with added error failed."
            )
        mean_shares.append(np.mean(shares, axis=0))
    return mean_shares

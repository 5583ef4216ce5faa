"""The residuals by which the parametric EM's assumption of normal covariates is checked."""

import numpy as np

from skcapture.checks._covariate_normality import ShapeResiduals
from skcapture.core._quadrature import normal_nodes
from skcapture.core._system import row_blocks
from skcapture.estimators.measurement_error._em_equations import EMData
from skcapture.estimators.measurement_error._em_model import EMModel
from skcapture.estimators.measurement_error._em_posterior import Posterior
from skcapture.utils._typing import Array


def shape_residuals(model: EMModel) -> tuple[dict[str, ShapeResiduals], Array]:
    """Return each noisy covariate's residuals, and how many unseen animals each row stands for."""
    study = model.study
    data = EMData.of(study, model.coding, model.coding.design(study), model.errors)
    skewness = np.empty(data.readings.means.shape)
    kurtosis = np.empty(data.readings.means.shape)
    n_unseen = np.empty(study.n_rows)

    for rows in row_blocks(study.n_rows, data.cells_per_animal(model.order)):
        skewness[:, rows], kurtosis[:, rows], n_unseen[rows] = _block_residuals(
            model, data.take(rows)
        )
    residuals = {
        name: ShapeResiduals(skewness[k], kurtosis[k])
        for k, name in enumerate(model.coding.readings)
    }
    return residuals, n_unseen


def _block_residuals(model: EMModel, data: EMData) -> tuple[Array, Array, Array]:
    """Return the (s, n) residuals of skewness and of kurtosis, and the (n,) numbers unseen.

    Each mean reading is standardised by its mean and variance given the animal's history. The
    residuals are its third and fourth Hermite polynomials, less their expectations.
    """
    slopes, covariance, error = model.layout.unpack(model.theta)
    prior_mean = slopes @ data.exact
    b = model.theta[model.layout.noisy]
    given_history = Posterior(
        model.theta, data.cells, prior_mean, covariance[..., None], model.order
    )
    n_unseen = given_history.mean_of(given_history.odds_unseen) + 1e-12

    # The history bears on X only through u, the standardised b'X, along which the nodes run.
    # These are the mean and the central moments of u, given the history.
    nodes = normal_nodes(model.order)[0][:, None]
    u_mean = nodes[:, 0] @ given_history.weights
    u_deviation = nodes - u_mean
    u_square = u_deviation * u_deviation
    u_variance = given_history.mean_of(u_square)
    u_third = given_history.mean_of(u_square * u_deviation)
    u_fourth = given_history.mean_of(u_square * u_square)

    # A mean reading is its loading times u, plus a part that stays normal whatever the history.
    loading = (covariance @ b / np.sqrt(max(b @ covariance @ b, 1e-300)))[:, None]
    error_variance = (error * data.readings.shares).diagonal(0, 1, 2).T[:, data.readings.pattern]
    sd = np.sqrt(covariance.diagonal()[:, None] + loading**2 * (u_variance - 1) + error_variance)
    z = (data.readings.means - prior_mean - loading * u_mean) / sd

    # Only u has a third or a fourth cumulant, so those of z are multiples of its own.
    z_loading = loading / sd
    z_loading_square = z_loading * z_loading
    expected_skewness = z_loading_square * z_loading * u_third
    expected_kurtosis = z_loading_square**2 * (u_fourth - 3 * u_variance**2)
    z_square = z * z
    skewness = (z_square - 3) * z - expected_skewness
    kurtosis = (z_square - 6) * z_square + 3 - expected_kurtosis
    return skewness, kurtosis, n_unseen

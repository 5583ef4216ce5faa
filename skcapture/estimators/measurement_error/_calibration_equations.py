"""The estimating equations of refined regression calibration (Hwang and Huang 2003).

They are those of Huggins's conditional likelihood, with the logit replaced by

    eta = (a + b' E[X | W] + g'Z) / sqrt(1 + b' Var(X | W) b / 1.7^2).

The moments of X given W take X to be normal among the caught animals, given Z. With p the capture
probability at the logit a + b'W + g'Z + b'S b / 2, an animal stands for h = y / (t p) animals.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skcapture.core._linearization import Nuisance
from skcapture.core._normal_readings import MeanReadings
from skcapture.core._special import at_least_once, logistic, safe_exp
from skcapture.core._system import Terms
from skcapture.data._coding import Coding
from skcapture.data._design import Cells, Design
from skcapture.data._study import Study
from skcapture.estimators.measurement_error._correction import noisy_terms, scaled_mean_readings
from skcapture.estimators.measurement_error._error_model import ErrorModel
from skcapture.utils._arguments import listing
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._typing import Array, Rows

# The logistic function at x is close to the normal distribution function at x / 1.7. This is 1.7^2.
_PROBIT_VARIANCE = 2.89


@dataclass(frozen=True)
class CalibrationData:
    """A block of animals, with their mean readings on the design's scale."""

    cells: Cells
    readings: MeanReadings
    error: Array  # (s, s): times `readings.shares`, it is the error covariance of the means

    @classmethod
    def of(
        cls, study: Study, coding: Coding, design: Design, errors: ErrorModel
    ) -> "CalibrationData":
        readings, error = scaled_mean_readings(study, coding, design, errors)
        return cls(Cells.of(study, design), readings, error)

    def take(self, rows: Rows) -> "CalibrationData":
        return CalibrationData(self.cells.take(rows), self.readings.take(rows), self.error)

    @property
    def exact(self) -> Array:
        """The intercept and the terms of Z, of shape (q, n)."""
        return self.cells.design.exact(len(self.readings.means))


class CalibratedLogit(NamedTuple):
    """Each animal's calibrated logit."""

    eta: Array  # (n,)
    d_eta: Array  # (k, n): its derivatives along theta
    terms: Array  # (k, n): the design's terms, with E[X | W] in place of the readings


@dataclass(frozen=True)
class Calibration:
    """The regression of the mean readings on Z among the caught animals, on the design's scale."""

    slopes: Array  # (s, q)
    residual_covariance: Array  # (s, s)
    # (s, s): the mean share of one reading's error that is left in a mean, 1 / m for m readings.
    mean_error_share: Array
    error: Array  # (s, s)

    @classmethod
    def estimate(
        cls, data: CalibrationData, weights: Array, coding: Coding
    ) -> tuple["Calibration", Nuisance]:
        """Fit the regression. Also return its values as nuisance parameters."""
        means, exact = data.readings.means, data.exact
        n_observed = weights.sum()
        # Weighted least squares: each animal adds its mean times its projection to the slopes.
        projections = np.linalg.solve((exact * weights) @ exact.T, exact)
        slopes = (means * weights) @ projections.T
        residuals = means - slopes @ exact

        # The other two moments are means over the animals of these (s, s, n) arrays.
        products = residuals[:, None] * residuals * n_observed / max(n_observed - len(exact), 1)
        shares = data.readings.shares[data.readings.pattern].transpose(1, 2, 0)
        residual_covariance = products @ weights / n_observed
        mean_error_share = shares @ weights / n_observed

        calibration = cls(slopes, residual_covariance, mean_error_share, data.error)
        if np.linalg.eigvalsh(calibration.true_covariance)[0] <= 0:
            raise EstimationError(
                "There is no estimate at this error variance: after allowing for the exact "
                f"covariates, the readings of {listing(coding.readings)} vary no more than their "
                "error does, so there is nothing to calibrate. Check the error variance."
            )
        n_rows = means.shape[1]
        values = np.concatenate([slopes, residual_covariance, mean_error_share], axis=None)
        influences = [
            (residuals[:, None] * projections).reshape(-1, n_rows),
            (products - residual_covariance[..., None]).reshape(-1, n_rows) / n_observed,
            (shares - mean_error_share[..., None]).reshape(-1, n_rows) / n_observed,
        ]
        return calibration, Nuisance(values, np.concatenate(influences))

    def with_values(self, values: Array) -> "Calibration":
        """Return the calibration at other values of its nuisance parameters."""
        slopes, matrices = np.split(values, [self.slopes.size])
        covariance, share = matrices.reshape(2, *self.residual_covariance.shape)
        return Calibration(slopes.reshape(self.slopes.shape), covariance, share, self.error)

    @property
    def true_covariance(self) -> Array:
        """The covariance of X given Z: that of the mean readings, less their error."""
        return self.residual_covariance - self.error * self.mean_error_share

    def logit(self, theta: Array, data: CalibrationData) -> CalibratedLogit:
        """Evaluate eta, as the module's docstring defines it."""
        noisy = noisy_terms(len(self.error))
        b = theta[noisy]
        posterior_mean, posterior_covariance = data.readings.posterior(
            self.slopes @ data.exact, self.true_covariance, self.error
        )
        terms = data.cells.design.animal.copy()
        terms[noisy] = posterior_mean

        # Var(X | W) b / 1.7^2, of shape (s, n), gives both the denominator and its derivative.
        covariance_b = (posterior_covariance @ b / _PROBIT_VARIANCE).T[:, data.readings.pattern]
        denominator = np.sqrt(1 + b @ covariance_b)
        eta = theta @ terms / denominator
        d_eta = terms / denominator
        d_eta[noisy] -= covariance_b * (eta / denominator**2)
        return CalibratedLogit(eta, d_eta, terms)


def calibration_equations(
    theta: Array, data: CalibrationData, weights: Array | None, *, calibration: Calibration
) -> Terms:
    """Return each animal's psi and h; and their derivatives, unless ``weights`` is None."""
    y, t = data.cells.caught[0], data.cells.trials[0]
    noisy = noisy_terms(len(calibration.error))
    b = theta[noisy]

    # The count is binomial, truncated at zero. The hazard is -log(1 - p).
    logit = calibration.logit(theta, data)
    p, hazard = logistic(logit.eta)
    p_caught, odds_unseen = at_least_once(t * hazard)
    expected_count = t * p / p_caught

    # h = (y / t) (1 + exp(-(a + b'W + g'Z + b'S b / 2))), with the readings as they were taken.
    observed_terms = data.cells.design.animal
    error_b = ((calibration.error * data.readings.shares) @ b).T[:, data.readings.pattern]
    exponential_part = y / t * safe_exp(-(theta @ observed_terms + b @ error_b / 2))

    terms = Terms(
        psi=logit.terms * (y - expected_count),
        h=y / t + exponential_part,
        loglik=y * logit.eta - t * hazard - np.log(p_caught),
    )
    if weights is not None:
        count_variance = expected_count * (1 - p - t * p * odds_unseen)
        terms.information = (logit.terms * (weights * count_variance)) @ logit.d_eta.T
        dh = observed_terms * -exponential_part
        dh[noisy] -= error_b * exponential_part
        terms.dh = dh
    return terms

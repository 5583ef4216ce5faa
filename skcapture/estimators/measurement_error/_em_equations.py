"""The parametric EM's estimating equations (Xi, Watson, Wang and Yip 2009).

In the population, X is normal with a mean that is linear in Z. Let u_i be the complete-data score,
averaged over X given animal i's history and readings, and u_0 the same for an animal with that Z
that was never caught. With P(X) the probability of being caught at all,

    h_i = E[1 / P(X) | history, readings]   and   psi_i = u_i + (h_i - 1) u_0.

A root of these equations is a fixed point of the paper's EM iteration. A name that starts with
``d_`` is a derivative along theta, and has a first axis of length k.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from skcapture.core._distinct import distinct
from skcapture.core._normal_readings import MeanReadings
from skcapture.core._quadrature import normal_nodes
from skcapture.core._system import System, Terms, keys_if_many_rows
from skcapture.data._coding import Coding
from skcapture.data._design import Cells, Design
from skcapture.data._paired_readings import products_within
from skcapture.data._study import Study
from skcapture.estimators.measurement_error._correction import noisy_terms, scaled_mean_readings
from skcapture.estimators.measurement_error._em_posterior import (
    Posterior,
    PosteriorDerivatives,
    differentiate,
)
from skcapture.estimators.measurement_error._error_model import ErrorModel
from skcapture.utils._typing import Array, Rows


class UnseenStrata(NamedTuple):
    """The unseen animals, in strata that have the same exact covariates and occasions."""

    cells: Cells  # an empty history for each stratum
    representatives: Array  # a caught animal from each stratum
    stratum: Array  # (n,): that of each caught animal


@dataclass(frozen=True)
class EMData:
    """A block of animals, with their readings on the design's scale."""

    cells: Cells  # whose design has zeros in place of the noisy terms
    readings: MeanReadings
    products: Array  # (s, s, n): the readings' sums of squares and products about their means

    @classmethod
    def of(cls, study: Study, coding: Coding, design: Design, errors: ErrorModel) -> "EMData":
        noisy = noisy_terms(len(coding.readings))
        animal_terms = design.animal.copy()
        animal_terms[noisy] = 0.0

        covariates = [study.readings[name] for name in coding.readings]
        products = np.empty((len(covariates), len(covariates), study.n_rows))
        for a, left in enumerate(covariates):
            for b, right in enumerate(covariates):
                products[a, b], _ = products_within(left, right)
        units = np.outer(coding.scale[noisy], coding.scale[noisy])

        cells = Cells.of(study, replace(design, animal=animal_terms))
        readings, _ = scaled_mean_readings(study, coding, design, errors)
        return cls(cells, readings, products / units[..., None])

    def take(self, rows: Rows) -> "EMData":
        return EMData(self.cells.take(rows), self.readings.take(rows), self.products[..., rows])

    def keys(self) -> Iterator[Array]:
        """Yield the (n,) columns in which animals must agree to have the same equations."""
        yield from self.cells.keys()
        yield self.readings.pattern
        yield from np.concatenate(self.products)
        yield from self.readings.means

    def cells_per_animal(self, order: int) -> int:
        """Return the size of one animal's temporary arrays, under a quadrature of that order."""
        return len(self.cells.caught) * len(normal_nodes(order)[0])

    @cached_property
    def exact(self) -> Array:
        """The intercept and the terms of Z, of shape (q, n)."""
        return self.cells.design.exact(len(self.products))

    @cached_property
    def unseen(self) -> UnseenStrata:
        """The kinds of animal that were never caught, for which u_0 is needed."""
        keys = [*self.exact, *self.cells.exposure, *self.cells.design.by_animal()]
        representatives, stratum = distinct(keys)
        cells = self.cells.take(representatives)
        never_caught = replace(
            cells, caught=np.zeros(cells.caught.shape), trials=cells.exposure, marked=None
        )
        return UnseenStrata(never_caught, representatives, stratum)


class CovariateParameters(NamedTuple):
    """The parameters of the true covariates and of their readings."""

    slopes: Array  # (s, q): the regression of X on Z
    covariance: Array  # (s, s): of X given Z
    error: Array  # (s, s): times `MeanReadings.shares`, it is the error covariance of the means


@dataclass(frozen=True)
class ParameterLayout:
    """The parts of theta, in order.

    They are the capture model's coefficients, the slopes of X on Z, the upper triangle of the
    covariance of X, and the entries of the error that are estimated along with the rest.
    """

    n_coefficients: int
    n_exact: int
    error: Array  # (s, s): the known entries, and starting values for the others
    is_estimated: Array  # (s, s) booleans, set only on and above the diagonal

    @cached_property
    def triangle(self) -> tuple[Array, ...]:
        """The indices of an (s, s) matrix's upper triangle."""
        return np.triu_indices(len(self.error))

    @property
    def noisy(self) -> slice:
        return noisy_terms(len(self.error))

    @property
    def _covariance_start(self) -> int:
        return self.n_coefficients + len(self.error) * self.n_exact

    @property
    def _error_start(self) -> int:
        return self._covariance_start + len(self.triangle[0])

    @cached_property
    def n_params(self) -> int:
        return self._error_start + int(np.count_nonzero(self.is_estimated))

    def pack(self, coefficients: Array, slopes: Array, covariance: Array, error: Array) -> Array:
        """Join the parts into theta."""
        return np.concatenate(
            [coefficients, slopes.ravel(), covariance[self.triangle], error[self.is_estimated]]
        )

    def unpack(self, theta: Array) -> CovariateParameters:
        """Return the parts that follow the coefficients. Any further entries are ignored."""
        s = len(self.error)
        slopes = theta[self.n_coefficients : self._covariance_start].reshape(s, -1)

        covariance = np.empty((s, s))
        upper = theta[self._covariance_start : self._error_start]
        covariance[self.triangle] = covariance.T[self.triangle] = upper

        error = self.error.copy()
        estimated = theta[self._error_start : self.n_params]
        error[self.is_estimated] = error.T[self.is_estimated] = estimated
        return CovariateParameters(slopes, covariance, error)

    @cached_property
    def derivatives(self) -> CovariateParameters:
        """The derivatives of ``unpack`` along theta, each with a first axis of length k."""
        # Without the known errors it is linear, so they are its values at the unit vectors.
        linear = replace(self, error=np.zeros_like(self.error))
        at_units = [linear.unpack(unit) for unit in np.eye(self.n_params)]
        return CovariateParameters(
            slopes=np.array([parameters.slopes for parameters in at_units]),
            covariance=np.array([parameters.covariance for parameters in at_units]),
            error=np.array([parameters.error for parameters in at_units]),
        )

    def logit_sd(self, theta: Array) -> float:
        """Return the standard deviation of b'X in the population, given Z."""
        b = theta[self.noisy]
        return float(np.sqrt(max(b @ self.unpack(theta).covariance @ b, 0.0)))


def seen_posterior(theta: Array, data: EMData, layout: ParameterLayout, order: int) -> Posterior:
    """Return the distribution of each caught animal's X, given its readings and its history."""
    slopes, covariance, error = layout.unpack(theta)
    mean, by_pattern = data.readings.posterior(slopes @ data.exact, covariance, error)
    by_animal = by_pattern.transpose(1, 2, 0)[..., data.readings.pattern]
    return Posterior(theta, data.cells, mean, by_animal, order)


def unseen_posterior(theta: Array, data: EMData, layout: ParameterLayout, order: int) -> Posterior:
    """Return the distribution of X among the animals never caught, for each of their strata."""
    slopes, covariance, _ = layout.unpack(theta)
    mean = slopes @ data.exact[:, data.unseen.representatives]
    return Posterior(theta, data.unseen.cells, mean, covariance[..., None], order)


@dataclass(frozen=True)
class _CompleteScore:
    """The expected complete-data score, for all the parameters but the error's.

    With r = X - E[X | Z], the slopes have the estimating function r Z', and the covariance V has
    r r' - V.
    """

    posterior: Posterior
    residual: Array  # (s, n): the expectation of r
    exact: Array  # (q, n)
    layout: ParameterLayout

    def values(self, covariance: Array) -> Array:
        """Return the score of each animal or stratum, with a column for each."""
        residual = self.residual
        for_slopes = (residual[:, None] * self.exact).reshape(-1, residual.shape[1])
        second_moment = self.posterior.covariance + residual[:, None] * residual
        for_covariance = (second_moment - covariance[..., None])[self.layout.triangle]
        return np.concatenate([self.posterior.score, for_slopes, for_covariance])

    def d_total(self, derivatives: PosteriorDerivatives, weights: Array) -> Array:
        """Return the derivatives of the weighted sum of ``values``."""
        d_parameters = self.layout.derivatives
        d_residual = derivatives.d_mean - d_parameters.slopes @ self.exact
        for_slopes = (d_residual @ (self.exact * weights).T).reshape(len(d_residual), -1)

        d_half = d_residual @ (self.residual * weights).T
        for_covariance = derivatives.d_covariance @ weights + d_half + d_half.swapaxes(1, 2)
        for_covariance -= d_parameters.covariance * weights.sum()
        return np.hstack(
            [derivatives.d_total_score, for_slopes, for_covariance[:, *self.layout.triangle]]
        )


class _ErrorScore:
    """The estimating functions for the r estimated entries (a, b) of the error's covariance.

    Each is the expected sum of products of an animal's errors, less its number of pairs of readings
    times the entry. That sum has a part within the animal's readings, and a part from their means.
    """

    def __init__(self, data: EMData, seen: Posterior, layout: ParameterLayout) -> None:
        readings = data.readings
        self.a, self.b = a, b = np.nonzero(layout.is_estimated)
        self.layout = layout
        self.n_pairs = readings.patterns[a, b][:, readings.pattern]
        self.mean_error = readings.means - seen.mean

        # The means' errors covary by the share n_pairs / (m_a m_b) of one reading's covariance,
        # so their product is scaled up by the inverse of that.
        n_readings = readings.number
        inverse_share = n_readings[a] * n_readings[b] / np.maximum(self.n_pairs, 1)
        self.scale = np.where(self.n_pairs > 0, inverse_share, 0.0)
        product_of_means = self.mean_error[a] * self.mean_error[b] + seen.covariance[a, b]
        self.sum_of_products = data.products[a, b] + product_of_means * self.scale

    def values(self, error: Array) -> Array:
        """Return each animal's estimating functions, of shape (r, n)."""
        return self.sum_of_products - self.n_pairs * error[self.a, self.b, None]

    def d_total(self, derivatives: PosteriorDerivatives, weights: Array) -> Array:
        """Return the derivatives of the weighted sum of ``values``, of shape (k, r)."""
        a, b = self.a, self.b
        d_product_of_means = (
            derivatives.d_covariance[:, a, b]
            - derivatives.d_mean[:, a] * self.mean_error[b]
            - self.mean_error[a] * derivatives.d_mean[:, b]
        )
        d_error = self.layout.derivatives.error[:, a, b]
        return (d_product_of_means * self.scale) @ weights - (self.n_pairs @ weights) * d_error


def em_equations(
    theta: Array, data: EMData, weights: Array | None, *, layout: ParameterLayout, order: int
) -> Terms:
    """Return each animal's psi and h; and their derivatives, unless ``weights`` is None."""
    slopes, covariance, error = layout.unpack(theta)
    _, representatives, stratum = data.unseen
    prior_mean = slopes @ data.exact
    seen = seen_posterior(theta, data, layout, order)
    unseen = unseen_posterior(theta, data, layout, order)
    n_unseen = seen.mean_of(seen.odds_unseen)  # h - 1

    seen_score = _CompleteScore(seen, seen.mean - prior_mean, data.exact, layout)
    unseen_residual = unseen.mean - prior_mean[:, representatives]
    unseen_score = _CompleteScore(unseen, unseen_residual, data.exact[:, representatives], layout)
    error_score = _ErrorScore(data, seen, layout)  # to which the unseen add nothing
    u_0 = unseen_score.values(covariance)[:, stratum]
    psi = [seen_score.values(covariance) + n_unseen * u_0, error_score.values(error)]
    terms = Terms(np.concatenate(psi), 1 + n_unseen)
    if weights is None:
        return terms

    # Differentiate the moments of X given Z, then given the readings, and then given the history.
    d_slopes, d_covariance, d_error = layout.derivatives
    d_prior_mean = d_slopes @ data.exact
    d_mean_given_readings, d_by_pattern = data.readings.posterior_slopes(
        (prior_mean, covariance, error), (d_prior_mean, d_covariance, d_error)
    )
    d_by_animal = d_by_pattern.transpose(0, 2, 3, 1)[..., data.readings.pattern]
    d_seen = differentiate(seen, d_mean_given_readings, d_by_animal, weights)
    stratum_weights = np.bincount(stratum, weights * n_unseen)
    d_unseen = differentiate(
        unseen, d_prior_mean[..., representatives], d_covariance[..., None], stratum_weights
    )

    # The product rule: psi' = u_i' + h' u_0 + (h - 1) u_0'.
    dh = d_seen.expectations.d_odds_unseen()
    d_total = seen_score.d_total(d_seen, weights) + (dh * weights) @ u_0.T
    d_total += unseen_score.d_total(d_unseen, stratum_weights)
    terms.dh = dh
    terms.information = -np.hstack([d_total, error_score.d_total(d_seen, weights)]).T
    return terms


def em_system(data: EMData, weights: Array, layout: ParameterLayout, order: int) -> System:
    """Bind the equations, under a quadrature of that order, to the animals."""
    method = partial(em_equations, layout=layout, order=order)
    keys = keys_if_many_rows(data.keys(), len(weights))
    return System(method, data, weights, data.cells_per_animal(order), keys)

"""The parametric EM's estimating equations."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from skcapture.core._distinct import distinct
from skcapture.core._normal import MeanReadings
from skcapture.core._quadrature import normal_nodes
from skcapture.core._system import System, Terms, if_many
from skcapture.data._coding import Coding
from skcapture.data._design import Cells, Design
from skcapture.data._pairs import products_within
from skcapture.data._study import Study
from skcapture.estimators.measurement_error._correction import scaled_mean_readings
from skcapture.estimators.measurement_error._em_posterior import Posterior, moved
from skcapture.estimators.measurement_error._error_model import ErrorModel
from skcapture.utils._typing import Array, Rows


@dataclass(frozen=True)
class EMData:
    cells: Cells  # whose design has zeros in place of the readings
    readings: MeanReadings
    products: Array  # (s, s, n): the readings' sums of squares and products about their means

    @classmethod
    def of(cls, study: Study, coding: Coding, design: Design, errors: ErrorModel) -> "EMData":
        s, animal = len(coding.readings), design.animal.copy()
        animal[1 : 1 + s] = 0.0
        covariates = [study.readings[name] for name in coding.readings]
        products = np.array([[products_within(a, b)[0] for b in covariates] for a in covariates])
        scale = coding.scale[1 : 1 + s]
        return cls(
            Cells.of(study, replace(design, animal=animal)),
            scaled_mean_readings(study, coding, design, errors)[0],
            products / np.outer(scale, scale)[..., None],
        )

    def take(self, rows: Rows) -> "EMData":
        return EMData(self.cells.take(rows), self.readings.take(rows), self.products[..., rows])

    def keys(self) -> Iterator[Array]:
        yield from self.cells.keys()
        yield from (self.readings.pattern, *np.concatenate(self.products), *self.readings.means)

    @cached_property
    def exact(self) -> Array:
        return self.cells.design.exact(len(self.products))

    @cached_property
    def never_caught(self) -> tuple[Cells, Array, Array]:
        """Empty histories for each kind of animal; a row of each kind; and each row's kind."""
        cells = self.cells
        first, kind = distinct([*self.exact, *cells.exposure, *cells.design.by_animal()])
        cells = cells.take(first)
        empty = replace(
            cells, caught=np.zeros(cells.caught.shape), trials=cells.exposure, marked=None
        )
        return empty, first, kind


@dataclass(frozen=True)
class Layout:
    """Theta's parts: the coefficients, X's regression on Z, its covariance, and the errors."""

    n_terms: int
    n_exact: int
    error: Array  # (s, s): the known entries, and starting values for the others
    estimated: Array  # (s, s) booleans, on and above the diagonal

    @cached_property
    def triangle(self) -> tuple[Array, ...]:
        return np.triu_indices(len(self.error))

    @property
    def noisy(self) -> slice:
        return slice(1, 1 + len(self.error))

    def pack(self, coefficients: Array, slopes: Array, covariance: Array, error: Array) -> Array:
        return np.concatenate(
            [coefficients, slopes.ravel(), covariance[self.triangle], error[self.estimated]]
        )

    def unpack(self, theta: Array) -> tuple[Array, Array, Array]:
        s = len(self.error)
        first = self.n_terms + s * self.n_exact
        second = first + len(self.triangle[0])
        covariance, error = np.empty((s, s)), self.error.copy()
        covariance[self.triangle] = covariance.T[self.triangle] = theta[first:second]
        error[self.estimated] = error.T[self.estimated] = theta[second:][: self.estimated.sum()]
        return theta[self.n_terms : first].reshape(s, -1), covariance, error

    @cached_property
    def slopes(self) -> tuple[Array, ...]:
        """Those of ``unpack`` along theta."""
        k = self.n_terms + len(self.error) * self.n_exact + len(self.triangle[0])
        bare = replace(self, error=np.zeros_like(self.error))
        each = map(bare.unpack, np.eye(k + self.estimated.sum()))
        return tuple(map(np.array, zip(*each, strict=True)))

    def logit_sd(self, theta: Array) -> float:
        """The standard deviation of b'X in the population, given Z."""
        b = theta[self.noisy]
        return float(np.sqrt(max(b @ self.unpack(theta)[1] @ b, 0.0)))


def given_readings(theta: Array, data: EMData, layout: Layout, order: int) -> Posterior:
    slopes, prior, error = layout.unpack(theta)
    mean, covariance = data.readings.posterior(slopes @ data.exact, prior, error)
    covariance = covariance.transpose(1, 2, 0)[..., data.readings.pattern]
    return Posterior(theta, data.cells, mean, covariance, order)


def never_caught(theta: Array, data: EMData, layout: Layout, order: int) -> Posterior:
    """For each kind of animal, as ``data.never_caught`` lists them."""
    slopes, prior, _ = layout.unpack(theta)
    cells, first, _ = data.never_caught
    return Posterior(theta, cells, slopes @ data.exact[:, first], prior[..., None], order)


@dataclass(frozen=True)
class _Complete:
    """The expected complete-data score."""

    posterior: Posterior
    gap: Array  # of the expected covariates from their regression
    exact: Array
    layout: Layout

    def score(self, prior: Array) -> Array:
        spread = self.posterior.covariance + self.gap[:, None] * self.gap - prior[..., None]
        by_exact = (self.gap[:, None] * self.exact).reshape(-1, self.gap.shape[1])
        return np.concatenate([self.posterior.score, by_exact, spread[self.layout.triangle]])

    def slopes(self, scores: Array, d_mean: Array, d_covariance: Array, factors: Array) -> Array:
        """Of the sum of the factors times it."""
        d_slopes, d_prior, _ = self.layout.slopes
        d_gap = d_mean - d_slopes @ self.exact
        products = d_gap @ (self.gap * factors).T
        spread = d_covariance @ factors + products + products.swapaxes(1, 2)
        spread -= d_prior * factors.sum()
        by_exact = (d_gap @ (self.exact * factors).T).reshape(len(scores), -1)
        return np.hstack([scores, by_exact, spread[:, *self.layout.triangle]])


def em_equations(
    theta: Array, data: EMData, weights: Array | None, *, layout: Layout, order: int
) -> Terms:
    """An animal's expected complete-data score, plus those of the unseen that it stands for."""
    slopes, prior, error = layout.unpack(theta)
    (_, first, kind), readings = data.never_caught, data.readings
    seen, unseen = (f(theta, data, layout, order) for f in (given_readings, never_caught))
    exact, prior_mean, missed = data.exact, slopes @ data.exact, seen.mean_of(seen.odds)
    own = _Complete(seen, seen.mean - prior_mean, exact, layout)
    others = _Complete(unseen, unseen.mean - prior_mean[:, first], exact[:, first], layout)
    of_others = others.score(prior)[:, kind]

    a, b = np.nonzero(layout.estimated)
    gaps, number = readings.means - seen.mean, readings.number
    pairs = readings.patterns[a, b][:, readings.pattern]
    # The means' errors covary by the share pairs / (m_a m_b) of one reading's covariance.
    scale = number[a] * number[b] * (pairs > 0) / np.maximum(pairs, 1)
    errors = data.products[a, b] + (gaps[a] * gaps[b] + seen.covariance[a, b]) * scale
    psi = [own.score(prior) + missed * of_others, errors - pairs * error[a, b, None]]
    terms = Terms(np.concatenate(psi), 1 + missed)
    if weights is None:
        return terms

    d_slopes, d_prior, d_error = layout.slopes
    d_prior_mean, standing = d_slopes @ exact, np.bincount(kind, weights * missed)
    d_mean, d_covariance = readings.posterior_slopes(
        (prior_mean, prior, error), (d_prior_mean, d_prior, d_error)
    )
    d_covariance = d_covariance.transpose(0, 2, 3, 1)[..., readings.pattern]
    of_seen, scores, d_mean, d_covariance = moved(seen, d_mean, d_covariance, weights)
    terms.dh = of_seen.of_odds()
    total = own.slopes(scores, d_mean, d_covariance, weights) + (terms.dh * weights) @ of_others.T
    _, scores, *moments = moved(unseen, d_prior_mean[..., first], d_prior[..., None], standing)
    total += others.slopes(scores, moments[0], moments[1], standing)
    d_misses = d_covariance[:, a, b] - d_mean[:, a] * gaps[b] - gaps[a] * d_mean[:, b]
    of_errors = (d_misses * scale) @ weights - (pairs @ weights) * d_error[:, a, b]
    terms.information = -np.hstack([total, of_errors]).T
    return terms


def em_system(data: EMData, weights: Array, layout: Layout, order: int) -> System:
    width = len(data.cells.caught) * len(normal_nodes(order)[0])
    method, keys = partial(em_equations, layout=layout, order=order), data.keys()
    return System(method, data, weights, width, if_many(keys, len(weights)))

"""Fit curves or surfaces in SIMEX's lambda, and evaluate them elsewhere.

There are m points, each with a lambda for each of r instruments. The forms are a linear function,
a quadratic, and the rational (a + b'lambda) / (1 + c'lambda), whose c is called its bend.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, least_squares

from skcapture.utils._typing import Array

EXTRAPOLANTS = ("auto", "linear", "quadratic", "rational")
# A rational's denominator is 1 at lambda = 0. Below this it is too near its pole to be trusted.
_MIN_DENOMINATOR = 0.1
# The bound of "auto" on the bend, which is about the share of a reading's variance that is error.
_MAX_BEND = 0.75
# How many times "auto" alternates between fitting the bend and sharing it among instruments.
_N_SHARING_ROUNDS = 8


class _Bend(NamedTuple):
    """The fitted c of a rational's denominator."""

    coefficients: Array  # (r,)
    # (r, f): the directions in which c was free to move. There are none if it is at a bound.
    free: Array


def can_fit(points: Array, form: str) -> bool:
    """Whether these (m, r) points are enough to determine an extrapolant of that form."""
    if len(points) == 0:
        return False
    terms = _monomials(points, quadratic=form != "linear")
    return bool(np.linalg.matrix_rank(terms) == terms.shape[1])


@dataclass(frozen=True)
class Extrapolant:
    """For each column of values, a polynomial over ``1 + bends @ lambda``, or its exponential."""

    numerators: Array  # (monomials up to the second degree, columns)
    bends: Array  # (r, columns), zero for a polynomial
    logged: Array  # (columns,): which were fitted on the log scale
    # (columns,): which are quadratics because the rational had its pole too near.
    fell_back: Array
    # (m, columns): the derivative of each column's value at lambda = -1 by its value at each point.
    gradients: Array

    @classmethod
    def fit(
        cls, points: Array, values: Array, form: str, logged: Array | None = None
    ) -> "Extrapolant":
        """Fit (m, columns) values at (m, r) points. A column with a NaN stays NaN."""
        n_axes = points.shape[1]
        n_columns = values.shape[1]
        if logged is None:
            logged = np.zeros(n_columns, bool)
        response = np.log(values, where=logged, out=values.copy())
        no_error = -np.ones((1, n_axes))

        # Every column first gets a polynomial, by least squares.
        quadratic = form != "linear"
        terms = _monomials(points, quadratic=quadratic)
        pseudo_inverse = np.linalg.pinv(terms)
        numerators = np.zeros((_monomials(points, quadratic=True).shape[1], n_columns))
        numerators[: terms.shape[1]] = pseudo_inverse @ response
        gradient = _monomials(no_error, quadratic=quadratic) @ pseudo_inverse
        gradients = np.tile(gradient.T, n_columns)

        # A rational then replaces it, in the columns that are not constant.
        bends = np.zeros((n_axes, n_columns))
        fell_back = np.zeros(n_columns, bool)
        if form in ("auto", "rational"):
            fit_bend = _fit_bounded_bend if form == "auto" else _fit_free_bend
            varies = np.ptp(response, axis=0) > 1e-10 * np.abs(response).max(axis=0)
            for k in np.flatnonzero(varies):
                bend = fit_bend(points, response[:, k])
                if bend is None:
                    fell_back[k] = True
                    continue
                bends[:, k] = bend.coefficients
                numerator, _ = _fit_numerator(points, response[:, k], bends[:, k])
                numerators[:, k] = np.pad(numerator, (0, len(numerators) - len(numerator)))
                # To first order the fit is linear least squares on the rational's Jacobian.
                at_no_error = _jacobian(no_error, numerator, bends[:, k], bend.free)
                at_points = _jacobian(points, numerator, bends[:, k], bend.free)
                gradients[:, k] = at_no_error @ np.linalg.pinv(at_points)

        extrapolant = cls(numerators, bends, logged, fell_back, gradients)
        # The chain rule takes the gradients of the logged columns back to the values' own scale.
        extrapolated = extrapolant.along_diagonal(-np.ones(1))
        extrapolant.gradients[:, logged] *= extrapolated[:, logged] / values[:, logged]
        return extrapolant

    def along_diagonal(self, lambdas: Array) -> Array:
        """Return the (len(lambdas), columns) values where all instruments have the same lambda."""
        points = np.repeat(lambdas[:, None], len(self.bends), axis=1)
        values = _monomials(points, quadratic=True) @ self.numerators / (1 + points @ self.bends)
        return np.exp(values, where=self.logged, out=values)


def _monomials(points: Array, *, quadratic: bool) -> Array:
    """Return a row for each point: 1, its lambdas and, for a quadratic, their products."""
    columns = [np.ones(len(points)), points]
    if quadratic:
        columns += [a * b for a, b in combinations_with_replacement(points.T, 2)]
    return np.column_stack(columns)


def _fit_numerator(points: Array, values: Array, bend: Array) -> tuple[Array, Array]:
    """Return the best linear numerator for a given bend, and the fitted values."""
    terms = _monomials(points, quadratic=False) / np.maximum(1 + points @ bend, 1e-3)[:, None]
    coefficients = np.linalg.lstsq(terms, values)[0]
    return coefficients, terms @ coefficients


def _slope_at_origin(numerator: Array, bend: Array) -> Array:
    """Return b - a c, the rational's gradient at lambda = 0."""
    return numerator[1:] - numerator[0] * bend


def _jacobian(points: Array, numerator: Array, bend: Array, free: Array) -> Array:
    """Return columns that span a rational's derivatives along its numerator and its free bends."""
    denominator = (1 + points @ bend)[:, None]
    # The rise is measured from the origin and scaled, so that a nearly flat curve loses no digits.
    slope = _slope_at_origin(numerator, bend)
    rise = points @ slope / np.abs(slope).max()
    along_bend = rise[:, None] * (points @ free) / denominator**2
    return np.hstack([_monomials(points, quadratic=False) / denominator, along_bend])


def _fit_free_bend(points: Array, values: Array) -> _Bend | None:
    """Fit the bend by least squares. Return None if a pole lies near the points or near -1."""
    linear_terms = _monomials(points, quadratic=False)
    scale = np.ptp(values)
    # Multiplying out the denominator gives y = a + b'lambda - y c'lambda. That is a linear
    # problem, whose solution is the start.
    y = (values - values[0]) / scale
    start = np.linalg.lstsq(np.hstack([linear_terms, -points * y[:, None]]), y)[0]

    def residuals(bend: Array) -> Array:
        _, fitted = _fit_numerator(points, values, bend)
        return (fitted - values) / scale

    bend = least_squares(residuals, start[linear_terms.shape[1] :], gtol=1e-13).x
    smallest_denominator = min((1 + points @ bend).min(), 1 - bend.sum())
    if smallest_denominator < _MIN_DENOMINATOR:
        return None
    return _Bend(bend, np.eye(len(bend)))


def _fit_bounded_bend(points: Array, values: Array) -> _Bend:
    """Fit a single bend within its bounds, and share it among the instruments.

    Instruments act through the sum of their errors, so each shares in the bend as in the slope.
    """
    values = (values - values[0]) / np.ptp(values)
    n_axes = points.shape[1]
    bend = _Bend(np.zeros(n_axes), np.zeros((n_axes, 0)))
    for _ in range(1 if n_axes == 1 else _N_SHARING_ROUNDS):
        numerator, _fitted = _fit_numerator(points, values, bend.coefficients)
        steepness = np.abs(_slope_at_origin(numerator, bend.coefficients)) + 1e-300
        bend = _fit_total_bend(points, values, steepness / steepness.sum())
    return bend


def _fit_total_bend(points: Array, values: Array, shares: Array) -> _Bend:
    """Fit the bend ``total * shares`` by least squares, with the total within its bounds."""
    mean_lambdas = points @ shares

    def sum_of_squares(total: float) -> float:
        _, fitted = _fit_numerator(points, values, total * shares)
        return float(((fitted - values) ** 2).sum())

    def half_its_derivative(total: float) -> float:
        _, fitted = _fit_numerator(points, values, total * shares)
        return float((values - fitted) @ (fitted * mean_lambdas / (1 + total * mean_lambdas)))

    if half_its_derivative(0.0) < 0 < half_its_derivative(_MAX_BEND):
        total = brentq(half_its_derivative, 0.0, _MAX_BEND, xtol=1e-14)
        return _Bend(total * shares, shares[:, None])
    better_bound = min((0.0, _MAX_BEND), key=sum_of_squares)
    return _Bend(better_bound * shares, np.zeros((len(shares), 0)))

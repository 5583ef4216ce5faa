"""Fit curves or surfaces in lambda, and evaluate them elsewhere."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.optimize import brentq, least_squares

from skcapture.utils._typing import Array

EXTRAPOLANTS = ("auto", "linear", "quadratic", "rational")
# A rational's denominator is 1 at lambda = 0. Below this it is too near its pole to be trusted.
_SMALLEST_DENOMINATOR = 0.1
# In a + b lambda / (1 + c lambda), c is about the share of a reading's variance that is error.
_LARGEST_BEND = 0.75
_SHARE_ROUNDS = 8


def _monomials(points: Array, quadratic: bool) -> Array:
    pairs = combinations_with_replacement(points.T, 2) if quadratic else ()
    return np.column_stack([np.ones(len(points)), points, *(a * b for a, b in pairs)])


def determines(points: Array, extrapolant: str) -> bool:
    """Whether these (m, r) points are enough to fit it."""
    terms = _monomials(points, extrapolant != "linear")
    return bool(len(points) and np.linalg.matrix_rank(terms) == terms.shape[1])


@dataclass(frozen=True)
class Extrapolant:
    """For each column of values, a polynomial over ``1 + poles @ lambda``, or its exponential."""

    numerators: Array  # (monomials up to the second degree, columns)
    poles: Array  # (r, columns)
    logged: Array  # (columns,)
    # The columns that are quadratics because the rational had its pole too near.
    fell_back: Array
    # (m, columns): how each column's value at lambda = -1 answers its value at each point.
    gradients: Array

    @classmethod
    def fit(
        cls, points: Array, values: Array, extrapolant: str, logged: Array | None = None
    ) -> "Extrapolant":
        """Fit (m, columns) values at (m, r) points. A column with a NaN stays NaN."""
        logged = np.zeros(values.shape[1], bool) if logged is None else logged
        given, values = values, np.log(values, where=logged, out=values.copy())
        terms, end = _monomials(points, extrapolant != "linear"), -np.ones((1, points.shape[1]))
        solve = np.linalg.pinv(terms)
        numerators = np.zeros((_monomials(points, True).shape[1], values.shape[1]))
        numerators[: terms.shape[1]] = solve @ values
        gradients = np.tile((_monomials(end, extrapolant != "linear") @ solve).T, values.shape[1])
        poles, fell_back = np.zeros((end.size, values.shape[1])), np.zeros(values.shape[1], bool)
        if extrapolant in ("auto", "rational"):
            find = _bounded_pole if extrapolant == "auto" else _free_pole
            for k in np.flatnonzero(np.ptp(values, axis=0) > 1e-10 * np.abs(values).max(axis=0)):
                if (found := find(points, values[:, k])) is None:
                    fell_back[k] = True
                    continue
                poles[:, k], free = found
                numerator = _numerator(points, values[:, k], poles[:, k])[0]
                numerators[:, k] = np.pad(numerator, (0, len(numerators) - len(numerator)))
                slopes = [_slopes(at, numerator, poles[:, k], free) for at in (end, points)]
                gradients[:, k] = slopes[0] @ np.linalg.pinv(slopes[1])
        curve = cls(numerators, poles, logged, fell_back, gradients)
        gradients[:, logged] *= curve.along_diagonal(-np.ones(1))[:, logged] / given[:, logged]
        return curve

    def along_diagonal(self, lambdas: Array) -> Array:
        """The values where every source of error has the same lambda."""
        points = np.repeat(lambdas[:, None], len(self.poles), axis=1)
        values = _monomials(points, True) @ self.numerators / (1 + points @ self.poles)
        return np.exp(values, where=self.logged, out=values)


def _numerator(points: Array, values: Array, pole: Array) -> tuple[Array, Array]:
    """The best linear numerator over that denominator, and the fitted values."""
    terms = _monomials(points, False) / np.maximum(1 + points @ pole, 1e-3)[:, None]
    coefficients = np.linalg.lstsq(terms, values)[0]
    return coefficients, terms @ coefficients


def _slopes(points: Array, numerator: Array, pole: Array, free: Array) -> Array:
    """Directions that span a rational's derivatives along its numerator and its free poles."""
    linear, below = _monomials(points, False), (1 + points @ pole)[:, None]
    # Measured from the origin and scaled, so that a nearly flat curve loses no digits.
    rise = numerator[1:] - numerator[0] * pole
    bend = (points @ rise / np.abs(rise).max())[:, None] * (points @ free) / below**2
    return np.hstack([linear / below, bend])


def _free_pole(points: Array, values: Array) -> tuple[Array, Array] | None:
    """Least squares for a ratio of two linear functions: the pole, and its free directions."""
    linear, scale = _monomials(points, False), np.ptp(values)
    # Multiplying out the denominator gives a linear problem, whose solution is the start.
    shifted = (values - values[0]) / scale
    start = np.linalg.lstsq(np.hstack([linear, -points * shifted[:, None]]), shifted)[0]
    pole = least_squares(
        lambda at: (_numerator(points, values, at)[1] - values) / scale,
        start[linear.shape[1] :],
        gtol=1e-13,
    ).x
    if min((1 + points @ pole).min(), 1 - pole.sum()) < _SMALLEST_DENOMINATOR:
        return None
    return pole, np.eye(len(pole))


def _bounded_pole(points: Array, values: Array) -> tuple[Array, Array]:
    """The same with one bend, kept within its bounds.

    Instruments act through the sum of their errors, so each shares in the bend as in the slope.
    """
    values = (values - values[0]) / np.ptp(values)
    pole = np.zeros(points.shape[1])
    for _ in range(1 if len(pole) == 1 else _SHARE_ROUNDS):
        numerator = _numerator(points, values, pole)[0]
        shares = np.abs(numerator[1:] - numerator[0] * pole) + 1e-300
        pole, free = _bounded_bend(points, values, shares / shares.sum())
    return pole, free


def _bounded_bend(points: Array, values: Array, shares: Array) -> tuple[Array, Array]:
    def squares(bend: float) -> float:
        return float(((_numerator(points, values, bend * shares)[1] - values) ** 2).sum())

    def slope(bend: float) -> float:
        fitted, along = _numerator(points, values, bend * shares)[1], points @ shares
        return float((values - fitted) @ (fitted * along / (1 + bend * along)))

    if slope(0.0) < 0 < slope(_LARGEST_BEND):
        return brentq(slope, 0.0, _LARGEST_BEND, xtol=1e-14) * shares, shares[:, None]
    return min((0.0, _LARGEST_BEND), key=squares) * shares, np.zeros((len(shares), 0))

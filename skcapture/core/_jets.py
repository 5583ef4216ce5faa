"""Automatic differentiation to second order, along a few linear predictors.

A log probability that is written with ``Jet`` arithmetic gets its exact derivatives with it.
"""

from dataclasses import dataclass

import numpy as np

from skcapture.core._conditioning import Log, through_predictors
from skcapture.core._special import logistic, safe_exp
from skcapture.utils._typing import Array

# A complement is at least this, so that its derivatives stay finite.
_MIN_PROBABILITY = 1e-100


@dataclass(frozen=True)
class Jet:
    """A value for each row, with its first and second derivatives along r predictors."""

    value: Array  # (n,)
    slope: Array  # (r, n): the first derivatives
    bend: Array  # (r, r, n): the second derivatives

    # So that an array on the left leaves the arithmetic to this class.
    __array_ufunc__ = None

    @classmethod
    def predictors(cls, *values: Array) -> list["Jet"]:
        """Return the predictors themselves, each with a slope of 1 along itself alone."""
        r = len(values)
        return [
            cls(value, np.eye(r)[position, :, None], np.zeros((r, r, 1)))
            for position, value in enumerate(values)
        ]

    def __add__(self, other: "Jet | Array | float") -> "Jet":
        if isinstance(other, Jet):
            return Jet(self.value + other.value, self.slope + other.slope, self.bend + other.bend)
        return Jet(self.value + other, self.slope, self.bend)

    def __mul__(self, other: "Jet | Array | float") -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value * other, self.slope * other, self.bend * other)
        # The product rule: (f g)_ab = f_ab g + g_ab f + f_a g_b + f_b g_a.
        cross = self.slope[:, None] * other.slope
        return Jet(
            self.value * other.value,
            self.slope * other.value + other.slope * self.value,
            self.bend * other.value + other.bend * self.value + cross + cross.swapaxes(0, 1),
        )

    def __neg__(self) -> "Jet":
        return Jet(-self.value, -self.slope, -self.bend)

    def __sub__(self, other: "Jet | Array | float") -> "Jet":
        return self + -other

    def through(self, value: Array, first: Array, second: Array) -> "Jet":
        """Apply a function g, given by its value and its first and second derivatives here."""
        # The chain rule: g(f)_ab = g' f_ab + g'' f_a f_b.
        bend = self.bend * first + self.slope[:, None] * self.slope * second
        return Jet(value, self.slope * first, bend)

    def exp(self) -> "Jet":
        value = safe_exp(self.value)
        return self.through(value, value, value)

    def softplus(self) -> "Jet":
        """Return log(1 + exp(x))."""
        p, value = logistic(self.value)
        return self.through(value, p, p * (1 - p))

    def complement(self) -> "Jet":
        """Return log(1 - p), where this is log p."""
        q = np.maximum(-np.expm1(np.minimum(self.value, 0.0)), _MIN_PROBABILITY)
        odds = safe_exp(self.value) / q
        return self.through(np.log(q), -odds, -odds / q)

    def either(self, other: "Jet") -> "Jet":
        """Return log(exp(x) + exp(y)), the log probability of either of two exclusive events."""
        return self + (other - self).softplus()

    def where(self, chosen: Array, other: "Jet") -> "Jet":
        """Return this jet in the chosen rows, and the other in the rest."""
        return Jet(
            np.where(chosen, self.value, other.value),
            np.where(chosen, self.slope, other.slope),
            np.where(chosen, self.bend, other.bend),
        )

    def along(self, terms: list[Array]) -> Log:
        """Return the derivatives along the coefficients, given each predictor's (k, n) design."""
        bends = [list(row) for row in self.bend]
        return through_predictors(self.value, list(self.slope), bends, terms)

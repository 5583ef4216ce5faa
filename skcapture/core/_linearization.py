"""The equations to first order about their root: all that a variance or an influence needs.

With A = -sum w d psi / d theta and d = sum w d h / d theta, one more animal moves theta by
A^-1 psi. Its *influence* on the size is therefore h + d' A^-1 psi.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, Protocol

import numpy as np

from skcapture.core._solver import Root, UnboundedError
from skcapture.core._system import Terms, differences
from skcapture.utils._typing import Array

# Which variances hold for a method:
# - "model": psi is a likelihood's score, so Cov(theta) is A^-1; and h and psi are uncorrelated.
# - "sandwich": h and psi are uncorrelated.
# - "general": nothing is assumed.
VarianceForm = Literal["model", "sandwich", "general"]

# A size that grows by more than this share of itself, for a unit step along a flat direction, has
# no finite estimate.
_MAX_FLAT_GROWTH = 1e-4
# The step for derivatives along the nuisance quantities.
_NUISANCE_STEP = 1e-6


class Sampling(Protocol):
    """How the solved rows stand for the animals caught, when they are not the animals themselves.

    Weighting and imputation change the rows and their weights. Those weights are not
    frequencies, so the sums of squares must be taken over the real animals.
    """

    @property
    def frequencies(self) -> Array:
        """The real animals' frequencies."""

    def spread(self, values: Array) -> Array:
        """Return each real animal's influence on the weighted sum of (c, rows) values."""


@dataclass(frozen=True)
class Linearization:
    """Each row's terms and slopes at the root.

    Theta holds the parameters that were solved for, and then any estimated nuisance quantities.
    Where a method takes ``member``, that is each row's share in a sub-population, as (n,). The
    default of 1 is the whole population.
    """

    theta: Array  # (k,)
    psi: Array  # (k, n)
    h: Array  # (n,)
    dh: Array  # (k, n)
    weights: Array  # (n,)
    inverse: Array  # (k, k): A^-1
    flat: Array  # (k, f): directions that the data leave open, and the size does not depend on
    free: Array  # (k, k - f): the others, among the parameters that were solved for
    form: VarianceForm
    loglik: float | None = None
    sampling: Sampling | None = None
    # Multiplies the variance of every size, where a method has its own for the total.
    inflation: float = 1.0
    # (k, e): what each of e independent errors from outside the study adds to the summed psi.
    outside: Array | None = None

    @property
    def size(self) -> float:
        return float(self.h @ self.weights)

    @property
    def root(self) -> Root:
        """The root of the equations that were solved, without the nuisance quantities."""
        n_solved = len(self.free)
        return Root(self.theta[:n_solved], self.free, self.flat[:n_solved])

    @property
    def frequencies(self) -> Array:
        """The real animals' frequencies: the rows' weights, unless there is a ``sampling``."""
        return self.weights if self.sampling is None else self.sampling.frequencies

    @property
    def outside_shifts(self) -> Array:
        """How far each of the errors from outside the study moves theta, as (k, e)."""
        if self.outside is None:
            return self.inverse[:, :0]
        return self.inverse[:, : len(self.outside)] @ self.outside

    def outside_variance(self, member: Array | float = 1.0) -> float:
        """Return the variance that the errors from outside the study add to a size."""
        return float(np.square(self._size_gradient(member) @ self.outside_shifts).sum())

    def influence(self, member: Array | float = 1.0) -> Array:
        """Return how much each row's animal adds to a size: itself, and through the parameters."""
        return member * self.h + self._size_gradient(member) @ self.inverse @ self.psi

    def by_animal(self, values: Array) -> Array:
        """Return each real animal's influence on the weighted sum of (c, rows) values."""
        return values if self.sampling is None else self.sampling.spread(values)

    def _size_gradient(self, member: Array | float) -> Array:
        return self.dh @ (self.weights * member)


def linearize(root: Root, terms: Terms, weights: Array, form: VarianceForm) -> Linearization:
    """Expand the equations about a root, from their terms there.

    Raises ``UnboundedError`` if the size changes along one of the root's flat directions. That
    separates a size that runs off to infinity from a harmless boundary, such as an occasion with
    no captures or a study in which every animal was caught.
    """
    assert terms.dh is not None
    assert terms.information is not None
    if root.flat.size:
        gradient = terms.dh @ weights
        # Of all the flat directions, this is the one along which the size grows fastest.
        direction = root.flat @ (gradient @ root.flat)
        length = np.abs(direction).max()
        size = terms.h @ weights
        if gradient @ direction > _MAX_FLAT_GROWTH * length * size:
            raise UnboundedError(direction)
    return Linearization(
        theta=root.theta,
        psi=terms.psi,
        h=terms.h,
        dh=terms.dh,
        weights=weights,
        inverse=root.inverse(terms.information),
        flat=root.flat,
        free=root.free,
        form=form,
        loglik=None if terms.loglik is None else float(terms.loglik @ weights),
    )


@dataclass(frozen=True)
class Nuisance:
    """The r quantities that were estimated beforehand, with each animal's influence on them."""

    value: Array  # (r,)
    influence: Array  # (r, n); its weighted sum is zero

    def joined(self, other: "Nuisance") -> "Nuisance":
        """Return these quantities followed by the other's."""
        return Nuisance(
            np.append(self.value, other.value), np.vstack([self.influence, other.influence])
        )


def stack(
    linear: Linearization, nuisance: Nuisance, evaluate: Callable[[Array], Array]
) -> Linearization:
    """Append estimated nuisance quantities to theta, so that their uncertainty is counted.

    ``evaluate(value)`` gives the summed psi followed by each animal's h, at other values of them.
    """
    k = len(linear.theta)
    r = len(nuisance.value)
    if r == 0:
        return linear
    derivatives = differences(evaluate, nuisance.value, step=_NUISANCE_STEP)
    score_slopes = derivatives[:, :k].T
    h_slopes = derivatives[:, k:]
    # The influences serve as the nuisance's own psi. With B for the score's slopes, the stacked
    # information is [[A, -B], [0, I]], and its inverse is [[A^-1, A^-1 B], [0, I]].
    inverse = np.eye(k + r)
    inverse[:k, :k] = linear.inverse
    inverse[:k, k:] = linear.inverse @ score_slopes
    return _appended(linear, nuisance, h_slopes, inverse)


def with_population_means(linear: Linearization, values: Callable[[Array], Array]) -> Linearization:
    """Append to theta the population's means of (r, n) per-animal ``values(theta)``.

    Each mean is sum w h value / N, so its psi is h (value - mean) / N.
    """
    shares = linear.weights / linear.size
    population_shares = shares * linear.h
    at_root = values(linear.theta)
    means = at_root @ population_shares
    deviations = at_root - means[:, None]

    # The means move with theta through the values, and through the weights h.
    slopes = differences(lambda theta: values(theta) @ population_shares, linear.theta).T
    slopes += (deviations * shares) @ linear.dh.T

    # With B for those slopes, the stacked information is [[A, 0], [-B, I]].
    k = len(linear.theta)
    r = len(means)
    inverse = np.block([[linear.inverse, np.zeros((k, r))], [slopes @ linear.inverse, np.eye(r)]])
    nuisance = Nuisance(means, deviations * linear.h / linear.size)
    return _appended(linear, nuisance, np.zeros_like(deviations), inverse)


def _appended(
    linear: Linearization, nuisance: Nuisance, dh: Array, inverse: Array
) -> Linearization:
    """Extend theta by r quantities, given the (r, n) slopes of h along them and the new A^-1."""
    never_flat = np.zeros((len(nuisance.value), linear.flat.shape[1]))
    return replace(
        linear,
        theta=np.concatenate([linear.theta, nuisance.value]),
        psi=np.concatenate([linear.psi, nuisance.influence]),
        dh=np.concatenate([linear.dh, dh]),
        inverse=inverse,
        flat=np.concatenate([linear.flat, never_flat]),
    )

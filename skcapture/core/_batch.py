"""Solve one method's equations for many sets of weights or of data at once.

Each set starts beside its root and takes Broyden's steps, which need no derivatives. A set that
does not settle quickly, near its start and on a well curved root, is left to a fit of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Protocol

import numpy as np

from skcapture.core._system import System, differences
from skcapture.utils._typing import Array

_TOLERANCE = 1e-6
_MAX_ITERATIONS = 25
# A root is doubtful if along some direction its equations are less steep than this share of the
# original's: a level has vanished, or a spread has fallen to zero.
_LEAST_STEEPNESS = 0.05
_EXPANSION_STEP, _FORWARD_STEP = 1e-3, 1e-7
_MOST_ENTRIES = 2**22


class Sets(Protocol):
    def sums(self, thetas: Array, which: Array) -> Array:
        """For (b, k) thetas, the (b, k + 1) summed psi and size of the sets in ``which``."""


@dataclass(frozen=True)
class Separate:
    """Sets that each have a system of their own."""

    systems: Sequence[System]

    def sums(self, thetas: Array, which: Array) -> Array:
        return np.array([self.systems[s].sums(at) for s, at in zip(which, thetas, strict=True)])


@dataclass(frozen=True)
class Stacked:
    """Sets whose rows lie end to end, for a method that takes a theta for each row."""

    system: System
    weights: Array  # (b, n)

    def sums(self, thetas: Array, which: Array) -> Array:
        b, n = self.weights.shape
        if len(which) < 0.6 * b:
            fewer = self.system.on_rows((which[:, None] * n + np.arange(n)).ravel())
            return Stacked(fewer, self.weights[which]).sums(thetas, np.arange(len(which)))
        every = np.zeros((b, thetas.shape[1]))
        every[which] = thetas
        terms = self.system.terms(np.repeat(every.T, n, axis=1), derivatives=False)
        sums = np.empty((b, len(terms.psi) + 1))
        sums[:, :-1] = np.vecdot(terms.psi.reshape(-1, b, n), self.weights).T
        sums[:, -1] = np.vecdot(terms.h.reshape(b, n), self.weights)
        return sums[which]

    def rows(self, thetas: Array) -> Array:
        """Every row's psi and h, as (b, k + 1, n)."""
        values = _rows(self.system, np.repeat(thetas.T, self.weights.shape[1], axis=1))
        return values.reshape(-1, *self.weights.shape).swapaxes(0, 1)


def _rows(system: System, theta: Array) -> Array:
    terms = system.terms(theta, derivatives=False)
    return np.vstack([terms.psi, terms.h])


def solve_sets(
    sets: Sets, starts: Array, slopes: Array | None, reference: Array, tolerance: float = _TOLERANCE
) -> tuple[Array, Array]:
    """The (b, k) roots and their sizes, or NaN.

    ``slopes`` has each set's (k + 1, k) derivatives of its sums, or a guess at them; None takes
    them by differences. ``reference`` is the inverse of the original's information.
    """
    thetas, sizes = starts.copy(), np.full(len(starts), np.nan)
    sums = sets.sums(thetas, active := np.arange(len(starts)))
    slopes = slopes_of(sets, thetas, sums) if slopes is None else slopes.copy()
    steps, expected = np.zeros_like(thetas), np.zeros(slopes.shape[:2])
    for iteration in range(_MAX_ITERATIONS):
        if not active.size:
            break
        if iteration:
            sums = sets.sums(thetas[active], active)
            last = steps[active] / np.square(steps[active]).sum(axis=1, keepdims=True)
            slopes[active] += (sums - expected[active])[..., None] * last[:, None]
        is_sound: Array = np.asarray(np.isfinite(sums).all(axis=1))
        is_sound[is_sound] = np.linalg.slogdet(-slopes[active[is_sound], :-1])[0] > 0
        active, sums = active[is_sound], sums[is_sound]
        step = np.linalg.solve(slopes[active, :-1], -sums[:, :-1, None])[..., 0]
        longest = np.abs(step).max(axis=1, initial=0.0)
        steps[active] = step = step / np.maximum(longest, 1)[:, None]
        expected[active] = sums + (slopes[active] @ step[..., None])[..., 0]
        thetas[active] += step
        is_done = longest < tolerance
        sizes[active[is_done]] = expected[active[is_done], -1]
        active = active[~is_done & (longest < 3 * 0.8**iteration)]
    sizes[~_is_steep(slopes, reference)] = np.nan
    return np.where(np.isnan(sizes)[:, None], np.nan, thetas), sizes


def _is_steep(slopes: Array, reference: Array) -> Array:
    relative = np.nan_to_num(-reference @ slopes[:, :-1], posinf=0.0, neginf=0.0)
    # Where it is within this of the identity, its eigenvalues need not be found.
    is_steep = np.linalg.norm(relative - np.eye(len(reference)), axis=(1, 2)) < 1 - _LEAST_STEEPNESS
    is_steep[~is_steep] = np.linalg.eigvals(relative[~is_steep]).real.min(axis=1) > _LEAST_STEEPNESS
    return is_steep


def slopes_of(sets: Sets, thetas: Array, sums: Array) -> Array:
    """By forward differences, as (b, k + 1, k)."""
    which, shifts = np.arange(len(thetas)), _FORWARD_STEP * np.eye(thetas.shape[1])
    moved = [sets.sums(thetas + shift, which) - sums for shift in shifts]
    return np.stack(moved, axis=-1) / _FORWARD_STEP


@dataclass(frozen=True)
class Expansion:
    """Each row's psi and h to second order about a root, which serves any weights."""

    theta: Array
    values: Array  # (n, k + 1)
    slopes: Array  # (n, k + 1, k)
    bends: Array | None  # (n, k + 1, k, k), if there is room for them

    @classmethod
    def of(cls, system: System, theta: Array) -> "Expansion | None":
        """None if it would take too much memory."""
        k, n = len(theta), len(system.weights)
        if n * k * (k + 1) > _MOST_ENTRIES:
            return None

        def at(own: Array) -> Array:
            return _rows(system, own).T

        values, slopes = at(theta), np.moveaxis(differences(at, theta), 0, -1)
        if slopes.size * k > _MOST_ENTRIES:
            return cls(theta, values, np.ascontiguousarray(slopes), None)
        bends, shifts = np.empty((*slopes.shape, k)), _EXPANSION_STEP * np.eye(k)
        single = [at(theta + shift) for shift in shifts]
        for a, b in combinations_with_replacement(range(k), 2):
            both = at(theta + shifts[a] + shifts[b]) - single[a] - single[b] + values
            bends[..., a, b] = bends[..., b, a] = both / _EXPANSION_STEP**2
        return cls(theta, values, np.ascontiguousarray(slopes), bends)

    def starts(self, weights: Array, reference: Array) -> tuple[Array, Array]:
        """For (b, n) weights, the expansion's own roots and its slopes there."""
        values, slopes = weights @ self.values, np.tensordot(weights, self.slopes, axes=1)
        # A set that is not steep will be left out, and must only not stop the others.
        is_steep = _is_steep(slopes, reference)[:, None, None]
        inverse = -np.linalg.inv(np.where(is_steep, slopes[:, :-1], -np.eye(len(reference))))
        first = step = inverse @ values[:, :-1, None]
        if self.bends is not None:
            bends = np.tensordot(weights, self.bends, axes=1)
            for _ in range(3):
                change = (bends @ step[:, None])[..., 0]
                step = first + np.clip(inverse @ change[:, :-1] @ step / 2, -0.5, 0.5)
            slopes = slopes + (bends @ step[:, None])[..., 0]
        return self.theta + np.clip(step[..., 0], -2, 2), slopes * is_steep

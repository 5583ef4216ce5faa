"""Solve one method's equations for many sets of weights or of data at once.

Each set starts beside its root and takes Broyden's steps, which need no derivatives. A set that
does not converge quickly, near its start and on a well curved root, is left to a fit of its own.

In shapes, b is the number of sets. A set's *sums* are its summed psi followed by its size, and its
*slopes* are their (k + 1, k) derivatives along theta. ``reference`` is always the inverse of the
original fit's information.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Protocol

import numpy as np

from skcapture.core._system import System, differences
from skcapture.utils._typing import Array

# A set has converged when its step is shorter than this.
_TOLERANCE = 1e-6
# A set that needs more steps than this is left to a fit of its own.
_MAX_ITERATIONS = 25
# So is one whose first step is longer than this,
_MAX_FIRST_STEP = 3
# or whose later steps pass a bound that shrinks from there by this factor each time.
_STEP_DECAY = 0.8
# A root is doubtful if along some direction its equations are less steep than this share of the
# original's: a level has vanished, or a spread has fallen to zero.
_MIN_STEEPNESS = 0.05
# Once fewer than this share of the stacked sets are unsolved, it pays to copy out their rows.
_MIN_ACTIVE_SHARE = 0.6
# The step for first derivatives by forward differences: near the square root of rounding error.
_FORWARD_STEP = 1e-7
# The step for second derivatives, which is longer since they divide by its square.
_SECOND_DIFFERENCE_STEP = 1e-3
# No array of an expansion holds more numbers than this.
_MAX_ENTRIES = 2**22
# The second-order term moves a start by at most this, as it is only a correction.
_MAX_SECOND_ORDER_SHIFT = 0.5
# An expansion is not trusted further than this from the original root.
_MAX_SHIFT = 2


class Sets(Protocol):
    """Several sets of the same equations."""

    def sums(self, thetas: Array, which: Array) -> Array:
        """Return the (b, k + 1) sums of the sets at the positions ``which``, at (b, k) thetas."""


@dataclass(frozen=True)
class Separate:
    """Sets that each have a system of their own."""

    systems: Sequence[System]

    def sums(self, thetas: Array, which: Array) -> Array:
        pairs = zip(which, thetas, strict=True)
        return np.array([self.systems[position].sums(theta) for position, theta in pairs])


@dataclass(frozen=True)
class Stacked:
    """Sets whose rows lie end to end, for a method that takes a theta for each row."""

    system: System
    weights: Array  # (b, n)

    def sums(self, thetas: Array, which: Array) -> Array:
        n_sets, n_rows = self.weights.shape
        if len(which) < _MIN_ACTIVE_SHARE * n_sets:
            rows = (which[:, None] * n_rows + np.arange(n_rows)).ravel()
            selected = Stacked(self.system.on_rows(rows), self.weights[which])
            return selected.sums(thetas, np.arange(len(which)))

        # The sets that are not wanted are evaluated too, at a theta of zero.
        all_thetas = np.zeros((n_sets, thetas.shape[1]))
        all_thetas[which] = thetas
        terms = self.system.terms(self._for_each_row(all_thetas), derivatives=False)
        sums = np.empty((n_sets, len(terms.psi) + 1))
        sums[:, :-1] = np.vecdot(terms.psi.reshape(-1, n_sets, n_rows), self.weights).T
        sums[:, -1] = np.vecdot(terms.h.reshape(n_sets, n_rows), self.weights)
        return sums[which]

    def rows(self, thetas: Array) -> Array:
        """Return every row's psi and h, as (b, k + 1, n)."""
        values = _psi_and_h(self.system, self._for_each_row(thetas))
        return values.reshape(-1, *self.weights.shape).swapaxes(0, 1)

    def _for_each_row(self, thetas: Array) -> Array:
        """Repeat (b, k) thetas for the rows of their sets, as (k, b n)."""
        return np.repeat(thetas.T, self.weights.shape[1], axis=1)


def _psi_and_h(system: System, theta: Array) -> Array:
    """Return every row's psi and h, as (k + 1, n)."""
    terms = system.terms(theta, derivatives=False)
    return np.vstack([terms.psi, terms.h])


def solve_sets(
    sets: Sets, starts: Array, slopes: Array | None, reference: Array, tolerance: float = _TOLERANCE
) -> tuple[Array, Array]:
    """Return the (b, k) roots and their (b,) sizes, with NaN for the sets that were not solved.

    ``slopes`` are the (b, k + 1, k) derivatives of the sums at the starts, or a guess at them.
    None takes them by differences.
    """
    thetas = starts.copy()
    sizes = np.full(len(starts), np.nan)
    active = np.arange(len(starts))  # the sets that are neither solved nor given up
    sums = sets.sums(thetas, active)
    slopes = slopes_of(sets, thetas, sums) if slopes is None else slopes.copy()
    last_steps = np.zeros_like(thetas)
    predicted_sums = np.zeros(slopes.shape[:2])
    for iteration in range(_MAX_ITERATIONS):
        if not active.size:
            break
        if iteration > 0:
            # Broyden's update after the step s: slopes += (sums - predicted sums) s' / (s' s).
            sums = sets.sums(thetas[active], active)
            squared_lengths = np.square(last_steps[active]).sum(axis=1, keepdims=True)
            scaled_steps = last_steps[active] / squared_lengths
            slopes[active] += (sums - predicted_sums[active])[..., None] * scaled_steps[:, None]

        # As in ``newton``, the Jacobian must keep the orientation that it has at a maximum.
        is_sound: Array = np.asarray(np.isfinite(sums).all(axis=1))
        is_sound[is_sound] = np.linalg.slogdet(-slopes[active[is_sound], :-1]).sign > 0
        active = active[is_sound]
        sums = sums[is_sound]

        # Newton's step with those slopes, cut so that no parameter moves by more than 1.
        steps = np.linalg.solve(slopes[active, :-1], -sums[:, :-1, None])[..., 0]
        lengths = np.abs(steps).max(axis=1, initial=0.0)
        steps = steps / np.maximum(lengths, 1)[:, None]
        last_steps[active] = steps
        predicted_sums[active] = sums + (slopes[active] @ steps[..., None])[..., 0]
        thetas[active] += steps

        has_converged = lengths < tolerance
        solved = active[has_converged]
        sizes[solved] = predicted_sums[solved, -1]
        is_converging = lengths < _MAX_FIRST_STEP * _STEP_DECAY**iteration
        active = active[~has_converged & is_converging]

    sizes[~_is_steep(slopes, reference)] = np.nan
    return np.where(np.isnan(sizes)[:, None], np.nan, thetas), sizes


def _is_steep(slopes: Array, reference: Array) -> Array:
    """Tell which sets keep enough of the original's information along every direction."""
    relative = np.nan_to_num(-reference @ slopes[:, :-1], posinf=0.0, neginf=0.0)
    # No eigenvalue is further from 1 than the matrix is from the identity, which settles most sets.
    distances = np.linalg.norm(relative - np.eye(len(reference)), axis=(1, 2))
    is_steep = distances < 1 - _MIN_STEEPNESS
    least_eigenvalues = np.linalg.eigvals(relative[~is_steep]).real.min(axis=1)
    is_steep[~is_steep] = least_eigenvalues > _MIN_STEEPNESS
    return is_steep


def slopes_of(sets: Sets, thetas: Array, sums: Array) -> Array:
    """Return the (b, k + 1, k) slopes by forward differences, given the ``sums`` at ``thetas``."""
    every_set = np.arange(len(thetas))
    shifts = _FORWARD_STEP * np.eye(thetas.shape[1])
    changes = [sets.sums(thetas + shift, every_set) - sums for shift in shifts]
    return np.stack(changes, axis=-1) / _FORWARD_STEP


@dataclass(frozen=True)
class Expansion:
    """Each row's psi and h to second order about a root, which gives a start for any weights."""

    theta: Array
    values: Array  # (n, k + 1)
    slopes: Array  # (n, k + 1, k)
    curvatures: Array | None  # (n, k + 1, k, k), if there is room for them

    @classmethod
    def of(cls, system: System, theta: Array) -> "Expansion | None":
        """Expand a system numerically, or return None if that would take too much memory."""
        k = len(theta)
        n_slopes = len(system.weights) * (k + 1) * k
        if n_slopes > _MAX_ENTRIES:
            return None

        def values_at(point: Array) -> Array:
            return _psi_and_h(system, point).T

        values = values_at(theta)
        slopes = np.ascontiguousarray(np.moveaxis(differences(values_at, theta), 0, -1))
        if slopes.size * k > _MAX_ENTRIES:
            return cls(theta, values, slopes, None)

        # Second differences: (f(theta + a + b) - f(theta + a) - f(theta + b) + f(theta)) / step^2.
        curvatures = np.empty((*slopes.shape, k))
        shifts = _SECOND_DIFFERENCE_STEP * np.eye(k)
        shifted = [values_at(theta + shift) for shift in shifts]
        for a, b in combinations_with_replacement(range(k), 2):
            difference = values_at(theta + shifts[a] + shifts[b]) - shifted[a] - shifted[b] + values
            curvatures[..., a, b] = curvatures[..., b, a] = difference / _SECOND_DIFFERENCE_STEP**2
        return cls(theta, values, slopes, curvatures)

    def starts(self, weights: Array, reference: Array) -> tuple[Array, Array]:
        """Return the expansion's (b, k) roots for (b, n) weights, and its slopes there.

        With the sums U, their slopes J and their curvatures H, the shift d from the original root
        solves U + J d + H[d, d] / 2 = 0.
        """
        sums = weights @ self.values
        slopes = np.tensordot(weights, self.slopes, axes=1)
        # A set that is not steep will be left out, and must only not stop the others.
        is_steep = _is_steep(slopes, reference)[:, None, None]
        inverse = -np.linalg.inv(np.where(is_steep, slopes[:, :-1], -np.eye(len(reference))))
        linear_shift = inverse @ sums[:, :-1, None]
        shift = linear_shift
        if self.curvatures is not None:
            curvatures = np.tensordot(weights, self.curvatures, axes=1)
            # A few rounds of d = -J^-1 (U + H[d, d] / 2) are enough for a start.
            for _ in range(3):
                slope_change = (curvatures @ shift[:, None])[..., 0]
                correction = inverse @ slope_change[:, :-1] @ shift / 2
                shift = linear_shift + np.clip(
                    correction, -_MAX_SECOND_ORDER_SHIFT, _MAX_SECOND_ORDER_SHIFT
                )
            slopes = slopes + (curvatures @ shift[:, None])[..., 0]
        starts = self.theta + np.clip(shift[..., 0], -_MAX_SHIFT, _MAX_SHIFT)
        # Slopes of zero make ``solve_sets`` give a set up at once.
        return starts, slopes * is_steep

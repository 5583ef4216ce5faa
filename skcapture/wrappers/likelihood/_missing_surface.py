"""The empirical likelihood where some animals lack a covariate (Liu and others 2021).

Only the complete animals carry mass. The others fall into cells, by their captures and by what is
known of them. A cell's probability sums, over the complete animals that match it, the mass times
the probability of the cell's captures. The m unseen animals are one more cell, numbered 0.

Let cell c hold m_c animals and have the Lagrange multiplier v_c. For a complete animal, let r_c be
its probability of the cell's captures over its probability of being caught. For cell 0, write
f = r_0 = h - 1 and u = 1 - v_0. Then the best masses are proportional to 1 / D, where

    D = 1 + u f - sum_{c > 0} v_c r_c,

and they leave the log-likelihood

    l = sum (loglik - log D) - m log(1 - u) + sum_{c > 0} m_c log(m_c / v_c) + c(m),

at the multipliers that make it least. With no cells this is the likelihood of
``skcapture.core._surface``, which also defines c(m).
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from skcapture.core._conditioning import squares
from skcapture.core._distinct import sums_by
from skcapture.core._surface import Slice, impossible, size_terms, tilt
from skcapture.core._system import System
from skcapture.utils._typing import Array

# The formulas are 0 / 0 where none is unseen, so they are evaluated at this number instead.
_MIN_UNSEEN = 1e-6
# The search for the multipliers gives up after this many of Newton's steps.
_MAX_ITERATIONS = 200
# It has converged once no multiplier and no denominator changes by this share of itself.
_TOLERANCE = 1e-8
# One step takes at most this share from any of them, which keeps them positive.
_MAX_SHRINKAGE = 0.7


class _Multipliers(NamedTuple):
    v: Array  # (1 + cells,)
    denominator: Array  # D, of shape (complete animals,)


@dataclass(frozen=True)
class IncompleteSurface:
    """The log-likelihood above, as a function of theta and the number unseen."""

    complete: System  # the complete animals' equations
    # The equations of the pairs. There is one for each cell with each animal that matches it.
    pairs: System
    cell: Array  # (pairs,): each pair's cell, from 0, not counting the cell of the unseen
    animal: Array  # (pairs,): each pair's complete animal
    cell_sizes: Array  # (cells,): the m_c
    constant: float  # the part of l that depends on neither theta nor m

    @property
    def n_cells(self) -> int:
        return len(self.cell_sizes)

    def __call__(self, theta: Array, n_unseen: float) -> Slice:
        m = max(n_unseen, _MIN_UNSEEN)
        weights = self.complete.weights
        terms = self.complete.terms(theta)
        pair_terms = self.pairs.terms(theta, derivatives=False)
        assert terms.dh is not None
        assert terms.loglik is not None
        assert pair_terms.loglik is not None
        if not 1 + 1e-13 < terms.h.max() < 1e100:  # capture is certain, or all but impossible
            return impossible(len(theta))

        # The ratios r, of shape (1 + cells, complete animals). They are 0 where there is no match.
        pair_index = (1 + self.cell, self.animal)
        ratios = np.zeros((1 + self.n_cells, len(weights)))
        ratios[0] = terms.h - 1
        ratios[pair_index] = np.exp(pair_terms.loglik) * terms.h[self.animal] / pair_terms.h
        counts = np.append(m, self.cell_sizes)
        multipliers = _solve_multipliers(ratios, weights, counts)
        if multipliers is None:
            return impossible(len(theta))
        v, denominator = multipliers
        u = 1 - v[0]

        n = float(weights.sum() + self.cell_sizes.sum())
        loglik, size_slope, size_curvature = size_terms(n, m)
        loglik += (
            weights @ (terms.loglik - np.log(denominator)) - counts @ np.log(v) + self.constant
        )

        # The derivatives along theta of each pair's ratio, and of -D for each animal.
        ratio_slopes = ratios[pair_index] * pair_terms.psi
        from_cells = sums_by(self.animal, ratio_slopes * v[1 + self.cell], len(weights))
        minus_d_slopes = from_cells - u * terms.dh
        masses = weights / denominator

        # The second derivatives of l across theta and log v, and the inverse of those within
        # log v. Logs are used because they are alike in scale.
        cross = (minus_d_slopes * (masses / denominator)) @ ratios.T
        cross[:, 0] += terms.dh @ masses
        cross[:, 1:] += sums_by(self.cell, ratio_slopes * masses[self.animal], self.n_cells)
        cross *= v
        inverse = np.linalg.inv(
            squares(ratios * v[:, None], masses / denominator) + np.diag(counts)
        )

        @cache
        def information() -> Array:
            # The second derivatives of -D, summed with the masses. A ratio's are r (psi psi' - I).
            pair_masses = masses[self.animal] * (v[:, None] * ratios)[pair_index]
            pair_information = self.pairs.reweighted(pair_masses).totals(theta).information()
            minus_d_curvature = (
                squares(pair_terms.psi, pair_masses) - pair_information - u * terms.bent(masses)
            )
            at_fixed_multipliers = (
                terms.information
                - minus_d_curvature
                - squares(minus_d_slopes, masses / denominator)
            )
            return at_fixed_multipliers + cross @ inverse @ cross.T

        # The multipliers are at a minimum, so their movement enters only the second derivatives.
        return Slice(
            float(loglik),
            terms.psi @ weights + minus_d_slopes @ masses,
            information,
            numerical=False,
            slope=size_slope - math.log1p(n / m) - math.log(v[0]),
            curvature=size_curvature - 1 / (n + m) + 1 / m - inverse[0, 0],
            cross=cross @ inverse[0],
        )


def _solve_multipliers(ratios: Array, weights: Array, counts: Array) -> _Multipliers | None:
    """Solve sum v_c r_c / D = m_c for every cell, or return None if that fails.

    The problem is convex. Newton's steps are taken as shares of the multipliers.
    """
    every_cell_is_possible = (ratios.max(axis=1) > 1e-200).all()
    if not every_cell_is_possible:
        return None
    v, denominator = _initial_multipliers(ratios, weights, counts)
    for _ in range(_MAX_ITERATIONS):
        scaled_ratios = ratios * v[:, None] / denominator
        gradient = scaled_ratios @ weights - counts
        step = -np.linalg.solve(squares(scaled_ratios, weights) + np.diag(counts), gradient)
        denominator_fall = step @ scaled_ratios
        step_length = min(1.0, _MAX_SHRINKAGE / max(denominator_fall.max(), -step.min(), 1e-300))
        v = v * (1 + step_length * step)
        denominator = denominator * (1 - step_length * denominator_fall)
        if max(np.abs(step).max(), np.abs(denominator_fall).max()) < _TOLERANCE:
            return _Multipliers(v, denominator)
    return None


def _initial_multipliers(ratios: Array, weights: Array, counts: Array) -> _Multipliers:
    """Start from the solution with no cells, and let the cells take at most half of any D."""
    f = ratios[0]
    n_complete = weights.sum()
    size = n_complete + counts.sum()
    n_observed = size - counts[0]
    u = tilt(1 + f, weights, size * n_complete / n_observed)
    denominator = 1 + u * f
    scaled_ratios = ratios[1:] / denominator
    v = np.append(1 - u, counts[1:] / (scaled_ratios @ weights))
    incomplete_share = (n_observed - n_complete) / n_observed
    v[1:] *= min(incomplete_share, 0.5 / (v[1:] @ scaled_ratios).max())
    return _Multipliers(v, denominator - v[1:] @ ratios[1:])

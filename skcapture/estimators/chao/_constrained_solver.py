"""Maximise a likelihood over the coefficients whose group sizes meet a constraint exactly.

This is the reduced gradient method. The k coefficients are split into c dependent directions, which
shift the groups' own intercepts, and k - c free ones. For each value of the free coordinates, the
dependent ones are solved so that the c equations hold, and the likelihood is maximised over the
free ones. The variance stacks the constraint with the equations of the Lagrangian, l + mu'C.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from skcapture.core._linearization import Linearization, linearize
from skcapture.core._solver import Metric, Root, maximize
from skcapture.core._system import Terms, Totals
from skcapture.estimators.chao._family import Problem
from skcapture.estimators.chao._size_constraints import Constraint
from skcapture.utils._typing import Array

# A step in the coefficients that is shorter than this counts as convergence.
_STEP_TOLERANCE = 1e-9
# The Newton steps that may be spent on meeting the constraint, before it counts as infeasible.
_MAX_PROJECTION_STEPS = 60
# The quasi-Newton steps that may be spent on improving a start from a similar problem.
_MAX_WARM_START_STEPS = 15
# A rank-one update is skipped if the cosine in its denominator is below this.
_MIN_UPDATE_COSINE = 1e-6


class InfeasibleError(Exception):
    """No sizes at or above the numbers seen meet the constraint."""


class ConstrainedSolution(NamedTuple):
    """The constrained maximum."""

    linear: Linearization
    multipliers: Array  # (c,)
    n_free: int  # the number of free parameters, k - c
    curvature: Array  # (k, k): the Lagrangian's information, from which a refit can start


@dataclass(frozen=True)
class _Point:
    """The likelihood and the groups' sizes at one value of the coefficients."""

    theta: Array
    terms: Terms
    sizes: Array  # (groups,)
    size_gradients: Array  # (groups, k)
    jacobian: Array  # (c, groups): the constraint's derivatives along the sizes

    @property
    def normals(self) -> Array:
        """The (c, k) derivatives of the constraint along the coefficients."""
        return self.jacobian @ self.size_gradients


class _Lagrangian(NamedTuple):
    """The Lagrangian at one point."""

    point: _Point
    multipliers: Array  # (c,)
    terms: Terms
    information: Array  # (k, k)
    # (k, groups): how the gradient of mu'C changes with the sizes, through the Hessian of C.
    size_curvature: Array


class ConstrainedProblem:
    """A likelihood of Chao's family, with a constraint on the sizes of groups.

    ``membership`` has shape (groups, n), and holds zeros and ones. ``group_shifts`` has shape
    (k, groups): each column is the change in the coefficients that moves one group alone.
    """

    def __init__(
        self, problem: Problem, constraint: Constraint, membership: Array, group_shifts: Array
    ) -> None:
        self.problem = problem
        self.constraint = constraint
        self.membership = membership
        self._group_shifts = group_shifts
        self._system = problem.system()
        # Animals caught once or twice stand for unseen ones. The others add a constant to a size.
        is_rare = problem.is_evaluated
        self._rare_membership = membership[:, is_rare]
        self._n_frequent = membership[:, ~is_rare] @ problem.study.weights[~is_rare]
        self._last_lagrangian: _Lagrangian | None = None

    def solve(self, start: Array, curvature: Array | None) -> ConstrainedSolution:
        """Find the maximum. ``curvature``, if any, is that of a similar problem solved at start."""
        point = self.point_at(start)
        if curvature is not None:
            point = self._warm_start(point, curvature)
        dependent, free = self._split_directions(point)
        feasible = self.project(point, dependent)
        if feasible is None:
            raise InfeasibleError

        likelihood = _ReducedLikelihood(self, feasible, dependent, free)
        origin = np.zeros(free.shape[1])
        gram = self.problem.gram
        metric = Metric.of(gram)
        if free.size:
            reduced = maximize(likelihood.totals, origin, metric.within(gram, free))
        else:
            reduced = Root(origin, np.zeros((0, 0)), np.zeros((0, 0)))
        best = likelihood.point_at(reduced.theta)
        if best is None:
            raise InfeasibleError

        tangent = likelihood.tangent(best)
        root = Root(best.theta, tangent @ reduced.free, tangent @ reduced.flat)
        lagrangian = self.lagrangian(best, dependent)
        linear = self._linearized(root, lagrangian, likelihood.correction(best))
        return ConstrainedSolution(
            linear, lagrangian.multipliers, free.shape[1], lagrangian.information
        )

    def point_at(self, theta: Array) -> _Point:
        """Evaluate the likelihood and the groups' sizes."""
        terms = self._system.terms(theta, derivatives=False)
        assert terms.dh is not None
        group_weights = self._rare_membership * self.problem.weights
        sizes = group_weights @ terms.h + self._n_frequent
        size_gradients = group_weights @ terms.dh.T
        return _Point(theta, terms, sizes, size_gradients, self.constraint.jacobian(sizes))

    def _split_directions(self, point: _Point) -> tuple[Array, Array]:
        """The (k, c) dependent directions, and the (k, k - c) free ones."""
        # Each equation moves the groups' intercepts in proportion to its slopes in the log sizes.
        dependent = self._group_shifts @ (point.jacobian * point.sizes).T
        n_terms, n_equations = dependent.shape
        if np.linalg.matrix_rank(dependent) < n_equations:
            raise InfeasibleError
        dependent /= np.abs(dependent).max(axis=0)
        # Pivoting finds the coefficients that those directions can best replace. The intercept's
        # entry is halved, so that in a tie it stays free.
        handicap = np.ones(n_terms)
        handicap[0] = 2
        pivots = qr(dependent.T / handicap, pivoting=True)[2]
        free = np.delete(np.eye(n_terms), pivots[:n_equations], axis=1)
        return dependent, free

    def project(self, point: _Point, dependent: Array) -> _Point | None:
        """Meet the constraint by Newton's method along the dependent directions, or return None."""
        for _ in range(_MAX_PROJECTION_STEPS):
            residuals = self.constraint.value(point.sizes)
            slopes = point.normals @ dependent
            is_finite = np.isfinite(residuals).all() and np.isfinite(slopes).all()
            if not is_finite or np.linalg.det(slopes) == 0:
                return None
            step = dependent @ np.linalg.solve(slopes, -residuals)
            step_length = np.abs(step).max()
            if step_length < _STEP_TOLERANCE:
                return point
            point = self.point_at(point.theta + step * min(1.0, 1 / step_length))
        return None

    def lagrangian(self, point: _Point, dependent: Array) -> _Lagrangian:
        """The Lagrangian, with multipliers that make it stationary in the dependent directions."""
        if self._last_lagrangian is not None and self._last_lagrangian.point is point:
            return self._last_lagrangian
        score = point.terms.psi @ self.problem.weights
        multipliers = np.linalg.solve((point.normals @ dependent).T, -score @ dependent)
        # To first order, mu'C adds a multiple of each animal's h to the log-likelihood.
        tilt = multipliers @ point.jacobian @ self._rare_membership
        terms = self.problem.system(tilt).terms(point.theta)
        assert terms.information is not None
        size_curvature = point.size_gradients.T @ self.constraint.hessian(point.sizes, multipliers)
        information = terms.information - size_curvature @ point.size_gradients
        terms.information = information
        self._last_lagrangian = _Lagrangian(point, multipliers, terms, information, size_curvature)
        return self._last_lagrangian

    def _warm_start(self, start: _Point, curvature: Array) -> _Point:
        """Take quasi-Newton steps on the Lagrangian, from a similar problem's solution.

        They need no second derivatives, and the full search then only has to confirm the result.
        If they go astray, the start is returned as it was.
        """
        weights = self.problem.weights
        n_terms = len(start.theta)
        point = start
        for _ in range(_MAX_WARM_START_STEPS):
            # Newton's equations for the step and the multipliers (the KKT system).
            normals = point.normals
            score = point.terms.psi @ weights
            zeros = np.zeros((len(normals), len(normals)))
            matrix = np.block([[curvature, -normals.T], [normals, zeros]])
            target = np.concatenate([score, -self.constraint.value(point.sizes)])
            step, multipliers = np.split(np.linalg.lstsq(matrix, target)[0], [n_terms])
            step_length = np.abs(step).max()
            if not step_length < 1:
                return start
            if step_length < _STEP_TOLERANCE / 2:
                break

            point = self.point_at(point.theta + step)
            new_score = point.terms.psi @ weights
            gradient_fall = score - new_score + multipliers @ (normals - point.normals)
            curvature = _rank_one_update(curvature, step, gradient_fall)
        return point

    def _linearized(self, root: Root, lagrangian: _Lagrangian, correction: Array) -> Linearization:
        """Stack the constraint's equations beneath the Lagrangian's, for the sandwich variance."""
        terms = self.problem.for_all_animals(lagrangian.terms)
        linear = linearize(root, terms, self.problem.study.weights, "general")
        contributions = self.membership * terms.h  # (groups, n): what each animal adds to a size
        psi = np.vstack(
            [
                terms.psi + lagrangian.size_curvature @ contributions,
                lagrangian.point.jacobian @ contributions,
            ]
        )
        # A residual in the constraint moves the dependent directions, and the free ones then
        # return to the maximum.
        identity = np.eye(len(root.theta))
        response_to_residual = (linear.inverse @ terms.information - identity) @ correction
        return replace(linear, psi=psi, inverse=np.hstack([linear.inverse, response_to_residual]))


class _ReducedLikelihood:
    """The likelihood on the constraint's surface, as a function of the free coordinates alone.

    It remembers the last point that the maximiser accepted, and reaches the next from there.
    """

    def __init__(
        self, constrained: ConstrainedProblem, start: _Point, dependent: Array, free: Array
    ) -> None:
        self._constrained = constrained
        self._dependent = dependent
        self._free = free
        self._last_point = start
        self._last_coordinates = np.zeros(free.shape[1])

    def correction(self, point: _Point) -> Array:
        """The (k, c) moves along the dependent directions that raise each equation by one."""
        return self._dependent @ np.linalg.inv(point.normals @ self._dependent)

    def tangent(self, point: _Point) -> Array:
        """The (k, k - c) free directions, corrected so that they lie in the surface."""
        return self._free - self.correction(point) @ point.normals @ self._free

    def point_at(self, coordinates: Array) -> _Point | None:
        """The point of the surface with those free coordinates, or None if none is found."""
        step = coordinates - self._last_coordinates
        if np.abs(step).max(initial=0.0) < _STEP_TOLERANCE:
            return self._last_point
        theta = self._last_point.theta + self.tangent(self._last_point) @ step
        return self._constrained.project(self._constrained.point_at(theta), self._dependent)

    def totals(self, coordinates: Array) -> Totals:
        """The log-likelihood and its derivatives along the surface."""
        point = self.point_at(coordinates)
        if point is None:
            return Totals(-np.inf, coordinates, lambda: coordinates)
        tangent = self.tangent(point)
        weights = self._constrained.problem.weights

        def information() -> Array:
            # The maximiser asks for the information only at a point that it has accepted.
            self._last_point = point
            self._last_coordinates = coordinates
            lagrangian = self._constrained.lagrangian(point, self._dependent)
            return tangent.T @ lagrangian.information @ tangent

        assert point.terms.loglik is not None
        loglik = float(point.terms.loglik @ weights)
        return Totals(loglik, point.terms.psi @ weights @ tangent, information)


def _rank_one_update(curvature: Array, step: Array, gradient_fall: Array) -> Array:
    """The symmetric rank-one update, after which ``curvature @ step`` is the gradient's fall."""
    error = gradient_fall - curvature @ step
    if abs(error @ step) > _MIN_UPDATE_COSINE * np.linalg.norm(error) * np.linalg.norm(step):
        return curvature + np.outer(error, error) / (error @ step)
    return curvature

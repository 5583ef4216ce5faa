"""Add external information on the sizes of groups to any estimating equations.

The information is a set of c equations C in the sizes. Theta ends with a scaled multiplier mu for
each. With l the log-likelihood and V the variance of the external figures, the equations are the
gradient of

    l + mu'C + mu'V mu / 2,

which at the best mu is l - C'V^-1 C / 2: the soft constraint of Dotto and Farcomeni. With V = 0 the
constraint holds exactly.
"""

from copy import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import block_diag, null_space

from skcapture.core._linearization import Linearization
from skcapture.core._normal_readings import matrix_root
from skcapture.core._solver import Root
from skcapture.core._system import Method, System, Terms, Totals
from skcapture.estimators.chao._size_constraints import Constraint
from skcapture.utils._typing import Array

# About the variance that a small study has for a log ratio, without external information.
_TYPICAL_LOG_RATIO_VARIANCE = 0.05


@dataclass(frozen=True)
class ExternalInformation:
    """A constraint on the sizes of groups, with the uncertainty of its external figures."""

    constraint: Constraint
    variance: Array  # (c, c): zero for an exact constraint
    units: Array  # (c,): dividing by these makes each equation of order one

    def softened(self, share: float) -> Self:
        """The restraint at a share of the way from exact (0) to its full variance (1).

        A large variance is let in slowly at first, so that equal steps move the fit about equally.
        """
        slowdown = 1 + (1 - share) * self.variance.max() / _TYPICAL_LOG_RATIO_VARIANCE
        return replace(self, variance=self.variance * share / slowdown)

    def root_with_multipliers(self, theta: Array, flat: Array) -> Root:
        """The root at a theta that ends with the multipliers, which are always determined.

        The columns of ``flat`` are the directions of the coefficients that the data do not fix.
        """
        n_equations = len(self.units)
        n_terms, n_flat = flat.shape
        free = null_space(flat.T) if flat.size else np.eye(n_terms)
        return Root(
            theta,
            block_diag(free, np.eye(n_equations)),
            np.vstack([flat, np.zeros((n_equations, n_flat))]),
        )

    def with_outside_error(self, linear: Linearization) -> Linearization:
        """Add the error of the external figures, which enters the multipliers' equations alone."""
        if not self.variance.any():
            return linear
        n_equations = len(self.units)
        n_terms = len(linear.free) - n_equations
        loadings = linear.weights.sum() * matrix_root(self.variance) / self.units[:, None]
        return replace(linear, outside=np.vstack([np.zeros((n_terms, n_equations)), loadings]))


class ConstrainedSystem(System):
    """A system of equations, extended with a restraint and its multipliers.

    ``membership`` has shape (groups, n), and holds zeros and ones.
    """

    def __init__(
        self, unconstrained: System, membership: Array, restraint: ExternalInformation
    ) -> None:
        self.unconstrained = unconstrained
        self.membership = membership
        self.restraint = restraint
        self.method = unconstrained.method
        self.weights = unconstrained.weights

    @property
    def collapsed(self) -> System:
        return self

    def using(self, method: Method) -> System:
        system = copy(self)
        system.unconstrained = self.unconstrained.using(method)
        system.method = method
        return system

    def terms(self, theta: Array, derivatives: bool = True) -> Terms:
        """The terms, in which a row's psi is its whole influence, through the sizes too."""
        weights = self.weights
        constraint = self.restraint.constraint
        variance = self.restraint.variance
        # Theta holds the multipliers divided by this scale, which makes them of order one.
        scale = weights.sum() / self.restraint.units
        n_equations = len(scale)
        coefficients, scaled_multipliers = theta[:-n_equations], theta[-n_equations:]
        multipliers = scaled_multipliers * scale
        base = self.unconstrained.terms(coefficients)
        assert base.dh is not None

        contributions = self.membership * base.h  # (groups, n)
        sizes = contributions @ weights
        size_gradients = (self.membership * weights) @ base.dh.T  # (groups, k)
        jacobian = constraint.jacobian(sizes)  # (c, groups)
        normals = scale[:, None] * jacobian @ size_gradients  # (c, k)
        # To first order, mu'C adds this multiple of each animal's h to the log-likelihood.
        tilt = multipliers @ jacobian @ self.membership
        size_curvature = size_gradients.T @ constraint.hessian(sizes, multipliers)  # (k, groups)

        psi = np.vstack(
            [
                base.psi + tilt * base.dh + size_curvature @ contributions,
                -scale[:, None] * jacobian @ contributions,
            ]
        )
        # C is not linear in the sizes, so the equations are not just the sum of those influences.
        residuals = constraint.value(sizes) + variance @ multipliers
        score = np.append(base.psi @ weights + scaled_multipliers @ normals, -scale * residuals)

        coefficient_block = (
            base.information - base.bent(weights * tilt) - size_curvature @ size_gradients
        )
        multiplier_block = variance * np.outer(scale, scale)
        return Terms(
            psi=psi,
            h=base.h,
            loglik=base.loglik,
            dh=np.vstack([base.dh, np.zeros((n_equations, len(weights)))]),
            information=np.block([[coefficient_block, -normals.T], [normals, multiplier_block]]),
            bend=lambda factors: block_diag(base.bent(factors), np.zeros_like(multiplier_block)),
            excess=score - psi @ weights,
        )

    def score(self, theta: Array) -> Array:
        return self.terms(theta).total(self.weights)

    def totals(self, theta: Array) -> Totals:
        # The root is a saddle point, so there is no log-likelihood to maximise.
        terms = self.terms(theta)
        score = terms.total(self.weights)
        return Totals(0.0, score, lambda: np.asarray(terms.information), numerical=False)

    def score_and_contributions(self, theta: Array) -> Array:
        terms = self.terms(theta)
        return np.concatenate([terms.total(self.weights), terms.h])

"""The penalty for small studies, whose sizes are right in the median but have a long upper tail.

It takes strength * log(1 + N - n) from the log-likelihood. With d the gradient of the size, the
equations become

    sum psi - strength * d / (1 + N - n) = 0,

which needs only psi and h, and so applies to methods with no likelihood too.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skcapture.core._system import System, Terms, Totals
from skcapture.utils._typing import Array


class _Penalized(NamedTuple):
    """A system's terms, with the penalty at a strength of 1 beside them."""

    terms: Terms  # whose information already counts the penalty
    penalty: float  # log(1 + N - n)
    gradient: Array  # (k,): of that, along theta


@dataclass(frozen=True)
class Penalty:
    """A system's equations under the penalty."""

    system: System
    strength: float

    def terms(self, theta: Array) -> Terms:
        """Return the system's own terms, except that the information counts the penalty."""
        return self._evaluate(self.system, theta).terms

    def totals(self, theta: Array) -> Totals:
        """Return the penalised log-likelihood, score and information. This is an ``Objective``."""
        system = self.system.collapsed
        terms, penalty, gradient = self._evaluate(system, theta)
        information = terms.information
        assert information is not None
        loglik = 0.0 if terms.loglik is None else terms.loglik @ system.weights
        return Totals(
            loglik=float(loglik - self.strength * penalty),
            score=terms.total(system.weights) - self.strength * gradient,
            information=lambda: information,
            numerical=False,
        )

    def _evaluate(self, system: System, theta: Array) -> _Penalized:
        terms = system.terms(theta)
        weights = system.weights
        assert terms.dh is not None
        unseen = max(float((terms.h - 1) @ weights), 0.0)
        # With m unseen, log(1 + m) has the gradient g = m' / (1 + m), and the second derivatives
        # m'' / (1 + m) - g g'.
        gradient = terms.dh @ weights / (1 + unseen)
        curvature = terms.bent(weights / (1 + unseen)) - np.outer(gradient, gradient)
        information = terms.information + self.strength * curvature
        return _Penalized(replace(terms, information=information), np.log1p(unseen), gradient)

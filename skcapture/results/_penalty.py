"""Solve any model's equations again, with the penalty for small studies."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from skcapture.core._conditioning import squares
from skcapture.core._linearization import Linearization
from skcapture.core._penalty import Penalty
from skcapture.core._solver import NoRootError, Root, follow_root, highest, maximize, settled
from skcapture.core._system import Method, System, Terms
from skcapture.results._model import CaptureModel
from skcapture.utils._typing import Array


def penalized(
    model: CaptureModel, strength: float, plain: Root | None
) -> tuple[CaptureModel, Linearization]:
    """The model at the root of its penalized equations, and their linearization there.

    ``plain`` is the root with no penalty. If there is none, the model's theta is only a start.
    """
    system = score_equations(model, plain)
    penalty = Penalty(system, strength)
    if model.has_likelihood:
        starts = [model.theta, *model.restarts(None)]
        best = highest(penalty.totals, starts, model.metric())
        root = model.tidied(settled(best))
    else:
        root = _root_without_likelihood(model, system, strength, plain)
    model = replace(model, theta=root.theta)
    return model, model.linearized(root, penalty.terms(root.theta), system)


def score_equations(model: CaptureModel, root: Root | None) -> System:
    """The model's equations on the fitted study, on the scale of a log-likelihood's gradient.

    A score's variance equals its information. Other equations are recombined so that this holds
    at their root, which changes neither the root nor a sandwich variance.
    """
    system = model.equations(model.study)
    if model.is_score or root is None:
        return system
    terms = system.terms(root.theta)
    assert terms.information is not None
    # With information A and variance B, the equations A' B^-1 psi have both equal to A' B^-1 A.
    # B is inverted only along the directions that the data determine.
    free = root.free
    variance = squares(free.T @ terms.psi, system.weights)
    mixing = terms.information.T @ free @ np.linalg.pinv(variance, hermitian=True) @ free.T
    return system.using(partial(_recombined, system.method, mixing))


def _recombined(
    method: Method, mixing: Array, theta: Array, data: Any, weights: Array | None
) -> Terms:
    """The method's terms, with its k equations multiplied by the (k, k) matrix ``mixing``."""
    terms = method(theta, data, weights)
    information = None if terms.information is None else mixing @ terms.information
    return replace(terms, psi=mixing @ terms.psi, information=information)


def _root_without_likelihood(
    model: CaptureModel, system: System, strength: float, plain: Root | None
) -> Root:
    """Choose among the several roots that penalized estimating equations can have.

    The root that is meant leads back to the maximum of a likelihood as the correction for
    measurement error shrinks to nothing. Failing that, it is the one that leads back to ``plain``.
    """

    def partly_corrected(share: float) -> Any:
        method = model.partly_corrected(share)
        if method is None:
            return None
        return Penalty(system.using(method), strength).totals

    def partly_penalized(share: float) -> Any:
        # The cube makes the first steps small: a fit that has run far off comes most of the way
        # back with the first trace of a penalty.
        return Penalty(system, share**3 * strength).totals

    uncorrected = partly_corrected(0.0)
    if uncorrected is not None:
        try:
            naive_root = maximize(uncorrected, model.theta, model.metric())
            return follow_root(partly_corrected, naive_root)
        except NoRootError:
            if plain is None:
                raise
    if plain is None:
        raise NoRootError(0.0)
    return follow_root(partly_penalized, plain)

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


def score_equations(model: CaptureModel, root: Root | None) -> System:
    """The equations on the fitted study, recombined at their root if they are not like a score.

    A score's variance is its information. Recombining so changes neither the root nor a sandwich.
    """
    system = model.equations(model.study)
    if model.is_score or root is None:
        return system
    terms, free = system.terms(root.theta), root.free
    assert terms.information is not None
    spread = squares(free.T @ terms.psi, system.weights)
    mixing = terms.information.T @ free @ np.linalg.pinv(spread, hermitian=True) @ free.T
    return system.using(partial(_recombined, system.method, mixing))


def _recombined(
    method: Method, mixing: Array, theta: Array, data: Any, weights: Array | None
) -> Terms:
    terms = method(theta, data, weights)
    information = None if terms.information is None else mixing @ terms.information
    return replace(terms, psi=mixing @ terms.psi, information=information)


def penalized(
    model: CaptureModel, strength: float, plain: Root | None
) -> tuple[CaptureModel, Linearization]:
    """``plain`` is the root with no penalty. Without one, the model's theta is only a start."""
    system = score_equations(model, plain)
    penalty = Penalty(system, strength)
    if model.has_likelihood:
        starts = [model.theta, *model.restarts(None)]
        root = model.tidied(settled(highest(penalty.totals, starts, model.metric())))
    else:
        root = _followed(model, system, strength, plain)
    model = replace(model, theta=root.theta)
    return model, model.linearized(root, penalty.terms(root.theta), system)


def _followed(model: CaptureModel, system: System, strength: float, plain: Root | None) -> Root:
    """Such equations can have several roots. The one that is meant leads back to a likelihood's."""

    def corrected(share: float) -> Any:
        method = model.partly_corrected(share)
        return method and Penalty(system.using(method), strength).totals

    if (naive := corrected(0.0)) is not None:
        try:
            return follow_root(corrected, maximize(naive, model.theta, model.metric()))
        except NoRootError:
            if plain is None:
                raise
    if plain is None:
        raise NoRootError(0.0)
    # A fit that has run far off comes most of the way back with the first trace of a penalty.
    return follow_root(lambda share: Penalty(system, share**3 * strength).totals, plain)

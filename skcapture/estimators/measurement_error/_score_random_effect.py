"""Estimate the standard deviation of the conditional score's random effect.

Zero always solves that deviation's equation, and measurement error often explains all the
heterogeneity. So the coefficients are followed as the deviation grows from zero, until its own
equation changes sign. Newton's method then finishes within that bracket.
"""

from functools import partial

import numpy as np
from scipy.linalg import block_diag

from skcapture.core._quadrature import MAX_RANDOM_EFFECT_SD, normal_nodes, quadrature_order
from skcapture.core._solver import NoRootError, Objective, Root, follow_root, newton
from skcapture.core._system import Method, System, Terms
from skcapture.estimators.measurement_error._score_data import ScoreData
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array

# A standard deviation below this is taken as zero.
_MIN_SD = 0.01
# The search gives up once the bracket is this narrow.
_MIN_BRACKET = 1e-7


def add_random_effect(
    root: Root, method: partial[Terms], data: ScoreData
) -> tuple[Root, int | None]:
    """Return the root with the effect's standard deviation appended, and the quadrature's order.

    If the deviation is zero, the root comes back unchanged and the order is None.
    """
    try:
        solution = _search(root, method, data)
    except NoRootError:
        solution = None
    if solution is None:
        raise EstimationError(
            Message(
                "There is no finite estimate with the random effect: the data put no upper limit "
                "on its standard deviation, and the size grows with that. Set ",
                Argument("random_effect", False),
                ".",
            )
        )
    return solution


def _search(root: Root, method: partial[Terms], data: ScoreData) -> tuple[Root, int | None] | None:
    """Return what ``add_random_effect`` does, or None if the deviation's equation has no root."""
    root_at_low, sd_score = _follow_to_sd(root, 0.0, _MIN_SD, method, data)
    if sd_score <= 0:
        return root, None

    # The deviation's score is positive at `low`, and not at `high`.
    low = _MIN_SD
    high = np.inf
    while high - low > _MIN_BRACKET and low < MAX_RANDOM_EFFECT_SD:
        # Step outwards until there is a bracket, and then halve it.
        sd = min(1.25 * low + 0.4, (low + high) / 2)
        root_at_sd, sd_score = _follow_to_sd(root_at_low, low, sd, method, data)
        if sd_score > 0:
            low = sd
            root_at_low = root_at_sd
        else:
            high = sd
        if np.isinf(high):
            continue

        order = _order_for(high, data)
        free = block_diag(root.free, 1.0)
        theta = newton(_system(method, data, order).totals, np.append(root_at_sd.theta, sd), free)
        if theta is not None and low <= theta[-1] <= high:
            flat = np.vstack([root.flat, np.zeros(root.flat.shape[1])])
            return Root(theta, free, flat), order
    return None


def _follow_to_sd(
    start: Root, start_sd: float, end_sd: float, method: partial[Terms], data: ScoreData
) -> tuple[Root, float]:
    """Follow the coefficients' root to another deviation. Return it, and the deviation's score."""
    system = _system(method, data, _order_for(max(start_sd, end_sd), data))

    def objective_at(share: float) -> Objective:
        sd = start_sd + share * (end_sd - start_sd)
        return system.using(partial(_at_fixed_sd, system.method, sd)).totals

    root = follow_root(objective_at, start)
    return root, system.score(np.append(root.theta, end_sd))[-1]


def _order_for(sd: float, data: ScoreData) -> int:
    assert data.study.n_occasions is not None
    return quadrature_order(sd, data.study.n_occasions.max())


def _system(method: partial[Terms], data: ScoreData, order: int) -> System:
    n_nodes = len(normal_nodes(order)[0])
    return data.system(partial(method, order=order), n_nodes)


def _at_fixed_sd(
    method: Method, sd: float, coefficients: Array, data: ScoreData, weights: Array | None
) -> Terms:
    """Evaluate the coefficients' equations alone, with the standard deviation held fixed."""
    terms = method(np.append(coefficients, sd), data, weights)
    information = None if terms.information is None else terms.information[:-1, :-1]
    return Terms(terms.psi[:-1], terms.h, information=information)

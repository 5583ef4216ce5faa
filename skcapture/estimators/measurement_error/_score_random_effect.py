"""Find the conditional score's random effect."""

from functools import partial

import numpy as np
from scipy.linalg import block_diag

from skcapture.core._quadrature import WIDEST_SD, normal_nodes, quadrature_order
from skcapture.core._solver import NoRootError, Objective, Root, follow_root, newton
from skcapture.core._system import Method, System, Terms
from skcapture.estimators.measurement_error._score_equations import ScoreData
from skcapture.utils._exceptions import EstimationError
from skcapture.utils._messages import Argument, Message
from skcapture.utils._typing import Array

_SMALLEST_SD = 0.01


def add_random_effect(
    root: Root, method: partial[Terms], data: ScoreData
) -> tuple[Root, int | None]:
    """The root with the effect's standard deviation appended, and the quadrature's order.

    Zero always solves that deviation's equation, and the error often explains all the
    heterogeneity. So the coefficients are followed as it grows from zero, until its own equation
    changes sign. If that is at once, the root comes back unchanged with no order.
    """
    assert data.study.n_occasions is not None
    t = data.study.n_occasions.max()

    def system(order: int) -> System:
        return data.system(partial(method, order=order), len(normal_nodes(order)[0]))

    def move(start: Root, low: float, high: float) -> tuple[Root, float]:
        mixed = system(quadrature_order(max(low, high), t))

        def objective_at(share: float) -> Objective:
            return mixed.using(partial(_held, mixed.method, low + share * (high - low))).totals

        moved = follow_root(objective_at, start)
        return moved, mixed.score(np.append(moved.theta, high))[-1]

    try:
        low, (below, slope) = _SMALLEST_SD, move(root, 0.0, _SMALLEST_SD)
        if slope <= 0:
            return root, None
        high = np.inf
        while high - low > 1e-7 and low < WIDEST_SD:
            middle = min(1.25 * low + 0.4, (low + high) / 2)
            moved, slope = move(below, low, middle)
            below, low, high = (moved, middle, high) if slope > 0 else (below, low, middle)
            if np.isfinite(high):
                order, free = quadrature_order(high, t), block_diag(root.free, 1.0)
                theta = newton(system(order).totals, np.append(moved.theta, middle), free)
                if theta is not None and low <= theta[-1] <= high:
                    flat = np.vstack([root.flat, np.zeros(root.flat.shape[1])])
                    return Root(theta, free, flat), order
    except NoRootError:
        pass
    raise EstimationError(
        Message(
            "The equations have no root with the random effect: the data do not bound its standard "
            "deviation, and the size grows with it. Set ",
            Argument("random_effect", False),
            ".",
        )
    )


def _held(method: Method, sd: float, theta: Array, data: ScoreData, weights: Array | None) -> Terms:
    terms = method(np.append(theta, sd), data, weights)
    information = None if terms.information is None else terms.information[:-1, :-1]
    return Terms(terms.psi[:-1], terms.h, information=information)

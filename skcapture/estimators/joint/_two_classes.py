"""Split the animals of a fitted joint likelihood into two classes of catchability."""

from dataclasses import replace

import numpy as np

from skcapture.checks._no_estimate import explained
from skcapture.core._solver import LOGLIK_TOLERANCE, Root, highest, maximize, settled
from skcapture.core._system import System
from skcapture.estimators.heterogeneity._classes import Classes, HiddenClasses
from skcapture.estimators.joint._joint_model import N_CLASS_PARAMS, JointModel, OneClassFit
from skcapture.utils._typing import Array

# The starts assume a size of at most this many times the number seen, whatever one class gives.
_MAX_INITIAL_SIZE_RATIO = 20
# A second class that adds less to the log-likelihood is only the solver's rounding.
_MIN_LOGLIK_GAIN = 10 * LOGLIK_TOLERANCE


def with_two_classes(one_class: JointModel, root: Root, system: System) -> tuple[JointModel, Root]:
    """Return the best fit with two classes, and its root, starting from the fit with one.

    The class that is harder to catch comes first. If two fit no better than one, they are equal.
    """
    terms = system.using(one_class.method).terms(root.theta, derivatives=False)
    assert terms.loglik is not None
    one_class_loglik = terms.loglik @ system.weights
    max_size = _MAX_INITIAL_SIZE_RATIO * one_class.study.n_observed
    one_class_size = min(float(terms.h @ system.weights), max_size)

    equal_classes = _with_equal_classes(root, one_class.n_capture_params)
    model = replace(
        one_class,
        theta=equal_classes.theta,
        n_classes=2,
        heterogeneity=HiddenClasses(2),
        one_class_fit=OneClassFit(root.theta, one_class_size),
    )
    objective = system.using(model.method).totals
    best = highest(objective, model.restarts(None), model.metric())
    if best.totals.loglik < one_class_loglik + _MIN_LOGLIK_GAIN:
        return model, equal_classes

    with explained(model.study, model.coding, model):
        start = _with_classes_in_order(settled(best).theta, model.n_capture_params)
        root = maximize(objective, start, model.metric())
    return replace(model, theta=root.theta), root


def _with_equal_classes(root: Root, n_coefficients: int) -> Root:
    """Insert the second class's parameters after the coefficients, and hold them at zero."""
    positions = [n_coefficients] * N_CLASS_PARAMS
    return Root(
        theta=np.insert(root.theta, positions, 0.0, axis=0),
        free=np.insert(root.free, positions, 0.0, axis=0),
        flat=np.insert(root.flat, positions, 0.0, axis=0),
    )


def _with_classes_in_order(theta: Array, n_capture_params: int) -> Array:
    """Return the theta of the same model in which the class that is harder to catch is first."""
    classes = Classes.of(theta[:n_capture_params], 2)
    ordered = classes.take(np.argsort(classes.intercepts))
    return np.append(ordered.theta, theta[n_capture_params:])

"""Split the animals of a fitted joint likelihood into two classes of catchability."""

from dataclasses import replace

import numpy as np

from skcapture.checks._no_estimate import explained
from skcapture.core._solver import SAME_HEIGHT, Root, highest, maximize, settled
from skcapture.core._system import System
from skcapture.estimators.heterogeneity._classes import Classes, HiddenClasses
from skcapture.estimators.joint._joint_model import JointModel


def with_two_classes(one: JointModel, root: Root, system: System) -> tuple[JointModel, Root]:
    """The class that is harder to catch comes first. If two fit no better, they are equal."""
    k, terms = one.n_capture, system.using(one.method).terms(root.theta, derivatives=False)
    assert terms.loglik is not None
    size = min(float(terms.h @ system.weights), 20 * one.study.n_observed)
    equal = Root(
        *(np.insert(own, [k, k], 0.0, axis=0) for own in (root.theta, root.free, root.flat))
    )
    model = replace(
        one, theta=equal.theta, n_classes=2, hidden=HiddenClasses(2), simpler=(root.theta, size)
    )
    totals = system.using(model.method).totals
    ascent = highest(totals, model.restarts(None), model.metric())
    if ascent.totals.loglik < terms.loglik @ system.weights + 10 * SAME_HEIGHT:
        return model, equal
    with explained(model.study, model.coding, model):
        theta = settled(ascent).theta
        classes = Classes.of(theta[: k + 2], 2)
        ordered = np.append(classes.take(np.argsort(classes.intercepts)).theta, theta[k + 2 :])
        root = maximize(totals, ordered, model.metric())
    return replace(model, theta=root.theta), root

"""Profile a mixture of classes so that no class is caught less than the assumed least chance.

Otherwise any number of animals could be put in a class that is never caught, at no cost in
likelihood. The floor is a stiff penalty on each class's cumulative hazard over the study,

    H = -sum_j log(1 - p_j),    penalty = stiffness / 2 * min(log(H / H_least), 0)^2,

with the probabilities p_j of a first capture taken at the mean covariates.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from skcapture.core._conditioning import squares
from skcapture.core._paths import MaximaPath
from skcapture.core._profile import Profile
from skcapture.core._special import logistic
from skcapture.core._surface import Empirical, Slice, Surface
from skcapture.results._model import CaptureModel
from skcapture.utils._typing import Array

# With this, a class that is a tenth below the floor costs two units of log-likelihood.
_STIFFNESS = 400.0


def floored_profile(model: CaptureModel, unseen: float, min_chance: float) -> Profile:
    """The profile of a model with classes. The search for its peak starts from ``unseen``."""
    study = model.study
    surface = _FlooredSurface(
        Empirical(model.equations(study)), _class_designs(model), -math.log1p(-min_chance)
    )
    largest_size = study.n_observed / min_chance

    def restarts(unseen: float) -> list[Array]:
        # The first restart has a class that is rarely caught, which is the maximum that the path
        # can miss. Sizes beyond the largest are cut off anyway, so no time is spent there.
        return list(model.restarts(unseen))[:1] if unseen < largest_size else []

    path = MaximaPath(surface, model.theta, model.metric(), restarts)
    return Profile(path, study.n_observed, unseen)


@dataclass(frozen=True)
class _FlooredSurface:
    """A log-likelihood of theta and the number unseen, less the penalty."""

    surface: Surface
    class_designs: Array
    least_hazard: float

    def __call__(self, theta: Array, unseen: float) -> Slice:
        unpenalized = self.surface(theta, unseen)
        probabilities, hazards = logistic(self.class_designs @ theta)  # (classes, t)
        total_hazards = hazards.sum(axis=1)
        shortfalls = np.minimum(np.log(total_hazards / self.least_hazard), 0.0)
        if not shortfalls.any():
            return unpenalized
        # The gradient of log H for each class, as (parameters, classes). A hazard's slope along
        # its logit is the probability.
        slopes = np.einsum("ct,ctk->kc", probabilities, self.class_designs) / total_hazards

        def information() -> Array:
            # Gauss and Newton's approximation, which leaves out the curvature of log H.
            return unpenalized.information() + squares(slopes, _STIFFNESS * (shortfalls < 0))

        return replace(
            unpenalized,
            loglik=unpenalized.loglik - _STIFFNESS / 2 * shortfalls @ shortfalls,
            score=unpenalized.score - _STIFFNESS * slopes @ shortfalls,
            information=information,
        )


def _class_designs(model: CaptureModel) -> Array:
    """What multiplies theta to give the logits of a first capture, at the mean covariates.

    Its shape is (classes, occasions, parameters). Theta has the design's coefficients, and then a
    shift for each class after the first.
    """
    study = model.study
    assert study.n_occasions is not None
    design = model.coding.design(study)
    n_occasions = len(study.occasion_labels) if design.by_occasion else int(study.n_occasions.max())
    designs = np.zeros((model.n_classes, n_occasions, len(model.theta)))
    for position, unit_vector in enumerate(np.eye(design.n_terms)):
        column = np.ma.masked_invalid(design.predict(unit_vector))
        designs[..., position] = np.ma.average(column, axis=1, weights=study.weights)
    for other_class in range(1, model.n_classes):
        designs[other_class, :, design.n_terms + other_class - 1] = 1.0
    return designs

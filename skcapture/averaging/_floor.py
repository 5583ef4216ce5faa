"""A least chance of being caught at all, which bounds what the data alone may not."""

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

_USUAL, _OF_THE_MEAN = 0.1, 0.2
# A class that is a tenth below the floor costs two units of log-likelihood.
_STIFFNESS = 400.0


def usual_floor(n_observed: float, size: float) -> float:
    """10%; or in a thin study, a fifth of the mean chance, cut to one figure."""
    if not (floor := min(_USUAL, _OF_THE_MEAN * n_observed / size)) > 0:
        return 0.0
    digits = -math.floor(math.log10(floor) + 1e-9)
    return math.floor(floor * 10**digits + 1e-9) / 10**digits


@dataclass(frozen=True)
class _Floored:
    surface: Surface
    loads: Array  # (classes, t, k): the logits of a first capture, at the mean covariates
    hazard: float  # the least, over the whole study

    def __call__(self, theta: Array, unseen: float) -> Slice:
        here = self.surface(theta, unseen)
        chances, hazards = logistic(self.loads @ theta)
        totals = hazards.sum(axis=1)
        if not (gaps := np.minimum(np.log(totals / self.hazard), 0.0)).any():
            return here
        slopes = np.einsum("ct,ctk->kc", chances, self.loads) / totals
        return replace(
            here,
            loglik=here.loglik - _STIFFNESS / 2 * gaps @ gaps,
            score=here.score - _STIFFNESS * slopes @ gaps,
            information=lambda: here.information() + squares(slopes, _STIFFNESS * (gaps < 0)),
        )


def _loads(model: CaptureModel, n_classes: int) -> Array:
    study, design = model.study, model.coding.design(model.study)
    assert study.n_occasions is not None
    p = design.n_terms
    t = len(study.occasion_labels) if design.by_occasion else int(study.n_occasions.max())
    loads = np.zeros((n_classes, t, len(model.theta)))
    for k, unit in enumerate(np.eye(p)):
        values = np.ma.masked_invalid(design.predict(unit))
        loads[..., k] = np.ma.average(values, axis=1, weights=study.weights)
    loads[1:, :, p : p + n_classes - 1] = np.eye(n_classes - 1)[:, None]
    return loads


def floored_profile(model: CaptureModel, unseen: float, floor: float) -> Profile:
    """The profile of a model with classes, none of which is caught less than that."""
    study = model.study
    loads, largest = _loads(model, model.n_classes), study.n_observed / floor
    surface = _Floored(Empirical(model.equations(study)), loads, -math.log1p(-floor))

    def restarts(unseen: float) -> list[Array]:
        return list(model.restarts(unseen)) if unseen < largest else []

    ridge = MaximaPath(surface, model.theta, model.metric(), restarts)
    return Profile(ridge, study.n_observed, unseen)

"""One of the models in an average. It takes part even if its own size has no bound."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from skcapture.averaging._floor import floored_profile
from skcapture.base._compose import fit_inner
from skcapture.core._solver import CollinearError, highest
from skcapture.core._tail_areas import SignedRoots, max_root_for_weight
from skcapture.data._formula import TIME
from skcapture.data._study import Study
from skcapture.results._estimate import Estimate
from skcapture.results._model import CaptureModel
from skcapture.results._profile import likelihood_profile
from skcapture.utils._exceptions import UnsolvedError
from skcapture.utils._parallel import run_each
from skcapture.utils._typing import Array

# With behaviour the size rests on the first captures alone, and such a model often fits by chance
# with a size that is far off; more so beside time terms, which can mimic it. These are added to its
# AIC.
_HANDICAP, _WITH_TIME = 1.0, 4.0


@dataclass(frozen=True)
class Candidate:
    name: str
    estimator: Any
    estimate: Estimate | None = None
    model: CaptureModel | None = None
    aic: float = math.inf
    error: ValueError | None = None
    is_picked: bool = False  # by the library, and not by the user

    @property
    def has_latent_heterogeneity(self) -> bool:
        """Whether it allows for differences between animals that were not measured."""
        params = self.estimator.get_params()
        has_term = (
            params.get("random_effect")
            or params.get("heterogeneity")
            or params.get("one_inflation")
        )
        is_mixed = params.get("n_classes", 1) > 1 or params.get("family", "poisson") != "poisson"
        return bool(has_term or is_mixed or type(self.estimator).__name__ == "BetaBinomial")

    @property
    def has_behavior(self) -> bool:
        return self.model is not None and self.model.coding.behavior

    @property
    def score(self) -> float:
        """The AIC, with any handicap."""
        has_time = self.model is not None and TIME in self.model.coding.formula.built_ins
        return self.aic + (_WITH_TIME if has_time else _HANDICAP) * (
            self.is_picked and self.has_behavior
        )

    def roots(self, weight: float, floor: float) -> SignedRoots:
        model, estimate = self.model, self.estimate
        assert model is not None
        n = model.study.n_observed
        unseen = n if estimate is None else estimate.size - n
        if floor and model.n_classes > 1:
            profile = floored_profile(model, min(unseen, n / floor / 4), floor)
        else:
            profile = likelihood_profile(model, unseen)
        return SignedRoots.of(profile, max_root_for_weight(weight))


def _fitted(study: Study, item: tuple[str, Any]) -> Candidate:
    try:
        estimate = fit_inner(item[1], study)
    except UnsolvedError as error:
        return _unbounded(Candidate(*item, error=error.with_traceback(None)), error.model)
    except ValueError as error:
        return Candidate(*item, error=error.with_traceback(None))
    return Candidate(*item, estimate, estimate.model, estimate.attributes.get("aic_", math.nan))


def _unbounded(failed: Candidate, model: CaptureModel | None) -> Candidate:
    """Its AIC is that of the height which its likelihood tends to."""
    if model is None or not model.has_likelihood:
        return failed
    starts = model.restarts(None) or [model.theta]
    try:
        ascent = highest(model.equations(model.study).totals, starts, model.metric())
    except CollinearError:
        return failed
    return replace(failed, model=model, aic=2 * (len(model.theta) - ascent.totals.loglik))


def fit_all(estimators: Mapping[str, Any], study: Study, n_jobs: int | None) -> list[Candidate]:
    return run_each(partial(_fitted, study), list(estimators.items()), n_jobs)


def akaike_weights(candidates: Sequence[Candidate]) -> Array:
    aic = np.array([candidate.score for candidate in candidates])
    support = np.exp((aic.min() - aic) / 2) if np.isfinite(aic.min()) else np.zeros(len(aic))
    return support / (support.sum() or 1.0)

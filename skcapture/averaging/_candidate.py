"""One of the models in an average. It takes part even if its own size has no bound."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from skcapture.averaging._floor import floored_profile
from skcapture.base._compose import fit_inner
from skcapture.core._solver import CollinearError, highest
from skcapture.core._tail_areas import SignedRoots, max_root_for_weight
from skcapture.data._study import Study
from skcapture.estimators.heterogeneity._beta_binomial import BetaBinomial
from skcapture.results._estimate import Estimate
from skcapture.results._model import CaptureModel
from skcapture.results._profile import likelihood_profile
from skcapture.utils._budget import SMALL_BUDGET, OutOfBudgetError, budget
from skcapture.utils._exceptions import UnsolvedError
from skcapture.utils._parallel import run_each
from skcapture.utils._typing import Array

# Models whose log-likelihoods differ by less than this have reached the same fit.
_SAME_LOGLIK = 0.01
# A profile is traced up to this multiple of the largest size that the least chance allows.
_REACH = 2.0


@dataclass(frozen=True)
class Candidate:
    """A model and its fit.

    One with a finite size has an ``estimate`` and a ``model``. One whose size has no bound has a
    ``model``, an ``error``, and the AIC that its likelihood tends to. One that could not be fitted
    has only an ``error``, and an infinite AIC.
    """

    name: str
    estimator: Any
    estimate: Estimate | None = None
    model: CaptureModel | None = None
    aic: float = math.inf
    error: ValueError | None = None
    # Set where the data neither show its terms nor rule them out. It then widens the intervals, but
    # does not move the estimate.
    is_tentative: bool = False
    # Where the size has no bound: the parameters at which the search stopped.
    last_theta: Array | None = None

    @property
    def size(self) -> float:
        """Its own estimate: infinite if that has no bound, and NaN if there is no fit."""
        if self.estimate is not None:
            return self.estimate.size
        return math.nan if self.model is None else math.inf

    @property
    def has_latent_heterogeneity(self) -> bool:
        """Whether it allows for differences between animals that were not measured."""
        params = self.estimator.get_params()
        return (
            isinstance(self.estimator, BetaBinomial)
            or any(params.get(name) for name in ("random_effect", "heterogeneity", "one_inflation"))
            or params.get("n_classes", 1) > 1
            or params.get("family", "poisson") != "poisson"
        )

    @property
    def has_covariates(self) -> bool:
        return self.model is not None and bool(self.model.study.covariate_names)

    @property
    def built_ins(self) -> set[str]:
        """Which of "time", "trend", "behavior" and "previous" are among its terms."""
        return set() if self.model is None else self.model.coding.formula.built_ins

    @property
    def n_parameters(self) -> int:
        return 0 if self.model is None else len(self.model.theta)

    @property
    def loglik(self) -> float:
        return self.n_parameters - self.aic / 2

    def unseen_by_row(self) -> Array:
        """How many unseen animals each row stands for. With no finite size, up to a factor."""
        if self.estimate is not None and self.estimate.linearization is not None:
            linear = self.estimate.linearization
            return linear.weights * np.maximum(linear.h - 1, 0.0)
        assert self.model is not None
        assert self.last_theta is not None
        system = self.model.equations(self.model.study)
        return system.weights * np.maximum(system.terms(self.last_theta, False).h - 1, 0.0)

    def signed_roots(self, weight: float, min_chance: float) -> SignedRoots:
        """The signed root of its profile's deviance, as far out as a model of that weight needs."""
        assert self.model is not None
        n_observed = self.model.study.n_observed
        largest_size = n_observed / min_chance if min_chance else math.inf
        # The search for the profile's peak starts from this number of unseen animals.
        unseen = n_observed if self.estimate is None else self.estimate.size - n_observed
        if min_chance and self.model.n_classes > 1:
            well_within_floor = largest_size / 4
            profile = floored_profile(self.model, min(unseen, well_within_floor), min_chance)
        else:
            profile = likelihood_profile(self.model, unseen)
        with budget(SMALL_BUDGET):
            return SignedRoots.of(profile, max_root_for_weight(weight), _REACH * largest_size)

    def failed(self, error: ValueError) -> "Candidate":
        """The same model as one that could not be fitted."""
        return Candidate(self.name, self.estimator, error=error.with_traceback(None))


def fit_all(
    models: Sequence[tuple[str, Any]],
    study: Study,
    n_jobs: int | None,
    starts: Sequence[Estimate | None] | None = None,
    evaluations: int = SMALL_BUDGET,
) -> list[Candidate]:
    """Fit each named estimator, with so many evaluations. A failure is kept, with its error.

    ``starts`` has for each one a fit of a similar model, from which its search may begin.
    """
    unfitted = [Candidate(name, estimator) for name, estimator in models]
    jobs = list(zip(unfitted, starts or [None] * len(models), strict=True))
    return run_each(partial(_within_budget, study, evaluations), jobs, n_jobs)


def _within_budget(
    study: Study, evaluations: int, job: tuple[Candidate, Estimate | None]
) -> Candidate:
    candidate, start = job
    try:
        with budget(evaluations):
            return _fitted(candidate, study, start)
    except OutOfBudgetError as error:
        return candidate.failed(error)


def _fitted(candidate: Candidate, study: Study, start: Estimate | None) -> Candidate:
    try:
        estimate = fit_inner(candidate.estimator, study, start)
    except ValueError as error:
        failed = candidate.failed(error)
        return _unbounded(failed, error.model) if isinstance(error, UnsolvedError) else failed
    aic = estimate.attributes.get("aic_", math.nan)
    return replace(candidate, estimate=estimate, model=estimate.model, aic=aic)


def _unbounded(failed: Candidate, model: CaptureModel | None) -> Candidate:
    """The candidate with the AIC that its likelihood tends to as the size grows without end."""
    if model is None or not model.has_likelihood:
        return failed
    starts = model.restarts(None) or [model.theta]
    try:
        ascent = highest(model.equations(model.study).totals, starts, model.metric())
    except CollinearError:
        return failed
    aic = 2 * (len(model.theta) - ascent.totals.loglik)
    return replace(failed, model=model, aic=aic, last_theta=ascent.root.theta)


def is_copy(first: Candidate, second: Candidate) -> bool:
    """Whether two models have reached the same fit.

    A random effect with no spread, or two classes that are alike, is the plain model again.
    """
    return abs(first.loglik - second.loglik) < _SAME_LOGLIK


def akaike_weights(candidates: Sequence[Candidate], *, count_copies: bool = False) -> Array:
    """Weights in proportion to exp(-AIC / 2).

    Copies of one fit would multiply its weight. So unless ``count_copies``, they share the weight
    of the simplest among them. Each still keeps its own profile.
    """
    aics = np.array([candidate.aic for candidate in candidates])
    support = np.exp((aics.min() - aics) / 2)
    weights = support.copy()
    if not count_copies:
        for k in np.flatnonzero(support).tolist():
            copies = support[[is_copy(candidates[k], other) for other in candidates]]
            weights[k] *= copies.max() / copies.sum()
    return weights / weights.sum()

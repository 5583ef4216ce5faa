"""The profile of the size for any model, with a fit or without one."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from skcapture.core._linearization import Linearization
from skcapture.core._paths import Ridge, Trail
from skcapture.core._profile import Profile
from skcapture.core._solver import CollinearError, NoRootError, UnboundedError
from skcapture.core._surface import Empirical, Surface
from skcapture.core._variance import parameter_covariance, size_and_variance
from skcapture.results._model import CaptureModel
from skcapture.results._penalty import penalized, score_equations

BOUND_LEVEL = 0.95
# Where h and psi are correlated, the size can truly be surer than the deviance implies.
_LEAST_DISPERSION = 0.25


class SizeProfile:
    """A profile that is built when it is first asked for."""

    def __init__(self, build: Callable[[], Any], is_likelihood: bool = True) -> None:
        self._build, self.is_likelihood = build, is_likelihood
        self._built: Profile | None = None

    def __call__(self) -> Profile:
        if self._built is None:
            self._built = self._build()
        return self._built

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_built": None}

    def lower_bound(self) -> float | None:
        return bound_from(self())

    def interval(self, level: float) -> tuple[float, float]:
        try:
            return self().interval(level)
        except NoRootError:
            raise ValueError(
                "The test cannot be inverted, since the equations lose their root once the size is "
                'held fixed. Use method="lognormal", or Bootstrap.'
            ) from None


def likelihood_profile(
    model: CaptureModel,
    unseen: float,
    surface: Surface | None = None,
    *,
    dispersion: float = 1.0,
    n_observed: float | None = None,
) -> Profile:
    """``unseen`` is where the search for the peak begins."""
    surface = surface or Empirical(model.for_likelihood().equations(model.study))
    ridge = Ridge(surface, model.theta, model.metric(), model.restarts, model.nonnegative)
    return Profile(ridge, n_observed or model.study.n_observed, unseen, dispersion)


def profile_of(model: CaptureModel, linear: Linearization) -> Profile:
    """Around a root of the equations, penalised or not.

    Where they are no true likelihood's, the deviance is divided by the ratio of the size's variance
    to the one that it implies (Rao and Scott 1984). That ratio is seldom taken below 1, since a
    sandwich runs low in a small study.
    """
    linear, n = replace(linear, sampling=model.study.sampling), model.study.n_observed
    if model.has_likelihood:
        dispersion, k = 1.0, len(model.theta)
        if linear.sampling is not None or len(linear.theta) > k:
            # As if the rows were the animals, and what was estimated beforehand were known.
            psi = np.vstack([linear.psi[:k], np.zeros_like(linear.psi[k:])])
            form = linear.form if linear.sampling is None else "general"
            implied = _variance(replace(linear, sampling=None, psi=psi, form=form))
            dispersion = max(_variance(linear) / implied, 1.0) if implied > 0 else 1.0
        return likelihood_profile(model, linear.size - n, dispersion=dispersion)
    root = model.root_of(linear)
    system = score_equations(model, root).collapsed
    terms, weights = system.terms(root.theta), system.weights
    assert terms.dh is not None
    slope = terms.dh @ weights
    assert terms.information is not None
    inverse = root.inverse(terms.information)
    implied = weights @ (terms.h * (terms.h - 1)) + slope @ inverse @ slope
    dispersion = _variance(linear) / implied if implied > 0 else 1.0
    dispersion = max(dispersion, _LEAST_DISPERSION if linear.form == "general" else 1.0)
    return Profile(Trail(Empirical(system), root), n, linear.size - n, dispersion)


def _variance(linear: Linearization) -> float:
    return size_and_variance(linear, parameter_covariance(linear))[1]


def lower_bound(model: CaptureModel) -> float | None:
    """For a model whose equations have no root; its theta is only a start."""
    try:
        if model.has_likelihood and model.study.sampling is None:
            profile = likelihood_profile(model, model.study.n_observed)
        else:
            profile = profile_of(*penalized(model, 1.0, None))
        return bound_from(profile)
    except (CollinearError, NoRootError, UnboundedError):
        return None


def bound_from(profile: Profile) -> float | None:
    low = profile.interval(BOUND_LEVEL)[0]
    return low if math.isfinite(low) else None

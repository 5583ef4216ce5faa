"""The profile of the size for any model, with a fit or without one."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from skcapture.core._linearization import Linearization
from skcapture.core._paths import MaximaPath, RootPath
from skcapture.core._profile import Profile
from skcapture.core._solver import CollinearError, NoRootError, UnboundedError
from skcapture.core._surface import Empirical, Surface
from skcapture.core._variance import parameter_covariance, size_and_variance
from skcapture.results._model import CaptureModel
from skcapture.results._penalty import penalized, score_equations
from skcapture.utils._messages import Argument, EstimatorName, Message

# The level of the interval whose lower end is reported where there is no finite estimate.
BOUND_LEVEL = 0.95
# The least dispersion where h and psi are correlated. Only then can the size truly be more precise
# than the deviance implies.
_MIN_DISPERSION = 0.25

# The advice for a fit that has no profile.
USE_ANOTHER_INTERVAL = Message(
    "Use ", Argument("method", "lognormal"), ", or ", EstimatorName("Bootstrap"), "."
)


class SizeProfile:
    """A profile of the size that is built when it is first asked for. Call it to get it."""

    def __init__(self, build: Callable[[], Any], is_likelihood: bool = True) -> None:
        self._build = build
        self._built: Profile | None = None
        self.is_likelihood = is_likelihood

    def __call__(self) -> Profile:
        if self._built is None:
            self._built = self._build()
        return self._built

    def __getstate__(self) -> dict[str, Any]:
        # A pickle leaves the profile out, and builds it again when it is needed.
        return vars(self) | {"_built": None}

    def lower_bound(self) -> float | None:
        return bound_from(self())

    def interval(self, level: float) -> tuple[float, float]:
        try:
            return self().interval(level)
        except NoRootError:
            raise ValueError(
                Message(
                    "The inverted interval cannot be computed, because the estimating equations "
                    "have no solution when the size is held fixed. ",
                    USE_ANOTHER_INTERVAL,
                )
            ) from None


def likelihood_profile(
    model: CaptureModel,
    unseen: float,
    surface: Surface | None = None,
    *,
    dispersion: float = 1.0,
    n_observed: float | None = None,
) -> Profile:
    """The profile of a likelihood in the size: by default, of the model's empirical likelihood.

    ``unseen`` is the number of unseen animals at which the search for the peak begins.
    """
    if surface is None:
        surface = Empirical(model.for_likelihood().equations(model.study))
    if n_observed is None:
        n_observed = model.study.n_observed
    ridge = MaximaPath(surface, model.theta, model.metric(), model.restarts, model.nonnegative)
    return Profile(ridge, n_observed, unseen, dispersion)


def profile_of(model: CaptureModel, linear: Linearization) -> Profile:
    """The profile of the size around a root of the model's equations, penalized or not.

    Where they are no true likelihood's, the deviance is divided by a dispersion: the ratio of the
    size's variance to the one that the deviance implies (Rao and Scott 1984). That ratio is seldom
    taken below 1, since a sandwich runs low in a small study.
    """
    linear = replace(linear, sampling=model.study.sampling)
    unseen = linear.size - model.study.n_observed
    if model.has_likelihood:
        return likelihood_profile(model, unseen, dispersion=_likelihood_dispersion(model, linear))
    return _inverted_test(model, linear, unseen)


def _likelihood_dispersion(model: CaptureModel, linear: Linearization) -> float:
    """The variance that weighting, imputation and earlier estimates add, as a factor."""
    n_parameters = len(model.theta)
    has_earlier_estimates = len(linear.theta) > n_parameters
    if linear.sampling is None and not has_earlier_estimates:
        return 1.0
    # The likelihood takes the rows to be the animals, and the earlier estimates to be known.
    psi = np.vstack([linear.psi[:n_parameters], np.zeros_like(linear.psi[n_parameters:])])
    form = linear.form if linear.sampling is None else "general"
    implied_variance = _size_variance(replace(linear, sampling=None, psi=psi, form=form))
    if implied_variance > 0:
        return max(_size_variance(linear) / implied_variance, 1.0)
    return 1.0


def _inverted_test(model: CaptureModel, linear: Linearization, unseen: float) -> Profile:
    """The counterpart of a profile, for estimating equations that have no likelihood."""
    root = model.root_of(linear)
    system = score_equations(model, root).collapsed
    terms = system.terms(root.theta)
    assert terms.dh is not None
    assert terms.information is not None

    # The test implies the variance sum h (h - 1) + d' A^-1 d, where d is the slope of the size in
    # theta and A is the information.
    slope = terms.dh @ system.weights
    inverse = root.inverse(terms.information)
    implied_variance = system.weights @ (terms.h * (terms.h - 1)) + slope @ inverse @ slope

    dispersion = _size_variance(linear) / implied_variance if implied_variance > 0 else 1.0
    min_dispersion = _MIN_DISPERSION if linear.form == "general" else 1.0
    dispersion = max(dispersion, min_dispersion)
    return Profile(RootPath(Empirical(system), root), model.study.n_observed, unseen, dispersion)


def _size_variance(linear: Linearization) -> float:
    _, variance = size_and_variance(linear, parameter_covariance(linear))
    return variance


def lower_bound(model: CaptureModel) -> float | None:
    """A lower bound on the size, for a model whose equations have no root.

    The model's theta is only a start. The result is None if there is no bound either.
    """
    try:
        if model.has_likelihood and model.study.sampling is None:
            return bound_from(likelihood_profile(model, unseen=model.study.n_observed))
        # The penalty gives the equations a root to build the profile around.
        return bound_from(profile_of(*penalized(model, strength=1.0, plain=None)))
    except (CollinearError, NoRootError, UnboundedError):
        return None


def bound_from(profile: Profile) -> float | None:
    """The lower end of the profile's interval at ``BOUND_LEVEL``, or None if it is not finite."""
    low = profile.lower_limit(BOUND_LEVEL)
    return low if math.isfinite(low) else None
